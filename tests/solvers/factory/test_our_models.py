"""`SolverFactory("pigou")`, and how both solvers get registered."""

import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition as Condition

import pigou
from pigou.solvers.backends import nlp
from pigou.solvers.run import OutOfTimeError, Run


def capped():
    model = pigou.build(pigou.example("braess"))
    model.cap = pyo.Constraint(expr=model.link_flow[5] <= 1000)
    return model


@pytest.mark.parametrize(
    "imports",
    [
        "import pigou; assert 'pyomo' not in sys.modules; import pyomo.environ",
        "import pyomo.environ, pigou",
        "import pyomo.opt, pigou, importlib.util as u; u.find_spec('pyomo.environ'); "
        "from pyomo import environ",
    ],
)
def test_the_solvers_are_registered_in_any_order(imports):
    script = f"""import sys; {imports}
from pyomo.environ import SolverFactory
assert 'casadi' not in sys.modules and 'pandas' not in sys.modules
print([SolverFactory(name).available() for name in ('pigou', 'pigou.ipopt')])"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[True, True]\n"


@pytest.mark.parametrize("load", [True, False])
def test_an_edited_model(load, capsys):
    model = capped()
    before = model.link_flow[5].value
    results = pyo.SolverFactory("pigou").solve(model, load_solutions=load, tee=load)
    pyo.assert_optimal_termination(results)
    assert ("status: converged" in capsys.readouterr().out) == load
    if not load:
        assert model.link_flow[5].value == before
        model.solutions.load_from(results)
    assert [pyo.value(model.potential), model.dual[model.cap]] == pytest.approx([148_250, -10.5])
    assert results.pigou.links["flow"][4] == pytest.approx(1000)
    assert "optimal" in str(results)
    assert pyo.value(model.clone().potential) == pytest.approx(148_250)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("corridor", {}), ("bottleneck", {}), ("nine-node", {"pricing.scheme": "min_revenue"})],
)
def test_the_other_families(name, overrides):
    problem = pigou.example(name, overrides=overrides)
    results = pyo.SolverFactory("pigou").solve(model := pigou.build(problem))
    pyo.assert_optimal_termination(results)
    (goal,) = model.component_data_objects(pyo.Objective, active=True)
    bound = results.problem.upper_bound if goal.is_minimizing() else results.problem.lower_bound
    assert bound == pytest.approx(pyo.value(goal))
    assert results.pigou.summary["welfare"] == pytest.approx(
        pigou.solve(problem).summary["welfare"]
    )


def test_an_infeasible_model():
    model = capped()
    model.floor = pyo.Constraint(expr=model.link_flow[5] >= 2000)
    results = pyo.SolverFactory("pigou").solve(model)
    assert results.solver.termination_condition == Condition.infeasible


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"timelimit": 1e-9}, Condition.maxTimeLimit),
        ({"options": {"solver": "paths", "max_iterations": 1}}, Condition.maxIterations),
        ({"options": {"solver": "ipopt", "max_iter": 1}}, Condition.maxIterations),
    ],
)
def test_a_solve_that_falls_short(settings, expected):
    model = pigou.build(pigou.example("city"))
    for link in model.capacity:
        model.capacity[link] = model.capacity[link].value / 2
    results = pyo.SolverFactory("pigou").solve(model, **settings)
    assert (results.solver.status, results.solver.termination_condition) == ("warning", expected)
    assert results.pigou.summary["status"] == "not_converged"


def test_a_large_model_needs_no_paths_and_ipopt_alone_warns():
    model = pigou.build(pigou.example("city"))
    results = pyo.SolverFactory("pigou").solve(model, options={"solver": "paths"})
    assert model.is_deferred("class_balance")
    assert pyo.value(model.potential) == pytest.approx(results.problem.upper_bound)
    with pytest.warns(UserWarning, match="only some of its paths"):
        pyo.SolverFactory("pigou.ipopt").solve(model, options={"max_iter": 0})


def test_a_solver_named_after_a_colon():
    assert pyo.SolverFactory("pigou:highs").solve(capped()).pigou.summary["solver"] == "highs"


def test_another_model_is_sent_to_ipopt():
    with pytest.raises(pigou.InputError, match="pigou.ipopt"):
        pyo.SolverFactory("pigou").solve(pyo.ConcreteModel())


def test_writing_a_model_stops_when_time_is_up(monkeypatch):
    """Each look at the clock takes a second, and the model's one expression has 500 terms."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(500))
    model.goal = pyo.Objective(expr=sum(pyo.exp(x) for x in model.x.values()))
    ticks = iter(range(10_000))
    monkeypatch.setattr(nlp, "time", type("Clock", (), {"perf_counter": ticks.__next__}))
    with pytest.raises(OutOfTimeError):
        nlp.compile_model(model, Run("ipopt", 1e-8, time_limit=50))
    assert next(ticks) == 51
