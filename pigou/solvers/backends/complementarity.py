"""Solves a model with `pyomo.mpec` conditions on a back end that knows only smooth constraints."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import InequalityExpression, SumExpression
from pyomo.mpec import Complementarity

from pigou.data.errors import EditError
from pigou.solvers.backends.checks import unproven_infeasible
from pigou.solvers.backends.program import Program, sizes
from pigou.solvers.backends.residuals import Residuals, residuals
from pigou.solvers.backends.values import active_objective, amended, values
from pigou.solvers.run import INFEASIBLE, SOLVED, BackEnd, Run

UNMET = "the complementarity conditions could not be met"
# Ipopt would otherwise push a good start back into the interior.
WARM = {"mu_strategy": "monotone", "mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}
SMOOTH = {"mu_strategy": "monotone", "mu_init": 0.1}


def conditions(model: Any) -> list[Any]:
    return list(model.component_data_objects(Complementarity, active=True))


@contextmanager
def without_conditions(model: Any) -> Iterator[None]:
    active = conditions(model)
    try:
        # Writers look at the whole component, but activating that would wake every member.
        for component in list(model.component_objects(Complementarity, active=True)):
            component.deactivate()
        yield
    finally:
        for each in active:
            each.activate()


def claims_infeasible(solver: str, outcome: str) -> bool:
    return outcome in (INFEASIBLE, unproven_infeasible(solver))


def sides(condition: Any) -> list[Any]:
    """Two expressions that are not negative, and of which one is zero."""
    if not all(isinstance(each, InequalityExpression) for each in condition._args):
        raise EditError(f"write '{condition.name}' as complements(a >= 0, b >= 0)")
    return [each.args[1] - each.args[0] for each in condition._args]


def signs(pairs: Iterable[list[Any]]) -> list[Any]:
    """The inequalities of conditions, where a variable's bound does not already state them."""
    return [
        side >= 0
        for pair in pairs
        for side in pair
        if not (side.is_variable_type() and side.lb is not None and side.lb >= 0)
    ]


def piece_residuals(model: Any, enough: float, seconds: float) -> Residuals:
    """Of the smooth model in which the nearer side to zero of each condition stays where it is.

    A heavy penalty would drown the objective's own slope, so this leaves it out.
    """
    pairs = [sides(each) for each in conditions(model)]
    flat = [side for pair in pairs for side in pair]
    value = np.nan_to_num(values(flat))
    plain = np.array([side.is_variable_type() for side in flat], dtype=bool)
    share = np.abs(value)
    share[plain] /= sizes(list(compress(flat, plain)), value[plain])
    zero = 2 * np.arange(len(pairs)) + share.reshape(-1, 2).argmin(axis=1)
    fixed = [(flat[at], value[at]) for at in zero if plain[at]]
    rows = [flat[at] == float(value[at]) for at in zero if not plain[at]]
    with without_conditions(model), amended(model, None, [*signs(pairs), *rows], fixed):
        return residuals(Program(model), enough, seconds)


def solve_with_penalties(
    model: Any,
    back_end: BackEnd,
    run: Run,
    penalties: Iterable[float],
    tolerance: float,
    scale: float = 1.0,
    warm: bool = True,
    smooth: bool = False,
) -> str:
    """Penalise each condition's product, ever more, until they sum to no more than the tolerance.

    The penalty is exact: from some finite value on, a local optimum is one of the model itself.
    With `smooth`, Ipopt begins far inside the bounds, which rounds off the conditions' kinks.
    """
    objective, pairs = active_objective(model), [sides(each) for each in conditions(model)]
    sense = int(objective.sense)
    products, outcome = sum(one * other for one, other in pairs), UNMET
    barrier = SMOOTH if smooth else WARM if warm else {}
    for penalty in penalties:
        if not run.seconds_left:
            return "out of time"
        options = dict(run.options)
        if run.solver == "ipopt":
            options = {"max_iter": 600, **barrier, **options}
        # `+` would leave the penalty behind in the list of the objective's own terms.
        total = SumExpression([sense * objective.expr, penalty * products]) / scale
        with without_conditions(model), amended(model, total, signs(pairs)):
            outcome = back_end(model, run.inner("penalty", run.gap, options=options))
        if claims_infeasible(run.solver, outcome):
            return outcome
        if outcome == SOLVED and pyo.value(products) <= tolerance:
            for row, dual in list(getattr(model, "dual", {}).items()):
                model.dual[row] = sense * scale * dual
            return SOLVED
        barrier = WARM | {"mu_init": 1e-3} if smooth else WARM
    return UNMET if outcome == SOLVED else outcome
