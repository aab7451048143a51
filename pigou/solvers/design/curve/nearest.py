"""Quick searches for a toll curve with a small deviation."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pigou.data.arrays import Floats, sums
from pigou.routing.eligible import Eligible
from pigou.solvers.run import Run

# The search ends when this many tries in a row, for each level, have failed.
PATIENCE_PER_LEVEL = 60


def flows_under(eligible: Eligible, tolls: Floats, run: Run) -> Floats:
    """The path flows with the least deviation, on the paths that are cheapest under a curve."""
    usable = np.flatnonzero(np.abs(eligible.excess_costs(tolls)[0]) <= eligible.tie)
    served, row = np.unique(eligible.market[usable], return_inverse=True)
    links = sparse.eye_array(len(eligible.target))
    demand = sparse.csr_array(
        (np.ones(len(usable)), (row, np.arange(len(usable)))), shape=(len(served), len(usable))
    )
    unit = float(eligible.trips.mean()) or 1.0
    found = linprog(
        np.append(np.zeros(len(usable)), np.ones(2 * links.shape[0])),
        A_eq=sparse.block_array([[eligible.load[usable].T, -links, links], [demand, None, None]]),
        b_eq=np.append(eligible.target, eligible.trips[served]) / unit,
        options={"time_limit": run.seconds_left / 2, "primal_feasibility_tolerance": 1e-10},
    )
    flow = np.zeros(len(eligible.market))
    even = (eligible.trips[served] / np.bincount(row))[row]
    flow[usable] = even if found.status else unit * found.x[: len(usable)]
    return flow


def best_share(miss: Callable[[float], float], run: Run) -> float:
    """The multiple of a curve that misses the least; of equals, the smallest.

    The models hold costs at the optimum's, so they overstate how far a toll moves drivers.
    """
    tried = {0.0: miss(0.0)}

    def best() -> float:
        return min(tried, key=lambda share: (tried[share], share))

    for step in (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32):
        around = np.arange(0, 1 + step, step) if step >= 1 / 4 else best() + np.array([-step, step])
        for share in around.tolist():
            if share > 0 and share not in tried and run.seconds_left:
                tried[share] = miss(share)
    return best() if np.isfinite(tried[best()]) else 1.0


def search_tolls(eligible: Eligible, run: Run, seconds: float) -> Floats:
    """Seeded hill climbing: change the curve's rise over a run of levels; keep what is no worse."""
    floor, levels = eligible.least_tolls, len(eligible.low)
    first, market = eligible.paths.first_path[:-1], eligible.market
    load = sparse.csr_array(eligible.load.T)

    def deviation(rises: Floats) -> float:
        """With each market split evenly over its cheapest paths."""
        cheapest = eligible.excess_costs(np.maximum(np.cumsum(rises), floor))[0] <= eligible.tie
        each = eligible.trips / np.maximum(sums(market, cheapest, len(first)), 1)
        return float(np.abs(load @ (cheapest * each[market]) - eligible.target).sum())

    if levels < 2:
        return floor
    steps = np.diff(eligible.low, prepend=eligible.low[0])
    rate = eligible.cost.mean() / eligible.low.mean()
    rises = min((steps * rate * share for share in np.linspace(0, 2, 41)), key=deviation)
    least, random, failed = deviation(rises), np.random.default_rng(0), 0
    stop = run.seconds + min(seconds, run.seconds_left / 2)
    while failed < PATIENCE_PER_LEVEL * levels and run.seconds < stop:
        start = random.integers(levels)
        part = slice(start, start + int(levels ** random.random()))
        trial = rises.copy()
        change = steps[part] * rate * random.normal() * 10 ** random.uniform(-1.5, 0.5)
        trial[part] = np.maximum(trial[part] + change, 0)
        tried = deviation(trial)
        failed = 0 if tried < least else failed + 1
        if tried <= least:
            rises, least = trial, tried
        run.show(f"searching for the nearest curve, deviation {least:,.6g}")
    return np.maximum(np.cumsum(rises), floor)
