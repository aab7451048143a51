"""A Pyomo model as arrays, for checking what a back end says of it."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.values import active_objective


class Program:
    """Minimise row 0 of `functions`, with the other rows and the variables within their bounds."""

    def __init__(self, model: Any) -> None:
        self.model, objective = model, active_objective(model)
        self.sense = int(objective.sense)
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        bodies = [each.body for each in self.constraints]
        self.functions = Functions([self.sense * objective.expr, *bodies])
        self.variables = self.functions.variables
        self.lower, self.upper = bounds(self.variables)
        self.row_lower, self.row_upper = bounds(self.constraints)
        self.integer = np.array([not each.is_continuous() for each in self.variables], dtype=bool)


def bounds(items: list[Any]) -> tuple[Floats, Floats]:
    """Of variables or constraints; infinite where there is none."""
    lower, upper = np.array([(each.lb, each.ub) for each in items], dtype=float).reshape(-1, 2).T
    return np.fmax(lower, -np.inf), np.fmin(upper, np.inf)


def sizes(variables: list[Any], x: Floats) -> Floats:
    """How large each variable is, or its like are, so that tolerances follow the model's scale."""
    size, alike = np.abs(x), defaultdict(list)
    for at, variable in enumerate(variables):
        alike[id(variable.parent_component())].append(at)
    for places in alike.values():
        size[places] = np.maximum(size[places], size[places].mean())
    return np.maximum(size, min(1e-3 * size.max(initial=0), 1.0) or 1.0)
