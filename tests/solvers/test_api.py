import signal
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from pigou.solvers import registry
from pigou.solvers.backends import ipopt
from tests.problems import MARGINAL, parallel_links, random_mixed_problem, random_problem, solved


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_solvers", dict(registry._solvers))


def test_auto_says_what_it_chose():
    for name, solver in (("braess", "ipopt"), ("city", "paths")):
        summary = pigou.solve(pigou.example(name)).summary
        assert summary["solver"] == solver
        assert any(f"auto chose {solver}" in note for note in summary["notes"])


@pytest.mark.parametrize("solver", ["ipopt", "highs", "paths", "frank-wolfe", "msa"])
@pytest.mark.parametrize(
    ("limit", "message"),
    [({"time_limit": 1e-6}, "time limit"), ({"max_iterations": 1}, "iterations")],
)
def test_a_solve_cut_short_is_not_converged(solver, limit, message):
    problem = pigou.generate_city(3, 6, overrides={"classes.car.demand_factor": 3})
    summary = pigou.solve(problem, solver, gap=1e-10, **limit).summary
    assert summary["status"] == "not_converged"
    assert summary["gap"] > 1e-10
    assert message in summary["message"]


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_an_unreachable_gap_ends_honestly(solver):
    summary = pigou.solve(pigou.generate_city(3, 6), solver, gap=1e-30).summary
    assert summary["status"] == "not_converged"
    assert summary["gap"] < 1e-10


@pytest.mark.parametrize(
    "arguments",
    [{"gap": 0}, {"gap": float("nan")}, {"threads": 1.5}, {"time_limit": -1}, {"start": 3}],
)
def test_bad_arguments(arguments):
    with pytest.raises(pigou.InputError):
        pigou.solve(pigou.example("braess"), **arguments)


@pytest.mark.parametrize(
    ("solver", "expected"),
    [
        ("ipop", "did you mean 'ipopt'"),
        ("pyomo:absent", "does not find"),
        ("frank-wolfe", "has none"),
    ],
)
def test_solvers_that_cannot_be_used(solver, expected):
    with pytest.raises(pigou.SolverError, match=expected):
        pigou.solve(pigou.example("hangzhou"), solver)


def test_any_pyomo_solver():
    model = pigou.build(parallel_links([(10, 1), (20, 1)], 20))
    model.cap = pyo.Constraint(expr=model.link_flow[1] <= 12)
    result = solved(model, "pyomo:highs", 1e-6)
    assert result.links["flow"].tolist() == pytest.approx([12, 8])
    assert model.dual[model.cap] == pytest.approx(-6, rel=1e-5)


def test_casadi_stands_in_for_cyipopt(monkeypatch):
    monkeypatch.setattr(ipopt, "find_spec", lambda _: None)
    problem = random_mixed_problem(3)
    expected = solved(problem, "paths").links["flow"].to_numpy()
    assert solved(problem, "ipopt", 1e-8).links["flow"].to_numpy() == pytest.approx(
        expected, abs=1e-2
    )


def test_a_plug_in_is_certified_not_believed():
    @pigou.register_solver("all-on-one")
    def all_on_one(problem, run):
        run.record(0.0)
        return pigou.Flows(np.array([[[20.0, 0.0]]]), problem.demand.potential)

    summary = pigou.solve(parallel_links([(10, 1), (20, 1)], 20), "all-on-one").summary
    assert (summary["status"], summary["gap"]) == ("not_converged", pytest.approx(1 / 3))
    assert solved(parallel_links([(10, 1), (40, 1)], 20), "all-on-one").summary["gap"] == 0


def test_an_entry_point_adds_a_solver(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(
        "import pigou\ndef run(problem, run):\n    return pigou.solve(problem).flows\n"
    )
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[pigou.solvers]\nmine = mine:run\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert solved(pigou.example("braess"), "mine", 1e-8).summary["solver"] == "mine"


def test_results_do_not_depend_on_threads():
    city = pigou.generate_city(20, 24, zones=150)
    one, two = (solved(city, "paths", 1e-5, threads=count) for count in (1, 2))
    assert np.array_equal(one.flows.class_flow, two.flows.class_flow)


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_warm_starts(solver):
    problem = random_problem(4)
    first = solved(problem, solver)
    assert solved(problem, solver, start=first).summary["iterations"] == 1
    trips = [
        {"origin": 1, "destination": 4, "demand": 90},
        {"origin": 5, "destination": 2, "demand": 70},
    ]
    other = pigou.vary(
        problem, MARGINAL | {"classes.car.demand": trips, "classes.car.banned_links": [10]}
    )
    warm, cold = solved(other, solver, start=first), solved(other, solver)
    assert warm.links["flow"].to_numpy() == pytest.approx(cold.links["flow"], abs=1e-4)
    with pytest.raises(pigou.InputError, match="same links"):
        pigou.solve(pigou.example("braess"), start=first)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("solver", ["msa", "highs"])
def test_a_long_solve_shows_progress_and_ctrl_c_stops_it(solver):
    arguments = f"solve --example city --solver {solver} --gap 1e-30 --time-limit 300"
    arguments += " --set classes.car.demand_factor=3"
    with subprocess.Popen(
        [sys.executable, "-m", "pigou", *arguments.split()],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(line.startswith(f"{solver}: ") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().endswith("Interrupted.\n")
    assert process.returncode == 130
