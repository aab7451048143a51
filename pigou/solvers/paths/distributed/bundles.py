"""Bundles where the value of time is distributed.

Markets share a bundle if their distributions also have the same bins, whatever their shares. The
drivers of a bin then choose alike in all of them, except among paths of equal toll.
"""

from collections.abc import Sequence

import numpy as np

from pigou.data.arrays import Floats, Ints, offsets, spans, sums
from pigou.data.network.flows import PathSet
from pigou.data.network.value_of_time import Distributions
from pigou.routing.along_paths import path_totals
from pigou.routing.compiled import kernel, kernel_in_place
from pigou.routing.value_of_time import by_falling_toll
from pigou.solvers.paths.bundles import Bundles, Multipath, apportion
from pigou.solvers.paths.distributed.boundaries import ROUNDING
from pigou.solvers.paths.threads import Threads

# Tolls that differ by less than this share differ only by rounding.
SAME_TOLL = 1e-13


def kinds_of_distribution(distributions: Distributions) -> Ints:
    """For each market, a number that is the same where only the bins' shares differ."""
    bins = distributions.bins
    mixed = bins["form"].astype(np.uint64)
    for name in ("low", "high", "centre", "sigma"):
        mixed = (mixed + bins[name].view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    total = np.append(np.uint64(0), np.cumsum(mixed)).view(np.int64)
    return total[distributions.stop_bin] - total[distributions.first_bin]


def toll_levels(paths: PathSet, toll: Floats) -> tuple[Ints, Ints]:
    """Each market's paths by falling toll, and the offsets of the runs whose tolls are equal."""
    order = by_falling_toll(paths.first_path, toll, paths.share)[0]
    falling = toll[order]
    starts = np.append(True, falling[:-1] - falling[1:] > SAME_TOLL * np.abs(falling[1:]))
    starts[paths.first_path[:-1]] = True
    return order, np.append(np.flatnonzero(starts[: len(toll)]), len(toll))


class DistributedBundles(Bundles):
    """Each bundle's distribution is the mixture of its markets'."""

    def __init__(
        self,
        parts: Sequence[PathSet],
        multipath: Sequence[Multipath],
        links: int,
        threads: Threads,
        distributions: Distributions,
        link_toll: Floats,
    ) -> None:
        super().__init__(parts, multipath, links, threads)
        starts = offsets([len(each.first_path) - 1 for each in parts])
        market = np.concatenate(
            [each.market + at for each, at in zip(multipath, starts, strict=False)]
        )
        self._members = members = distributions.part(market)
        self._their_trips = np.concatenate([each.trips[each.first[:-1]] for each in multipath])
        leader = np.empty(len(self.trips), np.int64)
        leader[self._bundle] = np.arange(len(market))
        sizes = (members.stop_bin - members.first_bin)[leader]
        first, bins = offsets(sizes), members.bins[spans(members.first_bin[leader], sizes)]
        self.distributions = Distributions(bins, first[:-1], first[1:], members.class_bins)
        _mix(
            members, self._bundle, self._their_trips / self.trips[self._bundle], self.distributions
        )

        self.toll = path_totals(self.paths, link_toll)
        self._order, self._levels = order, levels = toll_levels(self.paths, self.toll)
        self.toll[order] = np.repeat(self.toll[order[levels[:-1]]], np.diff(levels))

    def _apportion(self) -> None:
        order, levels, share = self._order, self._levels, self.paths.share[self._order]
        first_level = np.searchsorted(levels, self.paths.first_path)
        place = self._place
        listed = np.arange(len(place)) + order[place] - place
        flow = self._flow[listed]
        given = self._members, self._bundle, self._their_trips, self.distributions
        _set_levels(*given, first_level, levels, share, flow)
        change = share * self.trips[self.paths.market] - sums(place, flow, len(share))
        runs = spans(first_level[self._bundle], np.diff(first_level)[self._bundle])
        apportion(levels, np.where(share > 0, change, -np.inf), runs, flow)
        self._flow[listed] = flow


@kernel_in_place
def _mix(members: Distributions, bundle: Ints, weight: Floats, mixed: Distributions) -> None:
    for part in mixed.bins:
        part.share = 0.0
    for member in range(len(bundle)):
        first, own = mixed.first_bin[bundle[member]], members.first_bin[member]
        for step in range(mixed.stop_bin[bundle[member]] - first):
            mixed.bins[first + step].share += weight[member] * members.bins[own + step].share


@kernel
def _set_levels(
    members: Distributions,
    bundles: Ints,
    trips: Floats,
    mixed: Distributions,
    first_level: Ints,
    levels: Ints,
    share: Floats,
    flow: Floats,
) -> None:
    """Give each market as many trips at each level of toll as its bins have in the bundle."""
    start = 0
    for member, bundle in enumerate(bundles):
        bins = mixed.bins[mixed.first_bin[bundle] : mixed.stop_bin[bundle]]
        own = members.bins[members.first_bin[member] : members.stop_bin[member]]
        last = first_level[bundle + 1] - 1
        while last > first_level[bundle] and share[levels[last] : levels[last + 1]].sum() <= 0:
            last -= 1
        position = served = 0.0
        for level in range(first_level[bundle], first_level[bundle + 1]):
            fullest, stop, present = levels[level], start + levels[level + 1] - levels[level], 0.0
            for path in range(levels[level], levels[level + 1]):
                position += share[path]
                present += flow[start + path - levels[level]]
                fullest = path if share[path] > share[fullest] else fullest
            reached = 1.0 if level >= last else max(_own_position(bins, own, position), served)
            wanted = (reached - served) * trips[member]
            for place in range(start, stop):
                flow[place] *= wanted / present if present > 0 else 0.0
            if present <= 0:
                flow[start + fullest - levels[level]] = wanted
            start, served = stop, reached


@kernel_in_place
def _own_position(bins: np.ndarray, own: np.ndarray, position: float) -> float:
    """The share of a market's drivers who are among this share of its bundle's."""
    reached = 0.0
    for place in range(len(bins)):
        if position < bins[place].share - ROUNDING:
            within = position / bins[place].share if position > ROUNDING else 0.0
            return reached + within * own[place].share
        position -= bins[place].share
        reached += own[place].share
    return 1.0
