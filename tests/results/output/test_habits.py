"""Settings, plots in scripts, and progress."""

import hashlib
import json
import subprocess
import sys

import pandas as pd
import pytest
from matplotlib import pyplot

import pigou
from pigou.examples import write_example
from pigou.results.output import status, writers
from tests.problems import MARGINAL, solved

SCRIPT = """
import sys, types, matplotlib, pigou
from matplotlib.backends.backend_agg import FigureCanvasAgg

screen = sys.modules["screen"] = types.ModuleType("screen")
screen.FigureCanvas = FigureCanvasAgg
screen.show = lambda **_: print("shown", matplotlib.pyplot.get_fignums())
matplotlib.use("module://screen")
result = pigou.load_result(sys.argv[1])
result.plot("links").savefig(sys.argv[1] + "/links.png")
result.plot()
print("not held up")
"""


@pytest.fixture(scope="module")
def braess():
    return solved(pigou.example("braess"), "paths")


def test_the_settings_say_what_was_solved(tmp_path):
    write_example("braess", tmp_path)
    tolls = pd.DataFrame({"link_id": [5], "toll": [1.0]})
    overrides = {"pricing.scheme": "fixed", "pricing.tolls": tolls}
    problem = pigou.load(tmp_path / "scenario.toml", overrides=overrides)
    solved(problem, "paths").write(tmp_path / "out")
    settings = json.loads((tmp_path / "out/summary.json").read_text())["settings"]
    assert (settings["version"], settings["overrides"]) == (pigou.__version__, list(overrides))
    assert settings["scenario"]["pricing"] == {
        "scheme": "fixed",
        "tolls": {"table": "pricing.tolls"},
    }
    digest = hashlib.sha256((tmp_path / "links.csv").read_bytes()).hexdigest()
    assert settings["inputs"]["links.csv"] == {"sha256": digest, "of": "file", "rows": 5}

    changes = {"pricing.tolls": tolls.assign(toll=1.5), "network.nodes": None}
    other = solved(pigou.vary(problem, changes), "paths").settings["inputs"]
    assert set(other) == {"links.csv", "pricing.tolls"}
    assert other["pricing.tolls"] != settings["inputs"]["pricing.tolls"]


def test_a_design_and_a_model_keep_their_scenario():
    model = pigou.build(pigou.example("braess", overrides={"pricing.scheme": "min_revenue"}))
    for _ in range(2):
        settings = pigou.solve(model).settings
        assert (settings["scenario"]["pricing"], "edits" in settings) == (
            {"scheme": "min_revenue"},
            False,
        )
    model = pigou.build(pigou.example("braess"))
    model.free_flow_time[1] = 3
    assert pigou.solve(model).settings["edits"] == "changed parameters or equations"


def test_a_script_shows_the_plots_that_it_did_not_save(braess, tmp_path):
    braess.write(tmp_path)
    said = subprocess.check_output([sys.executable, "-c", SCRIPT, tmp_path], text=True)
    assert said.splitlines() == ["not held up", "shown [2]"]


def test_pyplot_gets_the_plots_but_does_not_hoard_them(braess):
    pyplot.close("all")
    figures = [braess.plot("convergence") for _ in range(12)]
    assert (pyplot.gcf(), len(pyplot.get_fignums())) == (figures[-1], 10)
    pyplot.close("all")


def test_the_busiest_links_are_roads_and_a_corridors_groups_are_named():
    city = solved(pigou.example("city", overrides=MARGINAL), "paths")
    assert (city.links["connector"] == (city.links["road"] == "access")).all()
    shown = [
        int(each.get_text().split(":")[0]) for each in city.plot("links").axes[0].get_yticklabels()
    ]
    assert not city.links.set_index("link_id")["connector"][shown].any()
    names = {
        each.get_text()
        for each in pigou.solve(pigou.example("corridor")).plot("gains").axes[0].texts
    }
    assert names == set("abcd")


def test_a_long_write_shows_progress(braess, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(status, "QUIET_SECONDS", 0)
    monkeypatch.setattr(status, "LOG_SECONDS", 0)
    monkeypatch.setattr(writers, "ROWS_AT_ONCE", 2)
    braess.write(tmp_path, progress=False)
    assert capsys.readouterr().err == ""
    braess.write(tmp_path)
    assert "writing: links.csv, row 4 of 5" in capsys.readouterr().err
    saved = pigou.load_result(tmp_path)
    assert saved.links["flow"].tolist() == braess.links["flow"].tolist()
    assert saved.paths["links"].tolist() == braess.paths["links"].tolist()
