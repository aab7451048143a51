"""The definition of the relative gap."""

from typing import Any, NamedTuple

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.data.network.demand import Demand
from pigou.data.network.flows import ShadowPrices
from pigou.routing.choice import RouteChoice


class Gaps(NamedTuple):
    """Each of the first three is non-negative, and zero only at equilibrium."""

    route: float
    demand: float
    edit: float
    scale: float  # the cost that they are relative to

    @property
    def total(self) -> float:
        return self.route + self.demand + self.edit


def relative_gaps(
    choice: RouteChoice,
    trips: Floats,
    least: Floats,
    toll_time: Any,
    shadow: ShadowPrices | None = None,
    astray: Floats | None = None,
) -> Gaps:
    """`least` is each market's least cost, and `toll_time` what it bears besides link costs.

    The route gap is relative to the cost that drivers bear, weighted by car equivalents, plus the
    cost of the trips not made, so that it stays meaningful when nearly everyone is priced out.
    The constraints' prices are left out of that, or else huge ones would hide any error.

    Where routes go by logit, `least` is the logsum, and the route gap counts the share `astray` of
    each market's trips, relative to all trips.
    """
    problem, class_flow = choice.problem, choice.class_flow
    demand, pce = problem.demand, problem.market_pce

    def total(link_cost: Floats) -> float:
        return float(np.einsum("k,kpl,kpl", problem.pce, class_flow, link_cost))

    tolls = 0.0 if problem.is_additive else float(np.sum(pce * toll_time))
    scale = borne = total(choice.link_cost) + tolls
    unmade, off, edit = 0.0, 0.0, 0.0
    if demand.elastic.any() or not np.array_equal(trips, demand.potential):
        cost = least + (shadow.trip if shadow else 0.0)
        worth = (
            np.abs(least)
            if shadow is None
            else np.minimum(np.abs(least), np.abs(demand.worth(trips)))
        )
        unmade = float(np.sum(pce * np.maximum(demand.potential - trips, 0) * worth))
        off = float(
            ratio(np.sum(pce * _unwanted(demand, trips, cost)), np.sum(pce * demand.potential), 0)
        )
    if shadow:
        scale = total(np.abs(choice.link_cost - shadow.link)) + tolls
        if not shadow.keeps_potential and shadow.added:
            scale = unmade = 0.0
        scale += shadow.added
        edit = float(ratio(shadow.slackness, scale + unmade, shadow.slackness)) + shadow.violation
    route = 0.0
    if astray is not None:
        route = float(ratio(np.sum(pce * trips * astray), np.sum(pce * demand.potential), 0))
        borne = total(~problem.logit_classes[:, None, None] * choice.link_cost) + tolls
        least = ~problem.chooses_by_logit * least
    excess = abs(borne - np.sum(pce * trips * least))
    route += float(ratio(excess, scale + unmade, np.inf if excess else 0))
    return Gaps(route, off, edit, scale)


def _unwanted(demand: Demand, trips: Floats, cost: Floats) -> Floats:
    """The trips by which each market is off its demand curve."""
    off = np.abs(demand.response(trips, cost) - trips)
    flat = demand.logit | demand.rewritten.markets if demand.rewritten else demand.logit
    if not flat.any():
        return off
    # On a flat stretch any number of trips will do, and it is the cost that must be right.
    worth = demand.worth(trips)
    by_cost = np.maximum(demand.potential, trips) * ratio(
        np.abs(worth - cost), np.abs(cost), np.inf
    )
    return np.where(flat, np.minimum(off, by_cost), off)
