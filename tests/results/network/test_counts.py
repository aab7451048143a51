import pytest

import pigou
from tests.problems import solved

LINKS = [
    {"link_id": "in", "from_node": 1, "to_node": 2, "preload": 50},
    {"link_id": "on", "from_node": 2, "to_node": 3, "preload": 0},
    {"link_id": "beside", "from_node": 2, "to_node": 3, "preload": 0},
]


def counted(counts):
    """In each period 900 cars and 100 lorries, of two car equivalents, enter."""
    classes = [
        {"name": name, "pce": pce, "demand": [{"origin": 1, "destination": 3, "demand": trips}]}
        for name, pce, trips in (("car", 1, 900), ("lorry", 2, 100))
    ]
    links = [each | {"free_flow_time": 5, "capacity": 1000} for each in LINKS]
    network = {"links": links, "counts": counts}
    return pigou.load({"periods": ["am", "pm"], "network": network, "classes": classes})


def test_the_fit_to_counts():
    rows = [
        {"period": "am", "class": "lorry", "observed": 150},
        {"period": "am", "observed": 1000},
        {"observed": 1700},
        {"period": "pm", "observed": None},
    ]
    result = solved(counted([{"from": 1, "to": 2} | row for row in rows]), "paths")
    assert result.counts["modelled"].tolist() == pytest.approx([100, 1050, 2100])
    assert result.counts["geh"].tolist() == pytest.approx([4.4721, 1.5617, 9.1766], abs=1e-4)
    fit = result.count_fit.set_index("volume_group")
    assert fit["counts"].to_dict() == {"0 to 500": 1, "1,000 to 2,000": 2, "all": 3}
    assert fit["percent_rmse"].tolist() == pytest.approx([33.333, 21.114, 24.686], abs=1e-3)
    assert result.summary["count_fit"]["share_geh_below_5"] == pytest.approx(2 / 3)


def test_the_report_gives_the_baselines_fit(tmp_path):
    counts = [{"link_id": each, "period": "am", "count": 500} for each in ("on", "beside")]
    problem = counted(counts)
    shut = {"pricing": {"scheme": "fixed", "tolls": [{"link_id": "on", "toll": 99}]}}
    result = pigou.appraise(pigou.vary(problem, shut), solver="paths")
    assert result.counts["modelled"].tolist() == pytest.approx([0, 1000])
    assert result.counts["baseline_modelled"].sum() == pytest.approx(1000)
    assert result.count_fit["percent_rmse"].iloc[-1] == pytest.approx(100)
    result.write(tmp_path)
    assert "In the baseline, 100% of the 2 counts" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([{"link_id": "off", "count": 1}], "row 1, column 'link_id': 'off' is not a link"),
        ([{"link_id": "on", "count": -1}], "row 1, column 'count': -1 is negative"),
        ([{"link_id": "on", "count": 1}] * 2, "row 2, column 'link_id': repeats"),
        ([{"link_id": "on", "count": 1, "period": "noon"}], "'noon' is not one of"),
        ([{"from_node": 2, "to_node": 3, "count": 1}], "several links join these nodes"),
        ([{"from_node": 3, "to_node": 1, "count": 1}], "no link runs"),
        ([{"link_id": "on", "aadt": 1}], "no column 'count'"),
        ([{"link_id": "on", "count": None}], "has no counts"),
    ],
)
def test_bad_counts(rows, cause):
    with pytest.raises(pigou.InputError, match=cause):
        counted(rows)
