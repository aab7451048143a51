"""Steps toward the logit shares, one market after another."""

import math
from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.data.network.logit.routes import SHARPEST
from pigou.routing.compiled import index, kernel_in_place
from pigou.routing.logit.split import logit_split
from pigou.solvers.paths.moves import Move, Vehicle, make, measure, plan_growth, plan_switch
from pigou.solvers.paths.rows import NO_COLUMN, path_price
from pigou.solvers.paths.sweeps import Markets, adjust_trips, is_elastic

# A market whose own congestion cuts its step below this is also balanced pair by pair.
STIFF = 0.6
TINY, ROUNDING = 1e-300, 1e-16


class Choice(NamedTuple):
    """A block's logit choice."""

    scale: float
    constant: Floats  # by path: its toll bias and the cost of its overlap
    cost: Floats  # working space for one market's paths
    change: Floats


@kernel_in_place
def sweep_logit(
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
    choice: Choice,
) -> None:
    """As `sweep`, with `trip_cost` for each trip that is on the wrong path."""
    first_path, _, _, share = paths
    for market in chosen:
        first, stop = first_path[market], first_path[market + 1]
        trips, off = markets.trips[first_market + market], 0.0
        if stop - first > 1:
            off = trips * _aim(links, vehicle, paths, fixed_cost, first, stop, choice)
            if _step(links, vehicle, paths, first, stop, trips, move, choice) < STIFF:
                _step_in_pairs(links, vehicle, paths, fixed_cost, first, stop, trips, move, choice)
        if is_elastic(markets, first_market + market):
            fixed = 0.0
            for path in range(first, stop):
                liking = math.log(max(share[path], TINY)) / choice.scale
                fixed += share[path] * (fixed_cost[path] + choice.constant[path] + liking)
            size = plan_growth(paths, market, move)
            off += adjust_trips(
                links, vehicle, markets, first_market + market, fixed, 0.0, move, size
            )
        excess[market] = trip_cost * off


@kernel_in_place
def _aim(
    links: np.ndarray,
    vehicle: Vehicle,
    paths: PathSet,
    fixed_cost: Floats,
    first: int,
    stop: int,
    choice: Choice,
) -> float:
    """Note each path's change to its logit share. Returns `LogitRoutes.distance`."""
    scale, constant, costs, change = choice
    least = np.inf
    for path in range(index(first), index(stop)):
        cost = fixed_cost[path] + constant[path] + path_price(vehicle.edits, paths, path)
        for place in range(index(paths.first_link[path]), index(paths.first_link[path + 1])):
            link = links[index(paths.links[place])]
            cost += link.time
            if vehicle.toll_weight:
                cost += vehicle.toll_weight * link.toll
        costs[path - first], least = cost, min(least, cost)
    total = distance = 0.0
    for number in range(stop - first):
        change[number] = math.exp(scale * (least - costs[number]))
        total += change[number]
    logsum = least - math.log(total) / scale
    for number in range(stop - first):
        wanted, now = change[number] / total, paths.share[first + number]
        change[number] = wanted - now
        off = abs(wanted - now)
        if scale * logsum > 10 * SHARPEST:
            error = abs(costs[number] + math.log(max(now, TINY)) / scale - logsum) / logsum
            off = min(off, SHARPEST * max(now, wanted) * error)
        distance += off
    return distance


@kernel_in_place
def _step(
    links: np.ndarray,
    vehicle: Vehicle,
    paths: PathSet,
    first: int,
    stop: int,
    trips: float,
    move: Move,
    choice: Choice,
) -> float:
    """Move all paths toward their logit shares. Returns the fraction of the way.

    The entropy's least curvature along the way, against the links', gives a step that cannot
    overshoot.
    """
    _, first_link, path_links, share = paths
    link, weight, tally = move
    gain, size = 0.0, 0
    for path in range(index(first), index(stop)):
        change = choice.change[path - first]
        if abs(change) > ROUNDING**2:
            gain += change * change / max(share[path], share[path] + change)
            for place in range(index(first_link[path]), index(first_link[path + 1])):
                at = index(path_links[place])
                before = tally[at]
                if size < len(link):
                    link[size] = at
                size += before == 0
                tally[at] = (before + change) or TINY
    if not gain:
        return 1.0
    listed, size = size, 0
    for place in range(listed):
        at = index(link[place])
        link[size], weight[size], tally[at] = at, tally[at], 0.0
        size += abs(weight[size]) > ROUNDING
    gain /= choice.scale
    slope = measure(links, vehicle, move, size, NO_COLUMN)[1]
    step = gain / (gain + slope * trips)
    step *= make(links, vehicle, move, size, step * trips, slope, gain / 2, NO_COLUMN)
    for path in range(first, stop):
        share[path] = max(share[path] + step * choice.change[path - first], 0.0)
    return step


@kernel_in_place
def _step_in_pairs(
    links: np.ndarray,
    vehicle: Vehicle,
    paths: PathSet,
    fixed_cost: Floats,
    first: int,
    stop: int,
    trips: float,
    move: Move,
    choice: Choice,
) -> None:
    """Give each path and the busiest one their logit shares of what the two carry."""
    share, constant, main = paths.share, choice.constant, first
    for path in range(first, stop):
        main = path if share[path] > share[main] else main
    for path in range(first, stop):
        both = share[path] + share[main]
        if path == main or max(share[path], choice.change[path - first]) < ROUNDING**2:
            continue
        size = plan_switch(paths, path, main, move)
        dearer_by, slope = measure(links, vehicle, move, size, NO_COLUMN)
        dearer_by += fixed_cost[path] + constant[path] - fixed_cost[main] - constant[main]
        new, gain = logit_split(share[path] / both, choice.scale, -dearer_by, slope * trips * both)
        step = new * both - share[path]
        step *= make(links, vehicle, move, size, step * trips, slope, abs(gain) / 2, NO_COLUMN)
        share[path] += step
        share[main] = max(share[main] - step, 0.0)
        main = path if share[path] > share[main] else main
