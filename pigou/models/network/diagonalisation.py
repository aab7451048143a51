"""Stand-ins for the costs that no objective has as its gradient.

Marginal tolls that treat classes unequally, attribute tolls that depend on flow, and asymmetric
cross-period effects are frozen in mutable parameters. The solver updates them between solves. At
the fixed point the optimum is the equilibrium, and the damping terms are zero.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.problem import NetworkProblem
from pigou.models.network.keys import Keys


def add_frozen_terms(model: Any, problem: NetworkProblem, keys: Keys) -> Any:
    """Add the parameters, and return their terms in the objective."""
    charged, crossed = _frozen(problem)
    links = [keys.links[at] for at in _places(charged.any(axis=0))]
    class_links = [keys.class_links[at] for at in _places(charged)]
    markets = [keys.markets[market] for market in crossed]
    for name, index in (
        ("frozen_toll", class_links),
        ("frozen_flow", class_links),
        ("damping", links),
        ("frozen_cross_cost", markets),
        ("frozen_excess", markets),
    ):
        model.add_component(name, pyo.Param(index, mutable=True, initialize=0.0))

    terms = []
    for period, link in _places(charged.any(axis=0)):
        change = 0
        for number in np.flatnonzero(charged[:, period, link]):
            key = keys.class_links[number, period, link]
            cars = problem.classes[number].pce * (model.class_flow[key] - model.frozen_flow[key])
            terms.append(model.frozen_toll[key] * cars)
            change += cars
        terms.append(model.damping[keys.links[period, link]] / 2 * change**2)
    for market, key in zip(crossed, markets, strict=True):
        weight = float(problem.class_weight[problem.demand.vehicle_class[market]])
        excess = model.excess_demand[key] - model.frozen_excess[key] / 2
        terms.append(weight * model.frozen_cross_cost[key] * excess)
    if problem.toll_depends_on_flow:
        model.frozen_link_flow = pyo.Param(model.links, mutable=True, initialize=0.0)
        model.fare_damping = pyo.Param(model.links, mutable=True, initialize=0.0)
        terms += [
            model.fare_damping[key] / 2 * (model.link_flow[key] - model.frozen_link_flow[key]) ** 2
            for key in model.links
        ]
    return sum(terms)


def freeze(
    model: Any, problem: NetworkProblem, keys: Keys, class_flow: Floats, trips: Floats
) -> None:
    """Set the frozen parameters to their values at these flows."""
    charged, crossed = _frozen(problem)
    if charged.any():
        toll = _toll_in_time(problem, class_flow)
        # The toll's rise with charged flow keeps the next solve from overshooting.
        nudge = 1e-6 * (1 + problem.link_flow(class_flow))
        nudged = class_flow + charged * nudge / problem.pce[:, None, None]
        payers = np.maximum(charged.sum(axis=0), 1)
        rise = (_toll_in_time(problem, nudged) - toll).max(axis=0) / (nudge * payers)
        for at in _places(charged):
            model.frozen_toll[keys.class_links[at]] = float(toll[at])
            model.frozen_flow[keys.class_links[at]] = float(class_flow[at])
        for at in _places(charged.any(axis=0)):
            model.damping[keys.links[at]] = max(float(rise[at]), 0.0)
    excess = problem.demand.potential - trips
    cross_cost = problem.demand.cross_inverse_slopes @ excess
    for market in crossed:
        model.frozen_cross_cost[keys.markets[market]] = float(cross_cost[market])
        model.frozen_excess[keys.markets[market]] = float(excess[market])


def _frozen(problem: NetworkProblem) -> tuple[Mask, Ints]:
    """The class links whose tolls are frozen, and the markets whose cross effects are."""
    demand = problem.demand
    crossed = (np.diff(demand.cross_inverse_slopes.indptr) > 0) & (not demand.is_integrable)
    return problem.pays_marginal & (problem.toll_program == "none"), np.flatnonzero(crossed)


def _toll_in_time(problem: NetworkProblem, class_flow: Floats) -> Floats:
    return problem.time_per_money[:, None, None] * problem.marginal_toll(class_flow)


def _places(mask: Any) -> list[Any]:
    return [tuple(place) for place in np.argwhere(mask).tolist()]
