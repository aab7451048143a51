"""The two stages of gradient projection where the value of time is distributed.

Paths take their market's drivers in order of falling toll. One stage moves the boundaries between
neighbouring paths at fixed demand, and the other moves demand at fixed boundaries.
"""

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.data.network.value_of_time import Distributions
from pigou.routing.compiled import kernel_in_place
from pigou.routing.value_of_time import partial_mean, quantile, share_below
from pigou.solvers.paths.moves import Move, Vehicle, make, measure, plan_growth, plan_switch
from pigou.solvers.paths.rows import NO_COLUMN
from pigou.solvers.paths.sweeps import Markets, adjust_trips, is_elastic

MOST_STEPS = 60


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
) -> None:
    """`sweep`, given each path's toll and the paths' order by falling toll."""
    first_path, _, _, share = paths
    for market in chosen:
        first, stop = first_path[market], first_path[market + 1]
        bins = distributions.bins[distributions.first_bin[market] : distributions.stop_bin[market]]
        trips = markets.trips[first_market + market]
        off = ahead = 0.0
        previous = -1  # the last used path so far, which has `ahead` before it
        for place in range(first, stop if stop - first > 1 else first):
            path = order[place]
            if previous >= 0:
                off += _move_boundary(
                    links,
                    vehicle,
                    paths,
                    fixed_cost,
                    toll,
                    bins,
                    previous,
                    path,
                    ahead,
                    trips,
                    move,
                )
            boundary = ahead + (share[previous] if previous >= 0 else 0.0)
            if share[path] == 0:
                following = place + 1
                while following < stop and share[order[following]] == 0:
                    following += 1
                if following < stop:
                    off += _move_boundary(
                        links,
                        vehicle,
                        paths,
                        fixed_cost,
                        toll,
                        bins,
                        path,
                        order[following],
                        boundary,
                        trips,
                        move,
                    )
            if share[path] > 0:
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


@kernel_in_place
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
    available = -share[dear] if loss > 0 else share[cheap]
    if loss == 0 or available == 0:
        return 0.0

    furthest = quantile(bins, boundary + available)
    last_loss = slower_by + extra * furthest
    if last_loss * loss >= 0:
        excess = (loss + last_loss) / 2 * available
    else:
        excess = loss / 2 * (share_below(bins, -slower_by / extra)[0] - boundary)
    rise = slope * trips
    if (last_loss + rise * available) * loss >= 0:
        step = available
    elif extra * abs(furthest - weight) <= 1e-9 * rise * abs(available):
        step = -loss / rise
    else:
        step = _indifferent(bins, slower_by, rise, extra, boundary, weight, furthest) - boundary
    step = min(max(step, -share[dear]), share[cheap])
    step *= make(links, vehicle, move, size, step * trips, slope, abs(loss) / 2, NO_COLUMN)
    share[dear] += step
    share[cheap] -= step
    return abs(excess) * trips


@kernel_in_place
def _indifferent(
    bins: np.ndarray,
    slower_by: float,
    rise: float,
    extra: float,
    boundary: float,
    weight: float,
    furthest: float,
) -> float:
    """The share at which the two paths cost the same, with their times linearised.

    Newton's method within a bracket, on the weight, in which empty bins leave no jump.
    """
    low, high = min(weight, furthest), max(weight, furthest)
    below = boundary
    for _ in range(MOST_STEPS):
        below, density = share_below(bins, weight)
        loss = slower_by + rise * (below - boundary) + extra * weight
        low, high = (low, weight) if loss > 0 else (weight, high)
        step = -loss / (rise * density + extra)
        if abs(step) <= 1e-7 * weight and low <= weight + step <= high:
            return below + density * step
        weight = weight + step if low < weight + step < high else (low + high) / 2
    return below
