"""What a model's edits add to its Lagrangian.

That gradient equals the duals of the model's own balances less its own costs, but it carries none
of the back end's error in those costs, so a certificate can still see that error.
"""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from pigou.solvers.backends.nlp import gradient
from pigou.solvers.edits.baseline import Attachment, Edits

BLOCK = "pigou_restated"


class Restated:
    """The edited model with every edit as a row, since rows get duals from every back end."""

    def __init__(self, work: Attachment, edits: Edits) -> None:
        self.model, self.edits = work.model, edits
        self.block = block = pyo.Block(concrete=True)
        self.model.add_component(BLOCK, block)
        self.fixed = [(each, each.value) for each in edits.restricted if each.fixed]
        self.bounded = [(each, each.lower, each.upper) for each in edits.restricted]

        block.restrictions = pyo.ConstraintList()
        self.restricts: list[Any] = []  # the variable of each such row
        for variable, lower, upper in self.bounded:
            if variable.fixed:
                block.restrictions.add(variable == variable.value)
            own = work.baseline.bounds[variable.parent_component().local_name][variable.index()]
            if lower is not None and lower is not own[0]:
                block.restrictions.add(variable >= lower)
            if upper is not None and upper is not own[1]:
                block.restrictions.add(variable <= upper)
            self.restricts += [variable] * (len(block.restrictions) - len(self.restricts))
            variable.unfix()
            variable.lower, variable.upper = own
        self.rows = [*edits.constraints, *block.restrictions.values()]

    def name(self, row: Any) -> str:
        """Of the user's constraint, or of the variable that they restricted."""
        ours = row.parent_component() is self.block.restrictions
        return str((self.restricts[row.index() - 1] if ours else row).name)

    def __enter__(self) -> Any:
        return self

    def __exit__(self, *_: Any) -> None:
        for row in self.block.component_data_objects(pyo.Constraint):
            self.model.dual.pop(row, None)
        self.model.del_component(self.block)
        for variable, lower, upper in self.bounded:
            variable.lower, variable.upper = lower, upper
        for variable, value in self.fixed:
            variable.fix(value, skip_validation=True)


class EditPrices(NamedTuple):
    slopes: Any  # by variable
    slackness: float  # objective to be gained from the edits' own variables and slack constraints
    violation: float  # the most by which an edit is broken, relative to its size


def edit_prices(
    work: Attachment, edits: Edits, rows: list[Any], with_objective: bool = True
) -> EditPrices:
    model = work.model
    sense = int(edits.objective.sense)
    terms = []
    if edits.objective_changed and with_objective:
        terms = [sense * edits.objective.expr, -work.baseline.objective_expression]
    slackness = violation = 0.0
    for row in rows:
        body = pyo.value(row.body, exception=False)
        lower, upper = _ends(row.lb, row.ub)
        if body is None or not np.isfinite(body):
            violation = np.inf
            continue
        size = max(1, abs(body), *(abs(each.value) for each in identify_variables(row.body)))
        violation = max(violation, (lower - body) / size, (body - upper) / size)
        dual = sense * model.dual.get(row, 0.0)
        held_at = lower if dual > 0 else upper
        if dual and np.isfinite(held_at):
            terms.append(-dual * row.body)
            slackness += abs(dual * (body - held_at))
    slopes = gradient(sum(terms))
    for variable in edits.added_variables:
        if variable.is_continuous() and (slope := slopes.get(variable, 0.0)):
            lower, upper = _ends(variable.lb, variable.ub)
            room = variable.value - lower if slope > 0 else upper - variable.value
            slackness += abs(slope) * min(abs(room), 1 + abs(variable.value))

    return EditPrices(slopes, slackness, violation)


def _ends(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
