"""Stand-ins for the costs that no closed objective has as its gradient.

Marginal tolls that treat classes unequally, attribute tolls that depend on flow, asymmetric
cross-period effects and the user's own times and demand curves are frozen in mutable parameters.
The solver updates them between solves. At the fixed point the optimum is the equilibrium, and the
damping terms are zero.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats, Mask, ratio
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.rewritten import class_mix
from pigou.models.components import BuiltIn, offer
from pigou.models.network.demand import cross_terms
from pigou.models.network.integrals import own_markets, times_interact
from pigou.models.network.keys import Keys, class_of, classes_on, every_class_link, every_link

LINK_DATA = {
    "frozen_link_flow": "The link flow of the last solve.",
    "frozen_integral": "The integral of the link's time up to its frozen flow.",
    "damping": "The rise of the link's frozen toll with its flow.",
    "fare_damping": "The rise of its drivers' attribute tolls with the link's flow.",
}
CLASS_LINK_DATA = {
    "frozen_flow": "The class flow of the last solve.",
    "frozen_mix": "The class's vehicles in a car equivalent, in the last solve.",
    "frozen_toll": "The marginal toll of the last solve, as time.",
}
MARKET_DATA = {
    "frozen_excess": "The excess demand of the last solve.",
    "frozen_cross_cost": "What other periods added to a trip's worth in the last solve.",
    "frozen_benefit": "The benefit that was forgone in the last solve.",
}
# Quadrature is rough next to a pole, so flows beyond one are frozen at this share of it.
WELL_SHORT = 0.5


def add_frozen_link_data(model: Any) -> None:
    _add_frozen(model, every_link(model), LINK_DATA)
    _add_frozen(model, every_class_link(model), CLASS_LINK_DATA)
    # Before any solve the integrals start where they should, at the preload.
    for link, preload in model.preload.items():
        if preload:
            model.frozen_link_flow[link] = preload


def add_frozen_market_data(model: Any) -> None:
    _add_frozen(model, model.elastic_markets, MARKET_DATA)


def _add_frozen(model: Any, index: Any, docs: dict[str, str]) -> None:
    for name, doc in docs.items():
        model.add_component(name, pyo.Param(index, mutable=True, default=0.0, doc=doc))
    offer(model, *docs)


def optimised_links(m: Any) -> Any:
    """Tolls on some of the links that delay each other have no objective, and are frozen."""
    partly = 0 < len(m.optimised_links) < len(every_link(m))
    return () if partly and times_interact(m) else m.optimised_links


def frozen_tolls(m: Any) -> Any:
    """Frozen toll x the change in the payers' flow + damping x that change squared / 2."""
    optimised, terms = optimised_links(m), []
    for link in every_link(m):
        cars = {
            key: m.pce[name] * (m.class_flow[key] - m.frozen_flow[key])
            for name, key in classes_on(m, link)
            if key in m.marginal_class_links and link not in optimised
        }
        if cars:
            terms += [m.frozen_toll[key] * change for key, change in cars.items()]
            terms.append(m.damping[link] / 2 * sum(cars.values()) ** 2)
    return sum(terms)


def frozen_cross_benefit(m: Any) -> Any:
    """The part of the forgone benefit that asymmetric effects between periods add."""
    return sum(
        m.class_weight[class_of(m, market)]
        * m.frozen_cross_cost[market]
        * (m.excess_demand[market] - m.frozen_excess[market] / 2)
        for market in ({} if own_markets(m) else cross_terms(m))
    )


def damped_attribute_tolls(m: Any) -> Any:
    """Fare damping x the change in link flow squared / 2."""
    return sum(
        m.fare_damping[link] / 2 * (m.link_flow[link] - m.frozen_link_flow[link]) ** 2
        for link in every_link(m)
    )


def is_frozen(problem: NetworkProblem) -> bool:
    """Whether the model's optimum depends on its frozen parameters."""
    own = (problem.times.own & ~problem.optimised).any() or problem.demand.rewritten
    return bool(own) or problem.program == "none"


def freeze(
    model: Any, problem: NetworkProblem, keys: Keys, class_flow: Floats, trips: Floats
) -> None:
    """Set the frozen parameters to their values at these flows."""
    m, demand = BuiltIn(model), problem.demand
    added = problem.link_flow(class_flow) - problem.network.preload
    room = problem.times.most_flow - problem.network.preload
    if (beyond := added > room).any():
        class_flow = class_flow * np.where(beyond, WELL_SHORT * ratio(room, added), 1)
    _store(m.frozen_link_flow, keys.links, problem.link_flow(class_flow))
    _store(m.frozen_flow, keys.class_links, class_flow)
    if problem.times.own.any():
        _store(m.frozen_integral, keys.links, problem.times.integral(class_flow))
        _store(m.frozen_mix, keys.class_links, class_mix(class_flow, problem.pce))
    if (charged := problem.pays_marginal & (problem.toll_program == "none")).any():
        toll = _toll_in_time(problem, class_flow)
        _store(m.frozen_toll, keys.class_links, toll)
        _store(m.damping, keys.links, _toll_rise(problem, class_flow, charged))
    if demand.rewritten or not demand.is_integrable:
        markets = {at: keys.markets[at] for at in np.flatnonzero(demand.elastic).tolist()}
        excess = demand.potential - trips
        _store(m.frozen_excess, markets, excess)
        _store(m.frozen_cross_cost, markets, demand.cross_inverse_slopes @ excess)
        _store(m.frozen_benefit, markets, demand.forgone_benefit(trips))


def _toll_rise(problem: NetworkProblem, class_flow: Floats, charged: Mask) -> Floats:
    """The toll's rise with charged flow, which keeps the next solve from overshooting."""
    nudge = 1e-6 * (1 + problem.link_flow(class_flow))
    nudged = class_flow + charged * nudge / problem.pce[:, None, None]
    rise = (_toll_in_time(problem, nudged) - _toll_in_time(problem, class_flow)).max(axis=0)
    return np.maximum(rise / (nudge * np.maximum(charged.sum(axis=0), 1)), 0)


def _toll_in_time(problem: NetworkProblem, class_flow: Floats) -> Floats:
    return problem.time_per_money[:, None, None] * problem.marginal_toll(class_flow)


def _store(parameter: Any, keys: dict[Any, Any], values: Floats) -> None:
    for position, key in keys.items():
        parameter[key] = float(values[position])
