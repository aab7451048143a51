"""The two stages of gradient projection where the value of time is distributed.

Paths take their market's drivers in order of falling toll. One stage moves the boundaries between
neighbouring paths at fixed demand, and the other moves demand at fixed boundaries.
"""

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.data.network.value_of_time import EVEN_WEIGHT, Distributions
from pigou.routing.compiled import kernel_in_place, kernel_inline
from pigou.routing.value_of_time import partial_mean, quantile, share_below
from pigou.solvers.paths.moves import Move, Vehicle, make, measure, plan_growth, plan_switch
from pigou.solvers.paths.rows import NO_COLUMN
from pigou.solvers.paths.sweeps import Markets, adjust_trips, is_elastic

MOST_STEPS = 60
# A step that leaves less than this share on a path empties it.
ROUNDING = 1e-15


@kernel_in_place
def sweep_boundaries(
    links: np.ndarray,
    vehicle: Vehicle,
    paths: PathSet,
    fixed_cost: Floats,
    markets: Markets,
    first_market: int,
    chosen: Ints,
    trip_cost: float,
    move: Move,
    excess: Floats,
    distributions: Distributions,
    toll: Floats,
    order: Ints,
    routes: bool,
) -> None:
    """`sweep`, given each path's toll and the paths' order by falling toll.

    Without `routes`, boundaries move only in markets that have no trips.
    """
    first_path, _, _, share = paths
    for market in chosen:
        first, stop = first_path[market], first_path[market + 1]
        bins = distributions.bins[distributions.first_bin[market] : distributions.stop_bin[market]]
        trips = markets.trips[first_market + market]
        off = ahead = 0.0
        previous = -1  # the last used path so far, which has `ahead` before it
        for turn in range(2 * first, 2 * stop if stop - first > 1 and (routes or not trips) else 0):
            # Each path meets the last used one. If it is still empty, it then meets the next.
            place, again = turn // 2, turn % 2
            path, boundary = order[place], ahead + (share[previous] if previous >= 0 else 0.0)
            dear, cheap, before = previous, path, ahead
            if again:
                following = place + 1 if share[path] == 0 else stop
                while following < stop and share[order[following]] == 0:
                    following += 1
                dear, cheap = (path, order[following]) if following < stop else (-1, -1)
                before = boundary
            if dear >= 0:
                given = links, vehicle, paths, fixed_cost, toll, bins
                off += _move_boundary(*given, dear, cheap, before, trips, move)
            if again and share[path] > 0:
                previous, ahead = path, boundary
        if is_elastic(markets, first_market + market):
            fixed = served = weight_sum = 0.0
            for place in range(first, stop):
                path = order[place]
                if share[path] > 0:
                    served += share[path]
                    before, weight_sum = weight_sum, partial_mean(bins, served, 1)
                    fixed += share[path] * fixed_cost[path] + toll[path] * (weight_sum - before)
            size = plan_growth(paths, market, move)
            off += trip_cost * adjust_trips(
                links, vehicle, markets, first_market + market, fixed, 0.0, move, size
            )
        excess[market] = off


@kernel_inline
def _move_boundary(
    links: np.ndarray,
    vehicle: Vehicle,
    paths: PathSet,
    fixed_cost: Floats,
    toll: Floats,
    bins: np.ndarray,
    dear: int,
    cheap: int,
    ahead: float,
    trips: float,
    move: Move,
) -> float:
    """Move the boundary to the driver who minds neither path. Returns the excess cost before."""
    share = paths.share
    size = plan_switch(paths, dear, cheap, move)
    slower_by, slope = measure(links, vehicle, move, size, NO_COLUMN)
    slower_by += fixed_cost[dear] - fixed_cost[cheap]
    extra, boundary = toll[dear] - toll[cheap], ahead + share[dear]
    weight = quantile(bins, boundary)
    loss = slower_by + extra * weight
    if loss == 0 or (share[dear] if loss > 0 else share[cheap]) == 0:
        return 0.0

    lowest, highest = -share[dear], share[cheap]
    wanted = _indifferent(bins, slower_by, 0.0, extra, boundary, weight)
    step = min(max(wanted, lowest), highest)
    last_loss = slower_by + extra * quantile(bins, boundary + step) if step != wanted else 0.0
    excess = abs((loss + last_loss) / 2 * step)

    step = _indifferent(bins, slower_by, slope * trips, extra, boundary, weight)
    if step < 0:
        step = step if step > lowest + ROUNDING else lowest
    elif step > 0:
        step = step if step < highest - ROUNDING else highest
    else:
        return excess * trips
    step *= make(links, vehicle, move, size, step * trips, slope, abs(loss) / 2, NO_COLUMN)
    share[dear] += step
    share[cheap] -= step
    return excess * trips


@kernel_in_place
def _indifferent(
    bins: np.ndarray, slower_by: float, rise: float, extra: float, boundary: float, weight: float
) -> float:
    """How far the boundary, now at `weight`, must move for the two paths to cost the same.

    Their difference in time rises by `rise` with the share that moves.
    """
    if extra == 0:
        return -slower_by / rise
    start = -boundary
    for place in range(len(bins)):
        part = bins[place]
        if part.share > 0 and slower_by + rise * (start + part.share) + extra * part.high > 0:
            if slower_by + rise * start + extra * part.low >= 0:
                return start if start > -boundary else -np.inf
            if part.form == EVEN_WEIGHT:
                steepness = extra * (part.high - part.low) / part.share
                return (steepness * start - slower_by - extra * part.low) / (rise + steepness)
            return _within(bins[place : place + 1], slower_by, rise, extra, start, weight)
        start += part.share
    return np.inf


@kernel_in_place
def _within(
    part: np.ndarray, slower_by: float, rise: float, extra: float, start: float, weight: float
) -> float:
    """`_indifferent` in the one bin that starts at `start`, by Newton's method on the weight."""
    low, high, moved = part[0].low, part[0].high, start
    weight = min(max(weight if rise else -slower_by / extra, low), high)
    for _ in range(MOST_STEPS):
        below, density = share_below(part, weight)
        moved = start + below
        loss = slower_by + rise * moved + extra * weight
        low, high = (low, weight) if loss > 0 else (weight, high)
        step = -loss / (rise * density + extra)
        if abs(step) <= 1e-8 * weight and low <= weight + step <= high:
            return moved + density * step
        weight = weight + step if low < weight + step < high else (low + high) / 2
    return moved
