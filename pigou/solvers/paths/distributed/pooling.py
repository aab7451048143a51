"""Classes that differ only in what a toll is worth to them, solved as one.

The pooled class has their trips in car equivalents, and a distribution with a bin of no width for
each. An iteration's work then goes by OD pairs, whatever the number of classes, and no two classes
can undo each other's steps.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, offsets, owners, sums
from pigou.data.network.demand import Demand
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.value_of_time import BIN, Distributions
from pigou.routing.along_paths import path_totals
from pigou.routing.compiled import index, kernel, kernel_in_place
from pigou.solvers.paths.distributed.bundles import toll_levels
from pigou.solvers.paths.pool import repeats
from pigou.solvers.paths.threads import Threads

ROUNDING = 1e-14


class Member(NamedTuple):
    """The markets of one class in one period."""

    layer: tuple[int, int]
    markets: slice
    pool: int
    place: Ints  # of each market, among its pool's
    bin: int  # -1 if the class is alone, or all in its pool are alike


class Pool(NamedTuple):
    """The markets of one pooled class in one period."""

    layer: tuple[int, int]
    markets: slice


class Pooling:
    """`groups` has the weight that each class of a group puts on the first one's tolls."""

    def __init__(self, original: NetworkProblem, groups: list[dict[int, float]]) -> None:
        self.original, demand = original, original.demand
        self.members: list[Member] = []
        self.pools: list[Pool] = []
        classes, self.pce = list(original.classes), np.ones(len(original.classes))
        columns: list[tuple[Ints, Floats, Ints, Ints]] = []
        given = original.distributions
        bins = [given.bins if given else np.empty(0, BIN)]
        for group in groups:
            leader, weights = min(group), np.unique(list(group.values()))
            mixed = len(weights) > 1
            if len(group) > 1:
                self.pce[list(group)] = original.pce[list(group)]
                weight = 0.0 if mixed else float(weights[0])
                classes[leader] = replace(
                    classes[leader], pce=1.0, time_per_money=weight, distributed=mixed
                )
            for period in range(original.shape[1]):
                which = {
                    each: int(np.searchsorted(weights, group[each])) if mixed else -1
                    for each in group
                }
                example, trips = self._add_pool(leader, period, which, len(weights))
                first: Ints = np.zeros(len(example), np.int64)
                stop: Ints = first
                if mixed and len(example):
                    own, first = _bins(weights, trips)
                    first += sum(map(len, bins))
                    stop = first + len(weights)
                    bins.append(own)
                elif given:
                    first, stop = given.first_bin[example], given.stop_bin[example]
                columns.append((example, trips.sum(axis=1), first, stop))
        example, potential, first, stop = map(np.concatenate, zip(*columns, strict=True))
        class_bins = given.class_bins if given else np.zeros((len(classes), 2), np.int64)
        self.problem = replace(
            original,
            classes=tuple(classes),
            demand=self._pooled(demand, example, potential),
            distributions=Distributions(np.concatenate(bins), first, stop, class_bins)
            if stop.any()
            else None,
            scenario=None,
        )

    def _add_pool(
        self, leader: int, period: int, bins: dict[int, int], count: int
    ) -> tuple[Ints, Floats]:
        """One original market for each of the pool's, and its trips by bin."""
        demand, nodes = self.original.demand, len(self.original.network.node_ids)
        runs = {
            each: slice(*np.searchsorted(self.original.layer, [layer, layer + 1]).tolist())
            for each in bins
            for layer in [each * self.original.shape[1] + period]
        }
        keys = {
            each: demand.origin[run].astype(np.int64) * nodes + demand.destination[run]
            for each, run in runs.items()
        }
        pairs = keys[leader]
        if not all(np.array_equal(pairs, each) for each in keys.values()):
            pairs = np.unique(np.concatenate(list(keys.values())))
        example, trips = np.empty(len(pairs), np.int64), np.zeros((count, len(pairs)))
        every = np.arange(len(pairs))
        for each, run in runs.items():
            place = (
                every if np.array_equal(pairs, keys[each]) else np.searchsorted(pairs, keys[each])
            )
            example[place] = np.arange(run.start, run.stop)
            trips[bins[each], place] += self.pce[each] * demand.potential[run]
            self.members.append(Member((each, period), run, len(self.pools), place, bins[each]))
        start = self.pools[-1].markets.stop if self.pools else 0
        self.pools.append(Pool((leader, period), slice(start, start + len(pairs))))
        return example, trips.T

    def _pooled(self, demand: Demand, example: Ints, potential: Floats) -> Demand:
        slopes = sparse.csr_array((len(example),) * 2)
        if demand.inverse_slopes.nnz:
            slopes = sparse.csr_array(demand.inverse_slopes[example][:, example])
        leaders = np.array([each.layer[0] for each in self.pools])
        first = np.array([0, *(each.markets.stop for each in self.pools)])
        return replace(
            demand,
            vehicle_class=leaders[owners(first)],
            potential=potential,
            inverse_slopes=slopes,
            other_mode=demand.other_mode and demand.other_mode.part(example),
            **{
                name: getattr(demand, name)[example]
                for name in ("period", "origin", "destination", "decay")
            },
        )

    def join(self, flows: Flows) -> Flows:
        """Flows of the original problem, as those of the pooled one."""
        class_flow, weight = np.zeros(flows.class_flow.shape), np.empty(len(flows.trips))
        market = np.empty(len(flows.trips), np.int64)
        for layer, markets, pool, place, _ in self.members:
            class_flow[self.pools[pool].layer] += self.pce[layer[0]] * flows.class_flow[layer]
            weight[markets] = self.pce[layer[0]] * flows.trips[markets]
            market[markets] = self.pools[pool].markets.start + place
        count = len(self.problem.demand)
        trips = sums(market, weight, count)
        if flows.paths is None:
            return Flows(class_flow, trips)
        first, listed = (
            offsets(np.bincount(market, minlength=count)),
            np.argsort(market, kind="stable"),
        )
        return Flows(class_flow, trips, PathSet(*_join(flows.paths, weight, first, listed)))

    def split(self, flows: Flows, threads: Threads) -> Flows:
        """The reverse of `join`. Classes share paths of equal toll in the same proportions."""
        assert flows.paths is not None
        original, pooled = self.original, flows.paths
        queues = [self._queue(pool, pooled.part(pool.markets)) for pool in self.pools]
        members = sorted(self.members, key=lambda each: each.layer)
        trips, class_flow = original.demand.potential.copy(), np.zeros(original.shape)

        def shares(member: Member) -> tuple[PathSet, Floats]:
            own, ahead, level = queues[member.pool]
            if member.bin < 0:
                return own, own.share
            assert self.problem.distributions is not None
            distributions = self.problem.distributions.part(self.pools[member.pool].markets)
            return own, _shares_of_bin(own, ahead, level, distributions, member.bin)

        def count(member: Member) -> tuple[int, int]:
            return _count(*shares(member), member.place)

        # Written straight into place, since the paths of many classes may fill most of the memory.
        paths, links = (offsets(each) for each in zip(*threads.map(count, members), strict=True))
        whole = PathSet(
            np.zeros(len(trips) + 1, np.int64),
            np.zeros(paths[-1] + 1, np.int64),
            np.empty(links[-1], np.int32),
            np.empty(paths[-1]),
        )

        def write(member: Member, path: int, link: int) -> None:
            markets = member.markets
            if original.demand.elastic[markets].any():
                trips[markets] = flows.trips[self.pools[member.pool].markets]
            given = member.place, trips[markets], whole, markets.start, path, link
            _write(*shares(member), *given, class_flow[member.layer])

        threads.map(write, members, paths[:-1].tolist(), links[:-1].tolist())
        return Flows(class_flow, trips, whole)

    def _queue(self, pool: Pool, paths: PathSet) -> tuple[PathSet, Floats, Floats]:
        """By path, the share of drivers who pay more than its toll, and who pay just that."""
        order, levels = toll_levels(paths, path_totals(paths, self.problem.fixed_toll[pool.layer]))
        ahead, level = _positions(paths, order, levels)
        return paths, ahead, level


