"""Trip tables in every layout, from files and from scripts."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pigou
from tests.readers.triangle import PLAIN, TRIPS, load, notes, table, total_time, trips_of

EXPECTED = {(1, 2): 100, (1, 3): 50}
LIST = pd.DataFrame({"origin": 1, "destination": [2, 3], "demand": [100, 50]})
SERIES = LIST.set_index(["origin", "destination"])["demand"]
SQUARE = np.array([[0, 100, 50], [0, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    "text",
    [
        "origin,destination,demand\n1,2,100\n1,3,50\n3,2,\n2,1,NaN\n3,1,NA\n",
        "origin,2,3\n1,100,50\n",
        "Row Labels,2,3,Grand Total\n1,100,50,150\nGrand Total,100,50,150\n",
        "Sum of trips,Column Labels,,\nRow Labels,2,3,Total\n1,100,50,150\n3,,,\nTotal,100,50,150",
        "from/to,1,2,3\n1,,100,50\n2,,,\n3,,,\n",
        "destination\\origin,1,2,3\n1,0,0,0\n2,100,0,0\n3,50,0,0\n",
        "To/From,1\n2,100\n3,50\n",
        "d_zone_id,1\n2,100\n3,50\n",
    ],
)
def test_files(tmp_path, text):
    assert trips_of(load(tmp_path, trips=text)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("origin,2,3,Total\n1,100,50,170\n", "column of totals is not the sum"),
        ("origin,2,2\n1,100,50\n", "a zone has two columns"),
        ("origin,2,3\n1,100,50\n1,1,1\n", "repeats the OD pair"),
        (TRIPS + "1,3,50\nTotal,,150\n", "row 4: is a row of totals"),
        ("here,there,many\n1,2,100\n", "no column 'origin'"),
    ],
)
def test_refusals(tmp_path, text, expected):
    with pytest.raises(pigou.InputError, match=expected):
        load(tmp_path, trips=text)


@pytest.mark.parametrize(
    "trips",
    [
        SERIES,
        SERIES.rename(None).rename_axis([None, None]),
        SERIES.swaplevel(),
        SERIES.unstack(),
        SERIES.unstack().T,
        SERIES.unstack().T.rename_axis(index=None),
        SERIES.unstack().rename_axis(index=None, columns=None),
        LIST.pivot_table(["demand"], "origin", "destination"),
        LIST.pivot_table("demand", "origin", "destination", aggfunc="sum", margins=True),
        LIST.astype({"origin": "category", "destination": "Int64", "demand": "Float64"}),
        LIST.set_axis([7, 3]),
        LIST.to_records(index=False),
        SQUARE,
        pd.DataFrame(SQUARE[:2], [1, 2], [1, 2, 3]),
        pd.DataFrame(SQUARE[:2], [1, 2], ["1", "2", "3"]),
    ],
)
def test_what_scripts_give(trips):
    problem = pigou.load(table(PLAIN), trips)
    assert trips_of(problem) == EXPECTED
    assert trips_of(pigou.vary(problem, {"classes.car.demand": trips})) == EXPECTED


def test_an_array_goes_by_the_declared_zones():
    links, trips = table(PLAIN), np.array([[0, 7], [0, 0]])
    nodes = {"network.nodes": [{"node_id": 3, "zone_id": 40}, {"node_id": 2, "zone_id": 50}]}
    assert trips_of(pigou.load(links, trips, overrides=nodes)) == {(40, 50): 7}
    with pytest.raises(pigou.InputError, match="does not say which 2 zones"):
        pigou.load(links.assign(from_node=[0, 0, 3]), trips)
    with pytest.raises(pigou.InputError, match="must be a square matrix"):
        pigou.load(links, SQUARE[:2])


def test_dtypes_keep_their_meaning():
    links = table(PLAIN | {"free_flow_time": pd.to_timedelta([10, 4, 4], unit="min")})
    problem = pigou.load(links, LIST, overrides={"network.time_unit": "s"})
    assert problem.network.delays.parameters["free_flow_time"][0] == pytest.approx([600, 240, 240])
    for cells in (pd.Timedelta(hours=1), pd.Timestamp("2030-01-01"), True, 1j):
        with pytest.raises(pigou.InputError, match="column 'capacity': .* is not a finite number"):
            pigou.load(links.assign(capacity=cells), LIST)


def test_a_named_index_gives_the_link_ids():
    links = table(PLAIN | {"link_id": [7, 8, 9]}).set_index("link_id")
    assert pigou.load(links, LIST).network.link_ids.tolist() == [7, 8, 9]


def test_a_rewritten_file_is_read_again_when_it_is_named(tmp_path):
    problem, file = load(tmp_path), tmp_path / "trips.csv"
    assert problem.scenario.inputs == {tmp_path / "links.csv", file}
    file.write_text(TRIPS.replace("100", "200"))
    assert trips_of(pigou.vary(problem, {"classes.car.demand": file})) == {(1, 2): 200}
    other = pigou.vary(problem, {"classes.car.pce": 2})
    assert trips_of(other) == {(1, 2): 100}
    assert "trips.csv: has changed" in notes(other)
    file.unlink()
    assert trips_of(pigou.vary(problem, {})) == {(1, 2): 100}


def test_overrides_reach_a_plain_file_name_and_the_default_class(tmp_path):
    (tmp_path / "trips.csv").write_text("origin,destination,am,pm\n1,2,100,30\n")
    scenario = {"network": {"links": table(PLAIN)}, "classes": [{"demand": tmp_path / "trips.csv"}]}
    problem = pigou.load(scenario, overrides={"classes.car.demand.columns.demand": "pm"})
    assert trips_of(problem) == {(1, 2): 30}


def test_sheets_without_a_table_need_no_choice(tmp_path):
    book = openpyxl.Workbook()
    book.create_sheet("remarks").append(["Made in 2030"])
    sheet = book.create_sheet("trips")
    for row in (list(LIST), [1, 2, 100]):
        sheet.append(row)
    book.save(tmp_path / "trips.xlsx")
    assert total_time(pigou.load(table(PLAIN), tmp_path / "trips.xlsx")) == pytest.approx(800)
