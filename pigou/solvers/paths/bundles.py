"""Bundles: markets whose paths differ by the same links, balanced as one.

Thousands of OD pairs may face one choice between two stretches of road. At a given demand and with
additive costs only their total on each stretch matters, so one step serves them all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask, offsets, spans, sums
from pigou.data.network.flows import PathSet
from pigou.routing.compiled import index, kernel, kernel_in_place
from pigou.solvers.paths.threads import Threads


class Multipath(NamedTuple):
    """A block's markets that have several paths. Each lists them in order of their marks."""

    market: Ints
    key: Ints  # the same for markets that belong in one bundle
    first: Ints  # offsets into the next two
    path: Ints
    trips: Floats  # of the path's market


def link_marks(links: int) -> Ints:
    """Random whole numbers. Sums of them differ alike only where paths differ by the same links.

    The sums are exact, and a collision, at odds of about 1e-15, would show in the certificate.
    """
    return np.random.default_rng(0).integers(2**49, size=links)


class Bundles:
    """The bundles of one class in one period, as markets of their own.

    Their `paths` leave out the links that all paths of the bundle share.
    """

    def __init__(
        self, parts: Sequence[PathSet], multipath: Sequence[Multipath], links: int, threads: Threads
    ) -> None:
        self._blocks = list(zip(parts, multipath, strict=True))
        self._bundle, leads = _number(np.concatenate([each.key for each in multipath]))
        starts = offsets([len(each.key) for each in multipath])

        def differences(paths: PathSet, listed: Multipath, leading: Mask) -> PathSet:
            return PathSet(*_differences(paths, listed, np.flatnonzero(leading), links))

        by_block = np.split(leads, starts[1:-1])
        self.paths = PathSet.joined(threads.map(differences, parts, multipath, by_block))

        sizes = np.diff(self.paths.first_path)[self._bundle]
        self._flow = np.concatenate([paths.share[c.path] * c.trips for paths, c in self._blocks])
        self._place = spans(self.paths.first_path[self._bundle], sizes)
        flow, market = sums(self._place, self._flow, len(self.paths.share)), self.paths.market
        self.trips = sums(market, flow, len(self.paths.first_path) - 1)
        self.paths.share[:] = flow / self.trips[market]
        self._before = self.paths.share.copy()

    def share_out(self) -> None:
        """Pass the changes in the bundles' shares on to their markets."""
        self._apportion()
        start = 0
        for paths, multipath in self._blocks:
            stop = start + len(multipath.path)
            paths.share[multipath.path] = self._flow[start:stop] / multipath.trips
            start = stop

    def _apportion(self) -> None:
        share = self.paths.share
        change = np.where(share > 0, share - self._before, -np.inf) * self.trips[self.paths.market]
        apportion(self.paths.first_path, change, self._bundle, self._flow)


@kernel
def find_multipath(
    paths: PathSet, trips: Floats, kinds: Ints, marks: Ints
) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """Markets of different `kinds` never share a key."""
    first_path, first_link, links, share = paths
    key, first = np.empty(len(trips), np.int64), np.zeros(len(trips) + 1, np.int64)
    listed, mark = np.empty(len(share), np.int64), np.empty(len(share), np.int64)
    found, their_trips = np.empty(len(trips), np.int64), np.empty(len(share))
    count = stop = 0
    for market in range(len(trips)):
        if first_path[market + 1] - first_path[market] < 2 or trips[market] == 0:
            continue
        start = stop
        for path in range(first_path[market], first_path[market + 1]):
            total = 0
            for link in links[first_link[path] : first_link[path + 1]]:
                total += marks[index(link)]
            place = stop
            while place > start and mark[place - 1] > total:
                mark[place], listed[place] = mark[place - 1], listed[place - 1]
                place -= 1
            mark[place], listed[place], their_trips[stop] = total, path, trips[market]
            stop += 1
        mixed = kinds[market]
        for place in range(start + 1, stop):
            mixed = mixed * 1_000_003 + mark[place] - mark[start]
        # The low bits hold the number of paths, so that even a collision stays in bounds.
        found[count], key[count] = market, (mixed << 12) + stop - start
        count += 1
        first[count] = stop
    return found[:count], key[:count], first[: count + 1], listed[:stop], their_trips[:stop]


@kernel
def _number(keys: Ints) -> tuple[Ints, Mask]:
    """Number the distinct keys as they come, and mark each one's first place. Sorting is slower."""
    size = 2
    while size < 2 * len(keys):
        size *= 2
    table = np.full(size, -1, np.int32)
    number, first, count = np.empty(len(keys), np.int64), np.zeros(len(keys), np.bool_), 0
    for place, key in enumerate(keys):
        slot = (key >> 16) & (size - 1)
        while table[slot] >= 0 and keys[table[slot]] != key:
            slot = (slot + 1) & (size - 1)
        if table[slot] < 0:
            table[slot], first[place], number[place], count = place, True, count, count + 1
        number[place] = number[table[slot]]
    return number, first


@kernel
def _differences(
    paths: PathSet, multipath: Multipath, chosen: Ints, link_count: int
) -> tuple[Ints, Ints, Ints, Floats]:
    """The chosen markets' paths, without the links that all of a market's paths use."""
    _, first_link, links, _ = paths
    first_kept = np.zeros(len(chosen) + 1, np.int64)
    first_kept_link = np.zeros(len(multipath.path) + 1, np.int64)
    kept, users = np.empty(len(links), np.int32), np.zeros(link_count, np.int32)
    count = stop = 0
    for number, entry in enumerate(chosen):
        listed = multipath.path[multipath.first[entry] : multipath.first[entry + 1]]
        # Only a link that each path takes exactly once counts up to the number of paths.
        for earlier, path in enumerate(listed):
            for link in links[first_link[path] : first_link[path + 1]]:
                users[index(link)] = earlier + 1 if users[index(link)] == earlier else -1
        for path in listed:
            for link in links[first_link[path] : first_link[path + 1]]:
                kept[index(stop)] = link
                stop += users[index(link)] < len(listed)
            count += 1
            first_kept_link[count] = stop
        for path in listed:
            for link in links[first_link[path] : first_link[path + 1]]:
                users[index(link)] = 0
        first_kept[number + 1] = count
    return first_kept, first_kept_link[: count + 1], kept[:stop], np.empty(count)


@kernel_in_place
def apportion(first_path: Ints, change: Floats, bundles: Ints, flow: Floats) -> None:
    """Let each market in turn make as much of its bundle's change as it can.

    Most markets then end on a single path, which keeps the path sets small.
    """
    start = 0
    for bundle in bundles:
        wanted = change[first_path[bundle] : first_path[bundle + 1]]
        own = flow[start : start + len(wanted)]
        start += len(wanted)
        freed, last = 0.0, -1
        for path in range(len(own)):
            if wanted[path] < 0:
                taken = min(own[path], -wanted[path])
                own[path] -= taken
                wanted[path] += taken
                freed += taken
        for path in range(len(own)):
            if wanted[path] > 0 and freed > 0:
                given = min(freed, wanted[path])
                own[path] += given
                wanted[path] -= given
                freed -= given
            if own[path] > 0 or (last < 0 and wanted[path] > -np.inf):
                last = path
        own[last] += freed  # rounding