def _bins(weights: Floats, trips: Floats) -> tuple[np.ndarray, Ints]:
    """A run of bins for each market, or one for all if it will do, and where each one's starts."""
    total = trips.sum(axis=1, keepdims=True)
    share = np.divide(trips, total, out=np.full(trips.shape, 1 / len(weights)), where=total > 0)
    if (np.ptp(share, axis=0) <= ROUNDING * share[0]).all():
        share = share[:1]
    bins = np.zeros(share.shape, BIN)
    bins["low"], bins["high"], bins["share"] = weights, weights, share
    return bins.ravel(), np.arange(len(trips)) * len(weights) * (len(share) > 1)


@kernel
def _join(
    paths: PathSet, weight: Floats, first: Ints, listed: Ints
) -> tuple[Ints, Ints, Ints, Floats]:
    """Unite the paths of each run of listed markets."""
    first_path, first_link = (
        np.zeros(len(first), np.int64),
        np.zeros(len(paths.share) + 1, np.int64),
    )
    links, share = np.empty(len(paths.links), np.int32), np.zeros(len(paths.share))
    count = 0
    for pooled in range(len(first) - 1):
        total = 0.0
        for market in listed[first[pooled] : first[pooled + 1]]:
            for path in range(paths.first_path[market], paths.first_path[market + 1]):
                start, size = (
                    paths.first_link[path],
                    paths.first_link[path + 1] - paths.first_link[path],
                )
                first_link[count + 1] = first_link[count] + size
                for step in range(size):
                    links[first_link[count] + step] = paths.links[start + step]
                same = repeats(first_link, links, first_path[pooled], count)
                flow = paths.share[path] * max(weight[market], 1e-300)
                share[same] += flow
                total, count = total + flow, count + (same == count)
        for path in range(first_path[pooled], count):
            share[path] /= total
        first_path[pooled + 1] = count
    return first_path, first_link[: count + 1], links[: first_link[count]], share[:count]


