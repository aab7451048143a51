"""Moves at once all the boundaries that lie between the same two stretches of road.

When the stretches' tolls are nearly equal, markets that take turns undo each other's steps, and
creep toward equilibrium. Together they have one indifferent weight, which one equation gives.
"""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.data.network.value_of_time import Distributions
from pigou.routing.compiled import kernel
from pigou.routing.value_of_time import quantile, share_below
from pigou.solvers.paths.moves import Move, Vehicle, make, measure, plan_switch
from pigou.solvers.paths.rows import NO_COLUMN

PASSES, MOST_STEPS = 2, 80


class Boundaries(NamedTuple):
    """Boundaries between used paths, in groups whose paths differ by the same links."""

    first: Ints  # by group
    market: Ints
    dear: Ints
    cheap: Ints
    position: Floats  # the share of drivers before the boundary


def move_shared_boundaries(
    links: np.ndarray,
    vehicle: Vehicle,
    paths: PathSet,
    fixed_cost: Floats,
    trips: Floats,
    move: Move,
    distributions: Distributions,
    toll: Floats,
    order: Ints,
    mark: Floats,
) -> None:
    """`order` is by falling toll. Paths' marks differ alike where their links do."""
    market, dear, cheap, position = _boundaries(paths, order)
    apart = toll[dear] > toll[cheap]
    difference = (mark[dear] - mark[cheap])[apart]
    by_difference = np.argsort(difference, kind="stable")
    first = np.flatnonzero(np.diff(difference[by_difference], prepend=np.nan, append=np.nan))
    listed = np.flatnonzero(apart)[by_difference]
    groups = Boundaries(first, market[listed], dear[listed], cheap[listed], position[listed])
    for _ in range(PASSES if len(listed) else 0):
        _move_groups(links, vehicle, paths, fixed_cost, toll, distributions, trips, groups, move)


@kernel
def _boundaries(paths: PathSet, order: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """The markets, paths and positions of the boundaries between used paths."""
    first_path, _, _, share = paths
    found, position = np.empty((3, len(share)), np.int64), np.empty(len(share))
    count = 0
    for market in range(len(first_path) - 1):
        previous, ahead = -1, 0.0
        for path in order[first_path[market] : first_path[market + 1]]:
            if share[path] > 0:
                found[0, count], found[1, count], found[2, count] = market, previous, path
                position[count] = ahead
                count += previous >= 0
                previous, ahead = path, ahead + share[path]
    return found[0, :count], found[1, :count], found[2, :count], position[:count]


@kernel
def _move_groups(
    links: np.ndarray,
    vehicle: Vehicle,
    paths: PathSet,
    fixed_cost: Floats,
    toll: Floats,
    distributions: Distributions,
    trips: Floats,
    groups: Boundaries,
    move: Move,
) -> None:
    first, market, dear, cheap, position = groups
    share, steps = paths.share, np.empty(len(market))
    bins, first_bin, stop_bin, _ = distributions
    least, most = bins["low"].min(), bins["high"].max()
    for group in range(len(first) - 1):
        start, stop = first[group], first[group + 1]
        extra = toll[dear[start]] - toll[cheap[start]]
        if stop - start < 2:
            continue
        size = plan_switch(paths, dear[start], cheap[start], move)
        slower_by, slope = measure(links, vehicle, move, size, NO_COLUMN)
        slower_by += fixed_cost[dear[start]] - fixed_cost[cheap[start]]
        low, high = least, most
        weight = quantile(bins[first_bin[market[start]] : stop_bin[market[start]]], position[start])
        margin = abs(slower_by + extra * weight) + extra * (high - low) * 1e-3
        moved = 0.0
        for _ in range(MOST_STEPS):
            moved = rise = below = density = 0.0
            known = -1
            for each in range(start, stop):
                if first_bin[market[each]] != known:
                    known = first_bin[market[each]]
                    below, density = share_below(bins[known : stop_bin[market[each]]], weight)
                step = below - position[each]
                steps[each] = min(max(step, -share[dear[each]]), share[cheap[each]])
                moved += trips[market[each]] * steps[each]
                rise += trips[market[each]] * density * (steps[each] == step)
            loss = slower_by + extra * weight + slope * moved
            low, high = (low, weight) if loss > 0 else (weight, high)
            change = -loss / (extra + slope * rise)
            if abs(change) <= 1e-14 * weight or high - low <= 1e-14 * weight:
                break
            weight = weight + change if low < weight + change < high else (low + high) / 2
        fraction = make(links, vehicle, move, size, moved, slope, margin / 2 + 1e-13, NO_COLUMN)
        for each in range(start, stop):
            share[dear[each]] += fraction * steps[each]
            share[cheap[each]] -= fraction * steps[each]
            position[each] += fraction * steps[each]
