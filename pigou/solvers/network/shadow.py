"""Turns a solved model's edits into prices on links and trips.

The prices are the gradient of what the edits add to the Lagrangian. They equal the duals of the
link balances less the links' own costs, but they carry none of the back end's error in those costs,
so the certificate can still see that error.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from pigou.data.errors import SolverError
from pigou.data.network.flows import ShadowPrices
from pigou.solvers.edits import Edits
from pigou.solvers.network.workspace import Workspace, unpriced
from pigou.solvers.nlp import gradient


def shadow_prices(
    work: Workspace, edits: Edits, rows: list[Any], with_objective: bool = True
) -> ShadowPrices:
    model, problem, keys = work.model, work.problem, work.keys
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
    for variable, slope in slopes.items():
        if abs(slope) > 1e-7 and not work.can_price(variable):
            raise unpriced(variable)

    for variable in edits.added_variables:
        if variable.is_continuous() and (slope := slopes.get(variable, 0.0)):
            lower, upper = _ends(variable.lb, variable.ub)
            room = variable.value - lower if slope > 0 else upper - variable.value
            slackness += abs(slope) * min(abs(room), 1 + abs(variable.value))

    def slopes_of(variables: Any, indices: Any) -> Any:
        return np.array([slopes.get(variables[key], 0.0) for key in indices])

    by_link = slopes_of(model.link_flow, keys.links.values()).reshape(problem.shape[1:])
    by_class = slopes_of(model.class_flow, keys.class_links.values()).reshape(problem.shape)
    link = (by_class + problem.pce[:, None, None] * by_link) / problem.class_weight[:, None, None]
    trip = np.zeros(len(keys.markets))
    trip[problem.demand.elastic] = (
        slopes_of(model.trips, model.elastic_markets)
        if model.trips.ctype is pyo.Var
        else -slopes_of(model.excess_demand, model.elastic_markets)
    )
    trip /= problem.class_weight[problem.demand.vehicle_class]
    if not (np.isfinite(link).all() and np.isfinite(trip).all()):
        raise SolverError("an edit has no finite derivative at the solution, so it has no price")
    return ShadowPrices(link, trip, slackness, violation)


def _ends(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
