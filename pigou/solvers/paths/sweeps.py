"""Gradient projection steps, one market after another."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, ratio
from pigou.data.network.demand import Demand
from pigou.data.network.flows import PathSet
from pigou.data.network.logit.modes import log_odds
from pigou.routing.compiled import index, kernel_in_place, kernel_inline
from pigou.routing.logit.split import logit_split
from pigou.solvers.paths.moves import Move, Vehicle, make, measure, plan_growth, plan_switch
from pigou.solvers.paths.rows import NO_COLUMN, market_column, path_price

# Exponential demand is kept above this share of its potential, so that it can recover.
LEAST_SHARE = 1e-100
# A line is no flatter than this share of the mean cost over the potential.
FLATTEST = 1e-6


class Markets(NamedTuple):
    """Every market's trips and demand function. The last three arrays hold the inverse slopes."""

    trips: Floats
    potential: Floats
    decay: Floats
    mode_scale: Floats
    mode_cost: Floats
    first_term: Ints
    term_market: Ints
    term_slope: Floats

    @classmethod
    def of(cls, demand: Demand, trips: Floats, cost: Floats) -> "Markets":
        """A rewritten curve becomes the straight line to the trips that are wanted at `cost`, or
        the logit curve if there is another mode.
        """
        inverse, potential, decay = demand.inverse_slopes, demand.potential, demand.decay
        mode = demand.other_mode
        modes = (mode.scale, mode.cost) if mode else (np.zeros(len(trips)),) * 2
        if demand.rewritten:
            own, worth = demand.rewritten.markets, demand.worth(trips)
            wanted = demand.response(trips, cost)
            far = np.abs(wanted - trips) > 1e-6 * trips
            chord = ratio(worth - demand.rewritten.worth(trips, wanted), wanted - trips)
            slope = np.where(far & (wanted > 0), chord, -demand.worth_jacobian(trips).diagonal())
            slope = np.fmax(slope, FLATTEST * ratio(np.abs(cost).mean() or 1, potential, 1))
            # Where a curve is flat or rises, a step may at most double the trips.
            slope = np.fmax(slope, ratio(worth - cost, np.maximum(trips, potential), 0))
            if (at := own & demand.logit).any():
                modes, own = (modes[0].copy(), modes[1].copy()), own & ~at
                given = potential, trips, worth, slope, np.where(far, wanted, trips)
                modes[0][at], modes[1][at] = _logit_through(*(each[at] for each in given))
            kept = sparse.diags_array(1.0 * ~own) @ inverse
            inverse = sparse.csr_array(kept + sparse.diags_array(own * slope))
            inverse.eliminate_zeros()
            potential, decay = np.where(own, trips + worth / slope, potential), ~own * decay
        terms = inverse.indptr.astype(np.int64), inverse.indices.astype(np.int64), inverse.data
        return cls(trips, potential, decay, *modes, *terms)

    @classmethod
    def fixed(cls, trips: Floats) -> "Markets":
        terms = np.zeros(len(trips) + 1, np.int64), np.empty(0, np.int64), np.empty(0)
        none = np.zeros(len(trips))
        return cls(trips, trips, none, none, none, *terms)


def _logit_through(
    travellers: Floats, trips: Floats, worth: Floats, slope: Floats, wanted: Floats
) -> tuple[Floats, Floats]:
    """The scale and the other cost of the curve that meets a line at `trips` and at `wanted`."""
    odds = log_odds(trips, travellers)
    chord = ratio(log_odds(wanted, travellers) - odds, wanted - trips, 0)
    scale = np.where(chord > 0, chord, (2 + 2 * np.cosh(odds)) / travellers) / slope
    return scale, worth + odds / scale


@kernel_in_place
def sweep(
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
    routes: bool,
) -> None:
    """Step the chosen markets of a block toward equilibrium, and note how far off each was.

    `excess` is in units of total cost, with `trip_cost` for each trip too many or too few.
    Without `routes`, only markets that have no trips change their paths.
    """
    first_path, _, _, share = paths
    for market in chosen:
        first, stop = first_path[market], first_path[market + 1]
        trips = markets.trips[first_market + market]
        off = 0.0
        if stop - first > 1 and (routes or not trips):
            best = (
                first
                if stop - first == 2
                else _cheapest(links, vehicle, paths, fixed_cost, first, stop)
            )
            for path in range(first, stop):
                if path != best and (share[path] > 0 or stop - first == 2):
                    off += _switch(links, vehicle, paths, fixed_cost, best, path, trips, move)
        if is_elastic(markets, first_market + market):
            fixed = 0.0
            for path in range(first, stop):
                fixed += share[path] * fixed_cost[path]
            size = plan_growth(paths, market, move)
            off += trip_cost * adjust_trips(
                links, vehicle, markets, first_market + market, fixed, 0.0, move, size
            )
        excess[market] = off


