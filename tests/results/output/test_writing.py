"""Writing results and models, loading them again, and plotting."""

import json

import h5py
import highspy
import openpyxl
import pandas as pd
import pytest

import pigou
from tests.problems import MARGINAL, solved

FAMILIES = {
    "braess": ["map", "links"],
    "express-lane": ["frontier", "links", "deciles"],
    "distance-toll": ["curve", "map", "links"],
    "corridor": ["arrivals", "gains"],
    "bottleneck-two-groups": ["tolls", "queue"],
}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_result_loads_again_with_its_plots(name, tmp_path):
    result = pigou.solve(pigou.example(name))
    result.write(tmp_path)
    loaded = pigou.load_result(tmp_path)
    assert loaded.summary == result.summary
    assert loaded.plot_names == FAMILIES[name] + ["convergence"] * (len(result.history) > 0)
    for table, frame in result.tables.items():
        pd.testing.assert_frame_equal(
            loaded.tables[table], frame, check_dtype=False, check_exact=True, check_index_type=False
        )
    assert loaded.plot().axes
    assert loaded.settings == result.settings
    report = (tmp_path / "report.html").read_text()
    left_out = {"map", "links", "gains", *["convergence"] * (len(result.history) <= 2)}
    assert report.count("<img") == len({*loaded.plot_names} - left_out)
    assert "http:" not in report
    assert "https:" not in report
    assert "converged" in loaded._repr_html_()


def test_a_map_against_a_base():
    base = solved(pigou.example("braess"))
    figure = solved(pigou.vary(base.problem, MARGINAL)).plot("map", base=base)
    assert figure.axes[0].collections[1].get_array().min() < -1000
    assert figure.axes[-1].get_xlabel() == "Change in toll ($)"


@pytest.fixture
def risky():
    names = ["=cmd()", "<script>", "-$x^$"]
    links = pd.DataFrame({"link_id": names, "from_node": names, "to_node": names[1:] + names[:1]})
    nodes = pd.DataFrame({"node_id": names, "x": [0, 1, 2], "y": [0, 1, 0]})
    trips = [{"origin": names[0], "destination": names[2], "demand": 4}]
    return solved(
        pigou.load(
            links.assign(capacity=9, free_flow_time=[1, 2, 4]),
            trips,
            overrides={"network.nodes": nodes},
        )
    )


def test_other_formats_and_users_text(risky, tmp_path):
    risky.write(tmp_path, ["geojson", "omx", "tntp", "xlsx"])
    assert "\n'=cmd(),'=cmd(),<script>" in (tmp_path / "links.csv").read_text()
    assert "<script>" not in (tmp_path / "report.html").read_text()
    assert pigou.load_result(tmp_path).links["link_id"][0] == "=cmd()"
    cell = openpyxl.load_workbook(tmp_path / "tables.xlsx")["links"]["A2"]
    assert (cell.value, cell.data_type) == ("=cmd()", "s")
    feature = json.loads((tmp_path / "links.geojson").read_text())["features"][1]
    assert (feature["geometry"]["coordinates"], feature["properties"]["flow"]) == (
        [[1, 1], [2, 0]],
        pytest.approx(4),
    )
    with h5py.File(tmp_path / "skims.omx") as file:
        assert (file["data/time"][()] == risky.skim("time").to_numpy()).all()
        assert [each.decode() for each in file["lookup/zone"]] == ["=cmd()", "-$x^$"]
    assert pd.read_csv(tmp_path / "flows.tntp", sep="\t")["Volume"].tolist() == pytest.approx(
        [4, 4, 0]
    )
    tolled = pigou.vary(
        risky.problem, {"pricing": {"scheme": "fixed", "tolls": str(tmp_path / "links.csv")}}
    )
    assert tolled.scheme == "fixed"


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_exported_program_has_the_same_optimum(suffix, tmp_path):
    pigou.export(
        pigou.example("nine-node", overrides={"pricing.scheme": "min_revenue"}),
        tmp_path / f"a.{suffix}",
    )
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"a.{suffix}"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(887.572, abs=5e-4)


@pytest.mark.parametrize(
    ("scheme", "cause"), [("none", "not linear or quadratic"), ("second_best", "complementarity")]
)
def test_a_nonlinear_model_needs_nl(scheme, cause, tmp_path):
    model = pigou.build(pigou.example("nine-node", overrides={"pricing.scheme": scheme}))
    with pytest.raises(pigou.InputError, match=cause):
        pigou.export(model, tmp_path / "a.lp")
    pigou.export(model, tmp_path / "a.nl")
    assert [path.read_text()[0] for path in tmp_path.iterdir()] == ["g"]
