"""Solves a model with `pyomo.mpec` conditions on a back end that knows only smooth constraints."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from pigou.solvers.backends.values import active_objective, amended, without
from pigou.solvers.run import INFEASIBLE, SOLVED, BackEnd, Run

UNMET = "the complementarity conditions could not be met"
# Ipopt would otherwise push a good start back into the interior.
WARM = {"mu_strategy": "monotone", "mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}


def products(model: Any) -> Any:
    """The sum of each condition's two sides multiplied. Both are variables bounded by zero."""
    conditions = model.component_data_objects(Complementarity)
    return sum(one.args[1] * other.args[1] for one, other in (each._args for each in conditions))


@contextmanager
def penalised(model: Any, penalty: float, scale: float = 1.0) -> Iterator[None]:
    """For a while, replace the conditions by a penalty on their products."""
    objective = active_objective(model)
    conditions = list(model.component_objects(Complementarity, active=True))
    total = (int(objective.sense) * objective.expr + penalty * products(model)) / scale
    with without(conditions), amended(model, minimise=total):
        yield


def solve_with_penalties(
    model: Any,
    back_end: BackEnd,
    run: Run,
    penalties: Iterable[float],
    tolerance: float,
    scale: float = 1.0,
    warm: bool = True,
) -> str:
    """Raise the penalty until the products sum to no more than the tolerance.

    The penalty is exact: from some finite value on, a local optimum is one of the model itself.
    """
    for penalty in penalties:
        options = dict(run.options)
        if run.solver == "ipopt":
            options = {"max_iter": 600, **(WARM if warm else {}), **options}
        with penalised(model, penalty, scale):
            outcome = back_end(model, run.inner("penalty", run.gap, options=options))
        if outcome == INFEASIBLE or not run.seconds_left:
            return outcome
        if outcome == SOLVED and pyo.value(products(model)) <= tolerance:
            return SOLVED
        warm = True
    return UNMET if outcome == SOLVED else outcome