@kernel_inline
def _cheapest(
    links: np.ndarray, vehicle: Vehicle, paths: PathSet, fixed_cost: Floats, first: int, stop: int
) -> int:
    best, least = first, np.inf
    for path in range(first, stop):
        cost = fixed_cost[path] + path_price(vehicle.edits, paths, path)
        for place in range(paths.first_link[path], paths.first_link[path + 1]):
            link = links[index(paths.links[place])]
            cost += link.time
            if vehicle.toll_weight:
                cost += vehicle.toll_weight * link.toll
        if cost < least:
            best, least = path, cost
    return best


@kernel_inline
def _switch(
    links: np.ndarray,
    vehicle: Vehicle,
    paths: PathSet,
    fixed_cost: Floats,
    one: int,
    other: int,
    trips: float,
    move: Move,
) -> float:
    """A Newton step that evens out the costs of two paths. Returns their excess cost before it."""
    share = paths.share
    size = plan_switch(paths, one, other, move)
    dearer_by, slope = measure(links, vehicle, move, size, NO_COLUMN)
    dearer_by += fixed_cost[one] - fixed_cost[other]
    available = share[one] if dearer_by > 0 else share[other]
    if dearer_by == 0 or available == 0:
        return 0.0
    gain = abs(dearer_by)
    step = -math.copysign(min(available, gain / (slope * trips)), dearer_by)
    step *= make(links, vehicle, move, size, step * trips, slope, gain / 2, NO_COLUMN)
    share[one] += step
    share[other] -= step
    return gain * available * trips


@kernel_inline
def is_elastic(markets: Markets, market: int) -> bool:
    is_linear = markets.first_term[market + 1] > markets.first_term[market]
    return is_linear or markets.decay[market] > 0 or markets.mode_scale[market] > 0


@kernel_in_place
def choose_mode(
    markets: Markets, market: int, cost: float, slope: float
) -> tuple[float, float, float]:
    """The car trips at which the logit curve meets a cost that rises by `slope` with each.

    Also what the last trip gains now, and about how many trips are too many or too few at `cost`.
    """
    travellers, scale = markets.potential[market], markets.mode_scale[market]
    now, saving = markets.trips[market] / travellers, markets.mode_cost[market] - cost
    share, surplus = logit_split(now, scale, saving, slope * travellers)
    # As in the certificate, a flat curve is judged by the cost.
    off = abs(share - now) * (1 + scale * slope * travellers * share * (1 - share))
    off = min(off, abs(surplus) / max(abs(cost), 1e-300))
    return travellers * share, surplus, travellers * off


@kernel_inline
def adjust_trips(
    links: np.ndarray,
    vehicle: Vehicle,
    markets: Markets,
    market: int,
    other_cost: float,
    other_slope: float,
    move: Move,
    size: int,
) -> float:
    """A Newton step toward the trips that the market wants. Returns how many it was off by.

    `other_cost` is what a trip costs besides link times and marginal tolls.
    """
    trips, potential, decay = (
        markets.trips[market],
        markets.potential[market],
        markets.decay[market],
    )
    column = market_column(vehicle.edits, market)
    cost, slope = measure(links, vehicle, move, size, column)
    cost += other_cost
    if decay > 0:
        # Stepping in the logarithm keeps the trips positive.
        surplus = math.log(potential / trips) / decay - cost
        off = abs(potential * math.exp(-decay * cost) - trips)
        new = trips * math.exp(surplus / ((slope + other_slope) * trips + 1 / decay))
        most = potential if cost >= 0 else max(potential, 2 * trips)  # a floor may pay drivers
        new = max(min(new, most), LEAST_SHARE * potential)
    elif markets.mode_scale[market] > 0:
        new, surplus, off = choose_mode(markets, market, cost, slope + other_slope)
    else:
        surplus, own = -cost, 0.0
        for term in range(markets.first_term[market], markets.first_term[market + 1]):
            other = markets.term_market[term]
            surplus += markets.term_slope[term] * (markets.potential[other] - markets.trips[other])
            if other == market:
                own = markets.term_slope[term]
        off = abs(max(surplus / own, -trips))
        new = max(trips + surplus / (slope + other_slope + own), 0.0)
    if new != trips:
        fraction = make(links, vehicle, move, size, new - trips, slope, abs(surplus) / 2, column)
        markets.trips[market] = new if fraction == 1 else trips + fraction * (new - trips)
    return off
