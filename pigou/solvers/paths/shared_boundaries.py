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
from pigou.routing.value_of_time import by_falling_toll, quantile, share_below
from pigou.solvers.paths.moves import Move, Vehicle, make, measure, plan_switch
from pigou.solvers.paths.pool import path_totals
from pigou.solvers.paths.rows import NO_COLUMN

MOST_STEPS = 80


class Boundaries(NamedTuple):
    """Boundaries between used paths, in groups whose paths differ by the same links."""

    first: Ints  # by group
    market: Ints
    dear: Ints
    cheap: Ints
    position: Floats  # the share of drivers before the boundary


class SharedBoundaries:
    """The paths of one class in one period."""

    def __init__(
        self, paths: PathSet, distributions: Distributions, link_toll: Floats, link_cost: Floats
    ) -> None:
        self.paths, self.distributions, self.market = paths, distributions, paths.market
        self.toll, self.fixed_cost = path_totals(paths, link_toll), path_totals(paths, link_cost)
        # Whole numbers sum exactly. A rare collision costs one wasted step.
        marks = np.random.default_rng(0).integers(2**44, size=len(link_toll)).astype(float)
        self.mark = path_totals(paths, marks)

    def balance(
        self, links: np.ndarray, vehicle: Vehicle, trips: Floats, move: Move, passes: int
    ) -> None:
        share = self.paths.share
        order, ahead = by_falling_toll(self.paths.first_path, self.toll, share)
        used = order[share[order] > 0]
        neighbours = np.diff(self.market[used]) == 0
        dear, cheap = used[:-1][neighbours], used[1:][neighbours]
        difference = self.mark[dear] - self.mark[cheap]
        order = np.argsort(difference, kind="stable")
        dear, cheap = dear[order], cheap[order]
        first = np.append(np.flatnonzero(np.diff(difference[order], prepend=np.nan)), len(dear))
        groups = Boundaries(first, self.market[dear], dear, cheap, ahead[cheap])
        for _ in range(passes):
            _move_groups(
                links,
                vehicle,
                self.paths,
                self.fixed_cost,
                self.toll,
                self.distributions,
                trips,
                groups,
                move,
            )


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
        if extra <= 0:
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
