"""The definition of the relative gap."""

from typing import Any

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.data.network.problem import NetworkProblem


def total_cost(
    problem: NetworkProblem, class_flow: Floats, link_cost: Floats, toll_time: Any
) -> float:
    """What drivers bear, weighted by car equivalents."""
    on_links = np.einsum("k,kpl,kpl", problem.pce, class_flow, link_cost)
    return float(on_links + (0 if problem.is_additive else np.sum(problem.market_pce * toll_time)))


def relative_gap(
    problem: NetworkProblem,
    total_cost: float,
    trips: Floats,
    least: Floats,
    trip_price: Floats | float = 0.0,
    scale: float | None = None,
) -> tuple[float, float]:
    """The route gap and the demand gap, each non-negative and zero only at equilibrium.

    `total_cost` is what drivers bear, weighted by car equivalents, and `least` is each market's
    least cost; `trip_price` adds to it whatever the route. The route gap is relative to `scale`,
    by default the total cost, plus the cost of the trips not made, so that it stays meaningful
    when nearly everyone is priced out.
    """
    demand, pce = problem.demand, problem.market_pce
    excess = abs(total_cost - np.sum(pce * trips * least))
    unmade = off = 0.0
    if demand.elastic.any() or not np.array_equal(trips, demand.potential):
        wanted = demand.response(trips, least + trip_price)
        unmade = np.sum(pce * np.maximum(demand.potential - trips, 0) * np.abs(least))
        off = float(ratio(np.sum(pce * np.abs(wanted - trips)), np.sum(pce * demand.potential), 0))
    route = ratio(
        excess, (total_cost if scale is None else scale) + unmade, np.inf if excess else 0
    )
    return float(route), off
