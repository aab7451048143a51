"""Joins sets of paths, and measures how much their paths overlap."""

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.routing.compiled import index, kernel, kernel_in_place


def joined_by_market(
    known: PathSet, offered: PathSet, chosen: Ints | None = None, replaced: Ints | None = None
) -> PathSet:
    """Each market's known paths, and then with no share the `chosen` offered ones, which must be in
    the order of their markets. By default they are those that are not known.

    By market, a known path may be `replaced` by the first of them, which then takes its share.
    """
    chosen = np.flatnonzero(positions(offered, known) < 0) if chosen is None else chosen
    replaced = np.full(len(known.first_path) - 1, -1) if replaced is None else replaced
    return PathSet(*_joined(known, offered, chosen, replaced)) if len(chosen) else known


@kernel
def positions(paths: PathSet, among: PathSet) -> Ints:
    """Where each path is among its market's in the other set; -1 if it is not."""
    found = np.full(len(paths.share), -1, np.int64)
    table = np.empty(2 * len(among.share) + 1, np.int64)
    for market in range(len(paths.first_path) - 1):
        first, stop = among.first_path[market], among.first_path[market + 1]
        if first == stop or paths.first_path[market] == paths.first_path[market + 1]:
            continue
        size = 2 * (stop - first) + 1
        for slot in range(size):
            table[slot] = -1
        for path in range(first, stop):
            table[_slot(among, path, among, table, size)] = path
        for path in range(paths.first_path[market], paths.first_path[market + 1]):
            found[path] = table[_slot(paths, path, among, table, size)]
    return found


@kernel_in_place
def _slot(paths: PathSet, path: int, among: PathSet, table: Ints, size: int) -> int:
    """The place in a hash table that holds this path, or else is free for it."""
    start, length = paths.first_link[path], paths.first_link[path + 1] - paths.first_link[path]
    total = 0
    for step in range(length):
        link = paths.links[index(start + step)] + 1
        total += link * (link + 7919 * step)
    slot = (total & 0x7FFFFFFF) % size
    while table[slot] >= 0:
        other = table[slot]
        first, step = among.first_link[other], 0
        if among.first_link[other + 1] - first == length:
            while step < length and paths.links[start + step] == among.links[first + step]:
                step += 1
            if step == length:
                break
        slot = (slot + 1) % size
    return slot


@kernel
def _joined(
    known: PathSet, offered: PathSet, chosen: Ints, replaced: Ints
) -> tuple[Ints, Ints, Ints, Floats]:
    size = len(known.links)
    for path in chosen:
        size += offered.first_link[path + 1] - offered.first_link[path]
    first_path, links = np.zeros(len(known.first_path), np.int64), np.empty(size, np.int32)
    share = np.zeros(len(known.share) + len(chosen))
    first_link, count, taken = np.zeros(len(share) + 1, np.int64), 0, 0
    for market in range(len(first_path) - 1):
        end = offered.first_path[market + 1]
        for path in range(known.first_path[market], known.first_path[market + 1]):
            if path == replaced[market] and taken < len(chosen) and chosen[taken] < end:
                _copy(offered, chosen[taken], first_link, links, count)
                taken += 1
            else:
                _copy(known, path, first_link, links, count)
            share[count] = known.share[path]
            count += 1
        while taken < len(chosen) and chosen[taken] < end:
            _copy(offered, chosen[taken], first_link, links, count)
            count, taken = count + 1, taken + 1
        first_path[market + 1] = count
    return first_path, first_link[: count + 1], links[: first_link[count]], share[:count]


@kernel_in_place
def _copy(paths: PathSet, path: int, first_link: Ints, links: Ints, number: int) -> None:
    own = paths.links[paths.first_link[path] : paths.first_link[path + 1]]
    first_link[number + 1] = first_link[number] + len(own)
    copy = links[first_link[number] : first_link[number + 1]]
    for step in range(len(own)):
        copy[step] = own[step]


@kernel
def path_sizes(paths: PathSet, length: Floats) -> Floats:
    """The share of each path's length that is its own, when a link's is divided among the market's
    paths that use it. A path of no length has the size 1.
    """
    first_path, first_link, links, share = paths
    sizes, users = np.ones(len(share)), np.zeros(len(length))
    for market in range(len(first_path) - 1):
        first, stop = first_path[market], first_path[market + 1]
        for place in range(index(first_link[first]), index(first_link[stop])):
            users[index(links[place])] += 1
        for path in range(first, stop):
            own = whole = 0.0
            for place in range(index(first_link[path]), index(first_link[path + 1])):
                link = index(links[place])
                own, whole = own + length[link] / users[link], whole + length[link]
            if whole > 0:
                sizes[path] = own / whole
        for place in range(index(first_link[first]), index(first_link[stop])):
            users[index(links[place])] = 0
    return sizes
