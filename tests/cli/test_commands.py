import json
import subprocess
import sys
import tempfile

import h5py
import pandas as pd
import pytest
from typer.testing import CliRunner

import pigou
from pigou.cli import app
from pigou.solvers import api
from pigou.solvers.run import Run
from pigou.studies import appraisal
from tests.problems import tntp_files


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line, *more: CliRunner().invoke(app, [*line.split(), *map(str, more)])


def test_new_then_solve_then_read_the_results(run, tmp_path):
    assert run("new study --example braess").exit_code == 0
    done = run("solve study/scenario.toml --set pricing.scheme=marginal --json --out out")
    summary = json.loads(done.stdout)
    assert (done.exit_code, summary["status"]) == (0, "converged")
    assert json.loads((tmp_path / "out/summary.json").read_text())["format_version"] == 1
    links = pd.read_csv(tmp_path / "out/links.csv")
    assert list(links)[:7] == ["link_id", "from_node", "to_node", "period", "flow", "time", "toll"]
    assert links["flow"] @ links["toll"] == pytest.approx(summary["revenue"])
    assert "converged" in (tmp_path / "out/report.html").read_text()


def test_the_terminal_gives_the_headline_and_the_solver_last(run):
    line = "solve --example braess --solver paths --set pricing.scheme=marginal"
    lines = run(line).stdout.splitlines()
    assert (lines[0], lines[1][:19]) == ("Braess's paradox", "Marginal-cost tolls")
    assert lines[3].startswith("Against no pricing, travel time falls by")
    assert lines[-1].startswith("Solver: converged by paths")
    assert "Against" not in run(line, "--no-baseline").stdout
    summary = json.loads(run(line, "--json", "--threshold", 9).stdout)
    assert (summary["gain_threshold"], summary["settings"]["overrides"]) == (9, ["pricing.scheme"])


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (pigou.SolverError, 0)])
def test_a_baseline_that_fails_costs_no_result(run, tmp_path, monkeypatch, error, status):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(appraisal, "solve", fail)
    done = run("solve --example braess --solver paths --set pricing.scheme=marginal --out out")
    assert (done.exit_code, "baseline could not be solved" in done.stdout) == (status, not status)
    assert pigou.load_result(tmp_path / "out").summary["status"] == "converged"


def test_tntp_files(run):
    done = run("solve --gap 1e-10 --json", *tntp_files("SiouxFalls"))
    assert json.loads(done.stdout)["objective"] == pytest.approx(4231335.287107, rel=1e-9)


def test_a_short_solve_exits_with_1(run):
    done = run("solve --example city --max-iterations 1")
    assert (done.exit_code, "not_converged" in done.stdout) == (1, True)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("solve", "give one of"),
        ("solve absent.toml", "absent.toml: no such file"),
        ("solve --example bress", "did you mean 'braess'"),
        ("solve --example braess --set pricing", "KEY=VALUE"),
        ("solve --example braess --solver fast", "no solver 'fast'"),
        ("solve --example braess --gap -1", "above 0"),
        ("solve --example braess --threshold 1", "needs a pricing scheme"),
        ("solve --example bottleneck --threshold -1", "0 or more"),
        ("compare --example braess --policy pricing.schem=marginal", "unknown key 'schem'"),
        ("compare --example braess --policy pricing.scheme=marginl", "key 'pricing.scheme'"),
        ("sweep --example braess --vary classes.car.pec=1,2", "--vary classes.car.pec: "),
    ],
)
def test_bad_input_exits_with_2(run, line, expected):
    done = run(line)
    assert (done.exit_code, done.stdout) == (2, "")
    assert expected in done.stderr


def test_the_users_files_are_never_overwritten(run, tmp_path):
    run("new study --example braess")
    links = tmp_path / "study/links.csv"
    links.write_text(text := links.read_text() + "\n")
    assert run("new study --example braess").exit_code == 2
    assert run("solve study/scenario.toml --out study").exit_code == 2
    assert links.read_text() == text


def test_listings(run):
    assert "braess" in run("examples").stdout
    assert "frank-wolfe" in run("solvers").stdout


def test_help_imports_nothing_heavy():
    code = "import sys, pigou.cli; print({'numpy', 'pandas', 'pyomo', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_check_describes_without_solving(run):
    described = json.loads(run("check --example hangzhou --json").stdout)
    assert (described["links"], described["classes"]) == (5, "freight, residential")
    assert run("check --example corridor --set kappa=0").exit_code == 2


