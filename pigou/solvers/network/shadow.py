"""Turns a solved model's edits into prices on links and trips."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.errors import SolverError
from pigou.data.network.flows import ShadowPrices
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.edits.prices import edit_prices
from pigou.solvers.network.workspace import Workspace, unpriced


def shadow_prices(
    work: Workspace, edits: Edits, rows: list[Any], with_objective: bool = True
) -> ShadowPrices:
    model, problem, keys = work.model, work.problem, work.keys
    slopes, slackness, violation = edit_prices(work, edits, rows, with_objective)
    for variable, slope in slopes.items():
        if abs(slope) > 1e-7 and not work.can_price(variable):
            raise unpriced(variable)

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
