"""Gradient projection steps where paths pay an attribute toll."""

import math
from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.attribute_toll import Curve
from pigou.data.network.flows import PathSet
from pigou.routing.attribute_toll import toll_at
from pigou.routing.compiled import kernel_in_place
from pigou.solvers.paths.moves import Move, Vehicle, make, measure, plan_growth, plan_switch
from pigou.solvers.paths.rows import NO_COLUMN, path_price
from pigou.solvers.paths.sweeps import Markets, adjust_trips, is_elastic

MOST_HALVINGS = 30


class FlowDependentToll(NamedTuple):
    """A toll on an attribute that follows the links' times. See `AttributeToll`."""

    factor: Floats
    pace: Floats
    curve: Curve
    weight: float


@kernel_in_place
def _path_cost(
    links: np.ndarray, paths: PathSet, path: int, attribute_toll: FlowDependentToll
) -> tuple[float, float, float]:
    """A path's time, its toll as time, and that toll's rise with the attribute."""
    time = amount = 0.0
    for place in range(paths.first_link[path], paths.first_link[path + 1]):
        link = paths.links[place]
        here = links[link].time
        time += here
        if here > 0:
            amount += (
                attribute_toll.factor[link] * here * math.exp(attribute_toll.pace[link] / here)
            )
    toll, slope = toll_at(attribute_toll.curve, amount)
    paid = attribute_toll.weight if paths.first_link[path + 1] > paths.first_link[path] else 0.0
    return time, paid * toll, paid * slope


@kernel_in_place
def _amount_rise(
    links: np.ndarray, vehicle: Vehicle, attribute_toll: FlowDependentToll, move: Move, size: int
) -> float:
    """Like the slope from `measure`, for the attribute."""
    rise = 0.0
    for place in range(size):
        link = move.link[place]
        if links[link].time > 0:
            exponent = attribute_toll.pace[link] / links[link].time
            per_time = attribute_toll.factor[link] * math.exp(exponent) * abs(1 - exponent)
            rise += move.weight[place] ** 2 * per_time * links[link].slope
    return rise * vehicle.pce


@kernel_in_place
def sweep_attribute_tolls(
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
    attribute_toll: FlowDependentToll,
) -> None:
    """`sweep`, with attribute tolls that change as flow moves."""
    first_path, _, _, share = paths
    for market in chosen:
        first, stop = first_path[market], first_path[market + 1]
        trips = markets.trips[first_market + market]
        best, least, off = first, np.inf, 0.0
        for path in range(first, stop):
            time, toll_time, _ = _path_cost(links, paths, path, attribute_toll)
            cost = time + toll_time + fixed_cost[path] + path_price(vehicle.edits, paths, path)
            if cost < least:
                best, least = path, cost
        for path in range(first, stop):
            if path != best and share[path] > 0:
                off += _switch(
                    links, vehicle, paths, fixed_cost, attribute_toll, best, path, trips, move
                )
        if is_elastic(markets, first_market + market):
            fixed = steepness = 0.0
            for path in range(first, stop):
                _, toll_time, slope = _path_cost(links, paths, path, attribute_toll)
                fixed += share[path] * (fixed_cost[path] + toll_time)
                steepness += share[path] * slope
            size = plan_growth(paths, market, move)
            rise = steepness * _amount_rise(links, vehicle, attribute_toll, move, size)
            off += trip_cost * adjust_trips(
                links, vehicle, markets, first_market + market, fixed, rise, move, size
            )
        excess[market] = off


@kernel_in_place
def _saving(
    links: np.ndarray,
    vehicle: Vehicle,
    paths: PathSet,
    fixed_cost: Floats,
    attribute_toll: FlowDependentToll,
    best: int,
    path: int,
) -> tuple[float, float]:
    """How much cheaper the best path is, and the steeper of the two attribute tolls."""
    time, toll_time, slope = _path_cost(links, paths, path, attribute_toll)
    best_time, best_toll_time, best_slope = _path_cost(links, paths, best, attribute_toll)
    saving = time - best_time + toll_time - best_toll_time + fixed_cost[path] - fixed_cost[best]
    saving += path_price(vehicle.edits, paths, path) - path_price(vehicle.edits, paths, best)
    return saving, max(slope, best_slope)


@kernel_in_place
def _switch(
    links: np.ndarray,
    vehicle: Vehicle,
    paths: PathSet,
    fixed_cost: Floats,
    attribute_toll: FlowDependentToll,
    best: int,
    path: int,
    trips: float,
    move: Move,
) -> float:
    """A Newton step from a path to the best one, halved while a kink makes it overshoot."""
    share = paths.share
    saving, steepness = _saving(links, vehicle, paths, fixed_cost, attribute_toll, best, path)
    if saving <= 0:
        return 0.0
    size = plan_switch(paths, best, path, move)
    slope = measure(links, vehicle, move, size, NO_COLUMN)[1]
    rise = slope + steepness * _amount_rise(links, vehicle, attribute_toll, move, size)
    available = share[path]
    step = min(available, saving / (rise * trips))
    step *= make(links, vehicle, move, size, step * trips, slope, saving / 2, NO_COLUMN)
    for _ in range(MOST_HALVINGS):
        if (
            _saving(links, vehicle, paths, fixed_cost, attribute_toll, best, path)[0]
            >= -saving / 2 - 1e-13
        ):
            break
        step /= 2
        make(links, vehicle, move, size, -step * trips, slope, np.inf, NO_COLUMN)
    share[best] += step
    share[path] -= step
    return saving * available * trips
