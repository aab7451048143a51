"""Ids and names come back from every format as they went in."""

import json
from urllib.parse import unquote

import h5py
import highspy
import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from openpyxl.utils.escape import unescape

import pigou
from pigou.results.output import excel
from pigou.results.output.writers import column_kinds, write_csv
from pigou.results.saved import _read_table
from pigou.solvers.backends.export import write_model
from tests.problems import solved

LONG = [123456789012345678, 123456789012345679]
texts = st.lists(
    st.text("Aa1 -_,\"'=%#~/\\[]()\r\n\t\x01é路", max_size=4), min_size=1, max_size=6, unique=True
)


def roads(ids, ends=(1, 2), **settings):
    """Parallel links with times of 10 + flow, and one trip for each."""
    links = [
        {"link_id": each, "from_node": ends[0], "to_node": ends[1], "free_flow_time": 10}
        | {"capacity": 10, "b": 1, "power": 1}
        for each in ids
    ]
    trips = [{"origin": ends[0], "destination": ends[1], "demand": len(ids)}]
    classes = [{"name": name, "demand": trips} for name in settings.pop("classes", ["car"])]
    return pigou.load({"network": {"links": links}, "classes": classes}, overrides=settings)


def read_by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs


@given(texts)
@example(["a\rb", "NA", "", " 7", "'=1"])
def test_csv(tmp_path_factory, names):
    frame = pd.DataFrame({"name": names, "x": float("nan"), "on": True})
    frame[f"emission_{names[0]}"] = [(each, 1) for each in names]
    path = tmp_path_factory.mktemp("csv") / "table.csv"
    write_csv(frame, path)
    pd.testing.assert_frame_equal(_read_table(path, column_kinds({"": frame})[""]), frame)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@given(texts)
@example(["A-1", "A 1", "A_1", "x" * 300, "x" * 301])
def test_lp_and_mps(tmp_path_factory, suffix, names):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(names)
    model.floor = pyo.Constraint(names, rule=lambda m, i: m.x[i] >= names.index(i))
    words = ["end", "free", "inflow", "e1", "st", "2nd", "RHS", "ONE_VAR_CONSTANT"]
    for word in words:
        model.add_component(word, pyo.Var(bounds=(2, 3)))
    model.goal = pyo.Objective(expr=sum(model.component_data_objects(pyo.Var)) + 100)
    path = tmp_path_factory.mktemp("model") / f"a.{suffix}"
    write_model(model, path)
    expected = sum(range(len(names))) + 2 * len(words) + 100
    assert read_by_highs(path).getObjectiveValue() == pytest.approx(expected)


def test_only_ambiguous_labels_are_spelt_out(tmp_path):
    pigou.export(roads(["A-1", "A 1", "B-1"]), tmp_path / "a.lp")
    highs = read_by_highs(tmp_path / "a.lp")
    labels = {each for each in highs.getLp().col_names_ if each.startswith("link_flow")}
    assert labels == {"link_flow(A%2D1)", "link_flow(A%201)", "link_flow(B_1)"}


@pytest.mark.filterwarnings("ignore:Glyph", "ignore:constrained_layout")
@pytest.mark.parametrize("ids", [LONG, ["a\rb", "~c\td\x01_x0041_"]])
def test_ids_in_every_format(ids, tmp_path):
    nodes = [{"node_id": each, "x": at, "y": 0} for at, each in enumerate(ids)]
    result = solved(roads(ids, ids, **{"network.nodes": nodes}))
    result.write(tmp_path, ["xlsx", "geojson", "omx", "tntp"])
    written = list(map(str, ids))
    saved = pigou.load_result(tmp_path)
    assert saved.links["link_id"].tolist() == ids
    assert set(saved.paths["links"]) == {(each,) for each in ids}
    sheet = openpyxl.load_workbook(tmp_path / "tables.xlsx")["links"]
    assert [unescape(cell.value) for cell in sheet["A"][1:]] == written
    features = json.loads((tmp_path / "links.geojson").read_text())["features"]
    assert [each["properties"]["link_id"] for each in features] == written
    rows = [line.split("\t") for line in (tmp_path / "flows.tntp").read_text().splitlines()]
    assert [list(map(unquote, row[:2])) for row in rows[1:]] == [written] * 2
    with h5py.File(tmp_path / "skims.omx") as file:
        zones = file["lookup/zone"][()].tolist()
    assert [each.decode() if isinstance(each, bytes) else each for each in zones] == ids


def test_omx_names_that_would_collide(tmp_path):
    result = solved(roads([1], classes=["hov", "hov_am"], periods=["am_peak", "peak"]))
    result.write(tmp_path, ["omx"])
    with h5py.File(tmp_path / "skims.omx") as file:
        data = file["data"]
        assert (len(data), "time_hov_peak" in data, "time_hov_am_peak" in data) == (16, True, False)
        assert dict(data["time_hov_am_peak_2"].attrs) == {
            "skim": b"time",
            "class": b"hov_am",
            "period": b"peak",
        }


def test_what_is_too_large_for_a_sheet_or_a_cell(tmp_path, monkeypatch):
    monkeypatch.setattr(excel, "ROWS", 2)
    excel.write_workbook(
        {"od": pd.DataFrame({"a": [1.5, float("inf"), "x" * 40_000]})}, tmp_path / "a.xlsx"
    )
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert {sheet.title: [cell.value for cell in sheet["A"]] for sheet in book} == {
        "od": ["a", 1.5, "inf"],
        "od 2": ["a", "(too long: see the CSV file)"],
    }
