"""Bookkeeping on path sets: costs, loads, and merging in new paths."""

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.flows import PathSet
from pigou.routing.compiled import index, kernel, kernel_in_place


@kernel
def cheapest_used(paths: PathSet, path_cost: Floats) -> Floats:
    """The cost of each market's cheapest used path; infinite if it has none."""
    first_path, _, _, share = paths
    best = np.full(len(first_path) - 1, np.inf)
    for market in range(len(best)):
        for path in range(first_path[market], first_path[market + 1]):
            if share[path] > 0:
                best[market] = min(best[market], path_cost[path])
    return best


@kernel_in_place
def add_load(paths: PathSet, trips: Floats, load: Floats) -> None:
    """Add each path's share of its market's trips to the load on its links."""
    first_path, first_link, links, share = paths
    for market in range(len(trips)):
        for path in range(first_path[market], first_path[market + 1]):
            flow = share[path] * trips[market]
            for place in range(index(first_link[path]), index(first_link[path + 1])):
                load[index(links[place])] += flow


@kernel
def worth_keeping(paths: PathSet, link_cost: Floats, toll_time: Floats, swing: Floats) -> Mask:
    """The used paths, and those that a swing in their links' costs could make the cheapest.

    `toll_time` is by path, or empty.
    """
    first_path, first_link, links, share = paths
    kept, cost, change = share > 0, np.empty(len(share)), np.empty(len(share))
    for market in range(len(first_path) - 1):
        first, stop, idle = first_path[market], first_path[market + 1], False
        for path in range(first, stop):
            idle |= not kept[path]
        if not idle:
            continue
        best = first
        for path in range(first, stop):
            total, swung = toll_time[path] if len(toll_time) else 0.0, 0.0
            for link in links[first_link[path] : first_link[path + 1]]:
                total += link_cost[index(link)]
                swung += swing[index(link)]
            cost[path], change[path] = total, swung
            best = path if total < cost[best] else best
        for path in range(first, stop):
            kept[path] |= cost[path] - cost[best] < abs(change[path] - change[best])
    return kept


@kernel
def merge(known: PathSet, kept: Mask, offered: PathSet) -> tuple[Ints, Ints, Ints, Floats]:
    """The kept paths, followed by the offered ones that are not among them.

    New paths start empty, unless their market has no other. Shares are rescaled to sum to one, so
    that rounding cannot build up.
    """
    known_path, known_link, known_links, known_share = known
    new_path, new_link, new_links, new_share = offered
    first_path = np.zeros(len(known_path), np.int64)
    first_link = np.zeros(len(known_share) + len(new_share) + 1, np.int64)
    links = np.empty(len(known_links) + len(new_links), np.int32)
    share = np.empty(len(first_link))
    # Most paths stay, so their links are copied in long runs. `uncopied` is where one starts.
    count = uncopied = 0
    for market in range(len(known_path) - 1):
        total = 0.0
        for path in range(known_path[market], known_path[market + 1]):
            start, stop = known_link[path], known_link[path + 1]
            if kept[path]:
                first_link[count + 1] = first_link[count] + stop - start
                share[count] = known_share[path]
                total += share[count]
                count += 1
            else:
                _copy(known_links, uncopied, start, links, first_link[count])
                uncopied = stop
        for path in range(first_path[market], count):
            share[path] /= total
        for path in range(new_path[market], new_path[market + 1]):
            stop = known_link[known_path[market + 1]]
            _copy(known_links, uncopied, stop, links, first_link[count])
            uncopied = stop
            first_link[count + 1] = first_link[count] + new_link[path + 1] - new_link[path]
            _copy(new_links, new_link[path], new_link[path + 1], links, first_link[count + 1])
            if repeats(first_link, links, first_path[market], count) == count:
                share[count] = 0.0 if total > 0 else new_share[path]
                count += 1
        first_path[market + 1] = count
    _copy(known_links, uncopied, len(known_links), links, first_link[count])
    return first_path, first_link[: count + 1], links[: first_link[count]], share[:count]


@kernel_in_place
def _copy(source: Ints, start: int, stop: int, target: Ints, end: int) -> None:
    """Copy a run of links so that it finishes at `end`."""
    run, copy = source[start:stop], target[end - (stop - start) : end]
    for step in range(len(run)):
        copy[step] = run[step]


@kernel_in_place
def repeats(first_link: Ints, links: Ints, first: int, path: int) -> int:
    """The earliest path from `first` on that equals this one, which may be itself."""
    start, size = first_link[path], first_link[path + 1] - first_link[path]
    for other in range(first, path):
        if first_link[other + 1] - first_link[other] == size:
            step = 0
            while step < size and links[start + step] == links[first_link[other] + step]:
                step += 1
            if step == size:
                return other
    return path
