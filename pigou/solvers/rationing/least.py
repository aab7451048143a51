"""Finds the least charges where a range of them would hold the limits.

That happens where a limit is met exactly over a range of tolls: by all of one class, say, or by an
empty link. With the limits eased a little, only the least tolls of that range hold them.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pigou.data.network.flows import Flows
from pigou.results.network.result import Answer
from pigou.solvers.rationing.prices import Prices

MARGINS = (1e-3, 1e-6)
# Flow below this share of the limits shows no driver to be indifferent.
STRAGGLERS = 1e-5


def are_pinned(prices: Prices, flows: Flows) -> bool:
    """Whether the charges cannot fall without some indifferent driver changing their trip."""
    problem, rationing, paths = prices.problem, prices.rationing, flows.paths
    worst = prices.clearing.worst(prices.clearing.excess(flows.class_flow))
    free = np.flatnonzero((prices.amounts > prices.lower + 1e-7 * prices.large) & (worst < 1e-6))
    if paths is None or not len(free):
        return True
    size = prices.clearing.worst(prices.clearing.sizes(flows.class_flow))[free]
    market, demand = paths.market, problem.demand
    choosing = (np.diff(paths.first_path) > 1) | demand.elastic
    few = STRAGGLERS * min(size.min(), demand.potential.mean())
    used = np.flatnonzero(choosing[market] & (paths.share * flows.trips[market] > few))
    market = market[used]
    paid = paths.select(used, market, len(demand)).incidence(problem) @ rationing.levy[free].T
    later = np.flatnonzero(np.diff(market, prepend=-1) == 0)
    # Each row is a change in the charges that some driver would notice.
    noticed = sparse.vstack([paid[later] - paid[later - 1], paid[demand.elastic[market]]])
    noticed.data[np.abs(noticed.data) < 1e-12 * np.abs(paid.data).max(initial=0)] = 0
    gram = (noticed.T @ noticed).toarray()
    # A change that nobody notices does no harm if it leaves the revenue as it is.
    unexplained = size - gram @ np.linalg.lstsq(gram, size, rcond=1e-11)[0]
    return bool(np.abs(unexplained).max() <= 1e-6 * size.max())


def lower_to_least(prices: Prices, settle: Callable[[], Answer | None]) -> Answer | None:
    """`settle` solves for the prices as they are set. It returns None if it falls short."""
    found = []
    try:
        for prices.margin in MARGINS:
            if settle() is None:
                return None
            found.append(prices.amounts)
        # What is left of the margin is worth a thousandth of the last change.
        rise = 0.01 * np.abs(found[1] - found[0]).max() + 1e-7 * prices.large
        prices.ceiling, prices.margin = np.minimum(prices.ceiling, found[1] + rise), 0.0
        return settle()
    finally:
        prices.ceiling, prices.margin = prices.rationing.upper, 0.0
