"""Chooses the upper level's values in a model with equilibrium conditions."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from math import ceil, floor, inf, prod
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import SumExpression

from pigou.data.errors import EditError
from pigou.data.network.flows import Flows
from pigou.models.components import variables_in
from pigou.solvers.backends.checks import TOLERANCE, checked
from pigou.solvers.backends.complementarity import (
    claims_infeasible,
    piece_residuals,
    solve_with_penalties,
)
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.program import bounds, sizes
from pigou.solvers.backends.values import amended, assign
from pigou.solvers.design.back_end import out_of_time, search_run
from pigou.solvers.design.conditions_workspace import ConditionsWorkspace, money_cost
from pigou.solvers.design.references import equilibrium
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.run import SOLVED, Run, Solver

PENALTIES = 10.0 ** np.arange(1, 6)
GAP = 1e-10
# Up to this many origins x links, the program with equilibrium constraints is quick.
SMALL = 300
# Ipopt keeps nothing whole, so each combination of whole values is solved by itself.
MOST_COMBINATIONS, MOST_SOLVED = 2**16, 256
NOT_FOUND = (
    "no values were found whose equilibrium satisfies the model's constraints, "
    "but it is not proven that there are none"
)

Values = Sequence[tuple[Any, float]]


class Start(NamedTuple):
    values: Values
    smooth: bool = False  # see `solve_with_penalties`


def from_each_start(
    work: ConditionsWorkspace,
    edits: Edits,
    starts: Sequence[Start],
    solver: Solver,
    run: Run,
    flows: Flows | None,
    thrift: Any = 0,
    in_money: float = 0.0,
) -> str:
    """Leave the best local optimum in the model. `thrift` decides between equals.

    An objective that is known to be `in_money` comes with the cost of all travel, as its scale.
    """
    model, sense, inner = work.model, int(edits.objective.sense), search_run(run)
    loss = SumExpression([sense * edits.objective.expr, thrift])
    best, least, outcomes = None, inf, []
    wholes = _combinations(work, edits) if solver.name == "ipopt" else [[]]
    for whole, start in product(wholes, starts):
        if limit := run.limit_reached or (None if inner.seconds_left else out_of_time(run)):
            break
        for variable, value in (*start.values, *whole):
            assign(variable, np.clip(value, *bounds([variable]))[0])
        problem = work.lower_problem()
        flows = equilibrium(problem, inner, GAP, flows)[0]
        work.load_equilibrium(problem, flows)
        best = best or work.save()
        borne = in_money or float(np.sum(flows.class_flow * money_cost(problem, flows.class_flow)))
        borne, stake = borne or 1.0, in_money or at_stake(loss)
        limits = [toll >= lowest for toll, lowest in work.least_tolls(problem)]
        held = present_values(work.choices) if solver.name == "ipopt" else []
        with amended(model, loss, limits, [*whole, *held]):
            scales = PENALTIES * stake / borne, 1e-8 * borne, 1e-3 * stake
            outcome = solve_with_penalties(
                model, checked(solver), inner, *scales, smooth=start.smooth
            )
            if outcome == SOLVED:
                found = piece_residuals(model, TOLERANCE, max(run.seconds_left, 0.5))
                run.record(found.gap)
                if found.stationarity > max(TOLERANCE, run.gap):
                    outcome = f"{solver.name}'s solution is not optimal"
        outcomes.append(outcome)
        if outcome == SOLVED and (value := pyo.value(loss)) < least:
            model.dual.update([(row, sense * dual) for row, dual in model.dual.items()])
            best, least = work.save(), value
    else:
        limit = None if inner.seconds_left else out_of_time(run)
    if best:
        work.restore(best)
    failures = [
        each for each in outcomes if each != SOLVED and not claims_infeasible(solver.name, each)
    ]
    if SOLVED in outcomes and failures and len(wholes) > 1:
        run.note(f"{len(failures)} of {len(outcomes)} solves failed, and might have done better")
    return limit or (SOLVED if SOLVED in outcomes else failures[0] if failures else NOT_FOUND)


def _combinations(work: ConditionsWorkspace, edits: Edits) -> list[Values]:
    """The values of the integer variables that the constraints on them alone allow."""
    used = ComponentSet([*edits.integers, *work.decisions(edits)])
    ours = ComponentSet(work.choices)
    integers = [each for each in used if not (each.is_continuous() or each in ours)]
    if not integers:
        return [[]]
    too_many = EditError(
        f"'{integers[0].name}' and the other integer variables allow too many combinations to "
        "solve each by ipopt; bound or fix some, or use a MINLP solver as pyomo:NAME"
    )
    if any(None in each.bounds for each in integers):
        raise too_many
    ranges = [range(ceil(each.lb), floor(each.ub) + 1) for each in integers]
    if prod(map(len, ranges)) > MOST_COMBINATIONS:
        raise too_many
    known = ComponentSet(integers)
    rows = [
        row
        for row in edits.constraints
        if all(each.fixed or each in known for each in variables_in(row.body))
    ]
    functions, (lower, upper) = Functions([row.body for row in rows], integers), bounds(rows)
    allowed = []
    for values in product(*ranges):
        body = functions.values(np.array(values, dtype=float))
        if (np.maximum(lower - body, body - upper) <= 1e-9 * np.abs(body)).all():
            allowed.append(list(zip(integers, map(float, values), strict=True)))
    if len(allowed) > MOST_SOLVED:
        raise too_many
    return list(allowed)


def at_stake(expression: Any) -> float:
    """How much it could change if each variable changed by its own size."""
    functions = Functions([expression])
    x = np.nan_to_num(functions.point())
    slopes = np.nan_to_num(functions.jacobian(x, absolute=True).toarray()[0], posinf=0)
    return float(slopes @ sizes(functions.variables, x)) or 1.0


def present_values(variables: list[Any]) -> Values:
    """Where there is none, the nearest to zero that the bounds allow."""
    numbers = np.clip([each.value or 0.0 for each in variables], *bounds(variables))
    return list(zip(variables, numbers.tolist(), strict=True))


@contextmanager
def within(limits: Iterable[tuple[Any, float]]) -> Iterator[None]:
    """For a while, give an upper bound to those of these variables that have none."""
    open_ended = [(each, most, each.upper) for each, most in limits if each.ub is None]
    try:
        for each, most, _ in open_ended:
            each.setub(most)
        yield
    finally:
        for each, _, former in open_ended:
            each.setub(former)
