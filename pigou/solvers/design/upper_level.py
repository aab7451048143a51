"""Chooses the upper level's values in a model with equilibrium conditions, and checks them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.network.flows import Flows
from pigou.results.network.result import Answer
from pigou.solvers.backends.checks import TOLERANCE, checked
from pigou.solvers.backends.complementarity import (
    claims_infeasible,
    piece_residuals,
    solve_with_penalties,
)
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.program import sizes
from pigou.solvers.backends.values import amended, assign
from pigou.solvers.design.back_end import out_of_time, search_run
from pigou.solvers.design.conditions_workspace import ConditionsWorkspace
from pigou.solvers.design.proofs import conflicts, no_design_exists
from pigou.solvers.design.references import checked_equilibrium, equilibrium
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.run import SOLVED, Run, Solver

PENALTIES = 10.0 ** np.arange(1, 6)
GAP = 1e-10
# The equilibrium may fall short of the model's objective by this share of what is at stake.
AS_GOOD = 1e-6
NOT_FOUND = (
    "no values were found whose equilibrium satisfies the model's constraints, "
    "but it is not proven that there are none"
)

Start = Iterable[tuple[Any, float]]


def from_each_start(
    work: ConditionsWorkspace,
    edits: Edits,
    starts: Iterable[Start],
    solver: Solver,
    run: Run,
    flows: Flows | None,
    thrift: Any = 0,
    in_money: float = 0.0,
) -> str:
    """Leave the best local optimum in the model. `thrift` decides between equals.

    An objective that is known to be `in_money` comes with the cost of all travel, as its scale.
    """
    model, objective, inner = work.model, edits.objective, search_run(run)
    loss = int(objective.sense) * objective.expr
    best, least, outcomes = None, np.inf, []
    for start in starts:
        if not inner.seconds_left:
            break
        for variable, value in start:
            assign(variable, np.clip(value, *_ends(variable)))
        problem = work.lower_problem()
        flows = equilibrium(problem, inner, GAP, flows)[0]
        work.load_equilibrium(problem, flows)
        best = best or work.save()
        cost = problem.money_per_time[:, None, None] * problem.link_cost(flows.class_flow)
        borne = in_money or float(np.sum(flows.class_flow * cost)) or 1.0
        stake = in_money or _stake(loss)
        with amended(model, loss + thrift):
            outcome = solve_with_penalties(
                model, checked(solver), inner, PENALTIES * stake / borne, 1e-8 * borne, 1e-3 * stake
            )
            if outcome == SOLVED and not _is_stationary(model, run):
                outcome = f"{solver.name}'s solution is not optimal"
        outcomes.append(outcome)
        if outcome == SOLVED and (value := pyo.value(loss + thrift)) < least:
            model.dual.update(
                [(row, int(objective.sense) * dual) for row, dual in model.dual.items()]
            )
            best, least = work.save(), value
    if best:
        work.restore(best)
    if not inner.seconds_left:
        return out_of_time(run)
    if SOLVED in outcomes:
        return SOLVED
    others = [each for each in outcomes if not claims_infeasible(solver.name, each)]
    return others[0] if others else NOT_FOUND


def _is_stationary(model: Any, run: Run) -> bool:
    enough = max(TOLERANCE, run.gap)
    return piece_residuals(model, enough, max(run.seconds_left, 0.5)).stationarity <= enough


def _stake(loss: Any) -> float:
    """How much the objective could change if each variable changed by its own size."""
    functions = Functions([loss])
    x = np.nan_to_num(functions.point())
    slopes = np.nan_to_num(functions.jacobian(x, absolute=True).toarray()[0], posinf=0)
    return float(slopes @ sizes(functions.variables, x)) or 1.0


def _ends(variable: Any) -> tuple[float, float]:
    lower, upper = variable.bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


@contextmanager
def within(limits: Iterable[tuple[Any, float]]) -> Iterator[None]:
    """For a while, give an upper bound to those of these variables that have none."""
    open_ended = [(each, most) for each, most in limits if each.ub is None]
    try:
        for each, most in open_ended:
            each.setub(most)
        yield
    finally:
        for each, _ in open_ended:
            each.setub(None)


def proven_infeasible(work: ConditionsWorkspace, edits: Edits, run: Run) -> Answer | None:
    """The answer, if no values at all have an equilibrium that satisfies the constraints."""
    if not (edits.description and no_design_exists(work.model, [], search_run(run))):
        return None
    return Answer(
        work.lower_problem(),
        None,
        stopped="no equilibrium satisfies the model's constraints",
        conflicts=conflicts(work.model, edits, [], run),
    )


def checked_answer(
    work: ConditionsWorkspace, edits: Edits, outcome: str, run: Run, start: Flows | None
) -> Answer:
    """Solve the equilibrium at the chosen values, and hold it to the edits and the objective."""
    problem, objective = work.lower_problem(), edits.objective
    claimed = pyo.value(objective, exception=False)
    allowed = AS_GOOD * _stake(objective.expr)

    def fault(flows: Flows) -> str | None:
        outturn = work.outturn(edits, problem, flows)
        if not int(objective.sense) * (outturn.objective - claimed) <= allowed:
            return outturn.fault or "falls short of the model's objective"
        return outturn.fault

    solved = outcome == SOLVED
    flows, wrong = checked_equilibrium(
        problem, start, GAP, run, fault if solved else lambda _: None, work.read_flows
    )
    value = work.outturn(edits, problem, flows).objective
    work.load_equilibrium(problem, flows)
    stopped = wrong if solved else outcome
    return Answer(problem, flows, objective=value, stopped=stopped, unproven=bool(stopped))
