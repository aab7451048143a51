"""Back ends that stop short, and building that is cut off."""

import itertools

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolverResults, SolverStatus, TerminationCondition

import pigou
from pigou.solvers.backends import any_pyomo
from pigou.solvers.backends.deadline import in_time
from pigou.solvers.run import OutOfTimeError, Run


def on_the_clock():
    return pigou.example(
        "bottleneck", overrides={"pricing.clock_interval": 0.25, "pricing.coin": 2}
    )


class StoppedCbc:
    """Hands back the optimum of the relaxation, as cbc does before its first whole solution."""

    def __init__(self, status, condition):
        self.status, self.condition = status, condition

    def solve(self, model, **_):
        results, solution, symbols = SolverResults(), Solution(), SymbolMap()
        results.solver.status, results.solver.termination_condition = self.status, self.condition
        for number, variable in enumerate(model.component_data_objects(pyo.Var)):
            symbols.addSymbol(variable, f"x{number}")
            solution.variable[f"x{number}"] = {"Value": 7.3 if variable.ub is None else 0.4}
        results.solution.insert(solution)
        results._smap = symbols
        return results


@pytest.mark.parametrize(
    ("status", "condition"),
    [
        (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
        (SolverStatus.aborted, TerminationCondition.intermediateNonInteger),
        (SolverStatus.error, TerminationCondition.error),
        (SolverStatus.ok, TerminationCondition.optimal),
    ],
)
def test_a_relaxation_is_no_timetable(monkeypatch, status, condition):
    monkeypatch.setattr(any_pyomo, "_find", lambda name: StoppedCbc(status, condition))
    model = pigou.build(on_the_clock())
    result = pigou.solve(model, "pyomo:cbc", time_limit=60)
    assert result.summary["status"] == "not_converged"
    assert result.timetable.empty
    assert {each.value for each in model.covers.values()} == {0}


def test_a_milp_through_pyomo():
    ours, theirs = (pigou.solve(on_the_clock(), name).summary for name in ("highs", "pyomo:highs"))
    assert theirs["status"] == "converged"
    assert theirs["revenue"] == pytest.approx(ours["revenue"])


@pytest.mark.parametrize(
    "settings",
    [{"time_limit": 1e-6}, {"options": {"time_limit": 0.0}}, {"options": {"mip_max_nodes": 0}}],
)
def test_highs_without_a_solution(settings):
    model = pigou.build(on_the_clock())
    model.some = pyo.Constraint(expr=model.revenue >= 1000)
    result = pigou.solve(model, "highs", **settings)
    assert result.summary["status"] == "not_converged"
    assert result.timetable.empty or result.summary["revenue"] >= 1000


def test_building_that_never_ends_is_cut_off(caplog):
    def build():
        model = pyo.ConcreteModel()
        model.endless = pyo.Expression(rule=lambda _: sum(0 for _ in itertools.count()))

    with pytest.raises(OutOfTimeError):
        in_time(build, Run("build", 1e-8, time_limit=0.01))
    assert not caplog.records
    assert in_time(lambda: 3, Run("build", 1e-8, time_limit=1e-9)) == 3
