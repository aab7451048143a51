"""Bookkeeping on path sets: costs, loads, and merging in new paths."""

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.compiled import kernel
from pigou.data.network.flows import PathSet


@kernel
def path_totals(paths: PathSet, values: Floats) -> Floats:
    """The sum of a link value along each path."""
    _, first_link, links, share = paths
    totals = np.empty(len(share))
    for path in range(len(share)):
        total = 0.0
        for place in range(first_link[path], first_link[path + 1]):
            total += values[links[place]]
        totals[path] = total
    return totals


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


@kernel
def add_load(paths: PathSet, trips: Floats, load: Floats) -> None:
    """Add each path's share of its market's trips to the load on its links."""
    first_path, first_link, links, share = paths
    for market in range(len(trips)):
        for path in range(first_path[market], first_path[market + 1]):
            flow = share[path] * trips[market]
            for place in range(first_link[path], first_link[path + 1]):
                load[links[place]] += flow


@kernel
def merge(known: PathSet, offered: PathSet) -> tuple[Ints, Ints, Ints, Floats]:
    """The used paths, followed by the offered ones that are not among them.

    New paths start empty, unless their market has no other. Shares are rescaled to sum to one, so
    that rounding cannot build up.
    """
    markets, most = len(known.first_path) - 1, len(known.share) + len(offered.share)
    first_path, first_link = np.zeros(markets + 1, np.int64), np.zeros(most + 1, np.int64)
    links = np.empty(len(known.links) + len(offered.links), np.int32)
    share = np.empty(most)
    count = 0
    for market in range(markets):
        total = 0.0
        for path in range(known.first_path[market], known.first_path[market + 1]):
            total += known.share[path]
        for is_new in range(2):
            its_first_path, its_first_link, its_links, its_share = offered if is_new else known
            for path in range(its_first_path[market], its_first_path[market + 1]):
                if not is_new and its_share[path] <= 0:
                    continue
                stop = first_link[count]
                for place in range(its_first_link[path], its_first_link[path + 1]):
                    links[stop] = its_links[place]
                    stop += 1
                first_link[count + 1] = stop
                if not is_new:
                    share[count] = its_share[path] / total
                elif _repeats(first_link, links, first_path[market], count):
                    continue
                else:
                    share[count] = 0.0 if total > 0 else its_share[path]
                count += 1
        first_path[market + 1] = count
    return first_path, first_link[: count + 1], links[: first_link[count]], share[:count]


@kernel
def _repeats(first_link: Ints, links: Ints, first: int, path: int) -> bool:
    """Whether a path equals one of those from `first` up to it."""
    start, size = first_link[path], first_link[path + 1] - first_link[path]
    for other in range(first, path):
        if first_link[other + 1] - first_link[other] == size:
            step = 0
            while step < size and links[start + step] == links[first_link[other] + step]:
                step += 1
            if step == size:
                return True
    return False
