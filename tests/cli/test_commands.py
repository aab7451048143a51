import json
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

from pigou.cli import app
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
    assert (
        "welfare_change" in run("compare --example braess --policy pricing.scheme=marginal").stdout
    )
    done = run("sweep --example bottleneck --vary pricing.steps=1,2 --workers 1 --out out --json")
    rates = [row["removal_rate"] for row in json.loads(done.stdout)]
    assert rates == pytest.approx([0.577350, 0.736150], abs=1e-6)