@kernel
def _positions(paths: PathSet, order: Ints, levels: Ints) -> tuple[Floats, Floats]:
    ahead, whole = np.empty(len(order)), np.empty(len(order))
    market, before = 0, 0.0
    for level in range(len(levels) - 1):
        while levels[level] >= paths.first_path[market + 1]:
            market, before = market + 1, 0.0
        total = 0.0
        for path in order[levels[level] : levels[level + 1]]:
            total += paths.share[path]
        for path in order[levels[level] : levels[level + 1]]:
            ahead[path], whole[path] = before, total
        before += total
    return ahead, whole


@kernel
def _shares_of_bin(
    paths: PathSet, ahead: Floats, level: Floats, distributions: Distributions, number: int
) -> Floats:
    """The share of one bin's drivers that each path has."""
    first_path, _, _, share = paths
    own = np.ones(len(share))
    for market in range(len(first_path) - 1):
        first, stop = first_path[market], first_path[market + 1]
        if stop - first == 1:
            continue
        low = high = total = 0.0
        for step in range(number + 1):
            low, high = (
                high,
                high + distributions.bins[distributions.first_bin[market] + step].share,
            )
        nearest, most = first, -np.inf
        for path in range(first, stop):
            overlap = min(high, ahead[path] + level[path]) - max(low, ahead[path])
            own[path] = overlap * share[path] / level[path] if overlap > ROUNDING else 0.0
            total += own[path]
            if share[path] > 0 and overlap > most:
                nearest, most = path, overlap
        for path in range(first, stop):
            own[path] = own[path] / total if total > 0 else path == nearest
    return own


@kernel_in_place
def _count(paths: PathSet, share: Floats, markets: Ints) -> tuple[int, int]:
    """The used paths of these markets, and their links."""
    count = links = 0
    for market in markets:
        for path in range(paths.first_path[market], paths.first_path[market + 1]):
            used = share[path] > 0
            count += used
            links += used * (paths.first_link[path + 1] - paths.first_link[path])
    return count, links


@kernel_in_place
def _write(
    paths: PathSet,
    share: Floats,
    markets: Ints,
    trips: Floats,
    whole: PathSet,
    first_market: int,
    count: int,
    stop: int,
    load: Floats,
) -> None:
    """Copy the paths that `_count` counts, after `count` paths and `stop` links, and load them."""
    for number, market in enumerate(markets):
        for path in range(paths.first_path[market], paths.first_path[market + 1]):
            if share[path] > 0:
                flow = share[path] * trips[number]
                for link in paths.links[paths.first_link[path] : paths.first_link[path + 1]]:
                    whole.links[np.uint64(stop)] = link
                    load[index(link)] += flow
                    stop += 1
                whole.share[count], whole.first_link[count + 1] = share[path], stop
                count += 1
        whole.first_path[first_market + number + 1] = count