def test_compare_and_sweep(run):
    rows = json.loads(run("compare --example braess --solvers ipopt,msa --json").stdout)
    assert [row["solver"] for row in rows] == ["ipopt", "msa"]
    assert "Welfare ($)" in run("compare --example braess --policy pricing.scheme=marginal").stdout
    done = run("sweep --example bottleneck --vary pricing.steps=1,2 --workers 1 --out out --json")
    rates = [row["removal_rate"] for row in json.loads(done.stdout)]
    assert rates == pytest.approx([0.577350, 0.736150], abs=1e-6)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("solve --example braess --out file/out", "is not a folder"),
        ("solve --example braess --out mine", "nodes.csv: exists"),
        (
            "solve --example corridor --out mine --format xlsx",
            "tables.xlsx: exists",
        ),
        ("solve --example bottleneck --out mine", "gains.csv: exists"),
        ("solve --example braess --out out --format omx", "extra 'omx'"),
        ("solve --example braess --out out --format shp", "cannot be written as 'shp'"),
        ("solve --example express-lane --out out --format geojson", "needs coordinates"),
        (f"solve --example braess --out out/{'x' * 300}", "cannot be written to"),
        ("compare --example braess --solvers ipopt --out file", "is not a folder"),
        ("compare --example braess --policy pricing.scheme=marginal --out mine", "gains.csv"),
        ("sweep --example bottleneck --vary pricing.steps=1 --out file", "is not a folder"),
        ("export --example braess --to absent/a.lp", "cannot be written"),
    ],
    ids=lambda text: text[:60],
)
def test_the_output_is_checked_before_any_solve(run, tmp_path, monkeypatch, line, expected):
    (tmp_path / "mine").mkdir()
    for name in ("file", "mine/nodes.csv", "mine/tables.xlsx", "mine/gains.csv"):
        (tmp_path / name).touch()
    monkeypatch.setitem(sys.modules, "h5py", None)
    monkeypatch.setattr(Run, "__post_init__", lambda _: pytest.fail("a solve began"))
    done = run(line)
    assert (done.exit_code, expected in done.stderr) == (2, True), done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "mine"]


def test_a_result_that_cannot_be_written_is_rescued(run, tmp_path, monkeypatch):
    def solve(*given, **settings):
        (tmp_path / "out").write_text("taken meanwhile")
        return api.solve(*given, **settings)

    monkeypatch.setattr(pigou, "solve", solve)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    done = run("solve --example braess --out out")
    (spare,) = tmp_path.glob("pigou-*")
    assert (done.exit_code, f"Wrote {spare}" in done.stderr) == (2, True)
    assert pigou.load_result(spare).summary["status"] == "converged"


def test_no_run_replaces_a_file_that_it_reads(run, tmp_path):
    assert run("solve --example braess --set pricing.scheme=marginal --out out").exit_code == 0
    tolls = (tmp_path / "out/tolls.csv").read_text()
    again = "solve --example braess --set pricing.scheme=fixed --set pricing.tolls=out/tolls.csv"
    done = run(again, "--out", tmp_path / "out")
    assert (done.exit_code, done.stdout, "was read from this file" in done.stderr) == (2, "", True)
    fixed = {"pricing": {"scheme": "fixed", "tolls": "out/tolls.csv"}}
    with pytest.raises(pigou.InputError, match="was read from"):
        pigou.solve(pigou.example("braess", overrides=fixed)).write("out")
    assert (tmp_path / "out/tolls.csv").read_text() == tolls
    assert run(again, "--out", "other").exit_code == 0


def test_describe(run):
    done = run("describe --example braess --formulation link")
    assert "link_balance[link]: link_flow[link] ==" in done.stdout
    assert "origin_flow[" in done.stdout
    assert run("describe --example braess --formulation none").exit_code == 2


def test_a_key_of_a_table_that_is_given_as_a_plain_file_name(run, tmp_path):
    run("new . --example braess")
    with h5py.File(tmp_path / "trips.omx", "w") as file:
        file["data/car"], file["data/van"] = [[0, 10], [0, 0]], [[0, 3], [0, 0]]
        file["lookup/zone"] = [b"home", b"work"]
    done = run("check links.csv trips.omx --set classes.car.demand.matrix=van --json")
    assert json.loads(done.stdout)["total_demand"] == 3


def test_check_lists_what_was_not_used(run, tmp_path):
    run("new . --example braess")
    pd.read_csv("links.csv").assign(surface="gravel").to_csv("links.csv", index=False)
    (tmp_path / "counts.csv").write_text("link_id,count\n")
    lines = run("check scenario.toml").stdout.splitlines()
    unused = [line for line in lines if line.startswith("unused")]
    assert [line.split()[-1].split("/")[-1] for line in unused] == ["surface", "counts.csv"]


def test_a_closed_pipe_costs_no_result(tmp_path):
    command = [
        sys.executable,
        "-u",
        "-m",
        "pigou",
        "solve",
        "--example",
        "braess",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read().decode().endswith(f"Wrote {tmp_path}\n")
    assert pigou.load_result(tmp_path).summary["status"] == "converged"


def test_export_says_which_paths_a_file_holds(run):
    assert run("export --example braess --to a.lp --formulation explicit").stderr == ""
    done = run("export --example city --to a.nl --formulation path")
    assert done.exit_code == 0
    assert done.stderr.splitlines()[-1].startswith("warning: a.nl: the model was solved first")
