"""Dial's parametric shortest-path tree: the best paths for every weight on tolls, in one pass."""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.data.network.value_of_time import Distributions
from pigou.routing.best_labels import efficient
from pigou.routing.compiled import index, kernel, kernel_in_place
from pigou.routing.labels import LABEL, Labels
from pigou.routing.search_tools import Star, pop, push, with_room
from pigou.solvers.paths.trees import WORTHWHILE, Tree, grow_tree

# A path must save more of its toll than rounding could.
SAVING = 1 - 1e-13


class Criteria(NamedTuple):
    """By arc, with the range of weights."""

    time: Floats
    toll: Floats
    lowest: Floats  # the cost at the lowest weight
    high: float


class Pivots(NamedTuple):
    """Working space."""

    time: Floats  # of each vertex's latest label
    toll: Floats
    latest: Ints
    below: Ints  # the arcs of a subtree
    leaving: Ints  # the other arcs from its vertices


@kernel
def efficient_candidates(
    star: Star,
    criteria: Criteria,
    tree: Tree,
    orders: Ints,
    origin_starts: Ints,
    source: Ints,
    ends: Ints,
    distributions: Distributions,
    known: PathSet,
    known_time: Floats,
    known_toll: Floats,
    least: Floats,
) -> tuple[Ints, Ints, Ints, Floats]:
    """Fill in each market's least cost, and return those of its best paths that it lacks.

    `source` is by origin. An end of -1 is a trip within a zone.
    """
    vertices, arcs = len(tree.distance), len(star.tail)
    work = Pivots(
        np.empty(vertices),
        np.empty(vertices),
        np.empty(vertices, np.int32),
        np.empty(vertices + 1, np.int32),
        np.empty(arcs + 1, np.int32),
    )
    table, keys, items = (
        np.empty(4 * vertices, LABEL),
        np.empty(2 * arcs),
        np.empty(2 * arcs, np.int32),
    )
    first_path, first_link = np.zeros(len(ends) + 1, np.int64), np.zeros(len(ends) + 1, np.int64)
    links, share = np.empty(vertices, np.int32), np.empty(len(ends))
    count = 0
    for origin in range(len(source)):
        while True:
            grow_tree(star, criteria.lowest, source[origin], tree, orders[origin])
            labels = _pivot(
                star, criteria, source[origin], tree.last_link, work, table, keys, items
            )
            if labels >= 0:
                break
            table = np.empty(2 * len(table), LABEL)
            keys, items = np.empty(2 * len(keys)), np.empty(2 * len(keys), np.int32)
        start, stop = origin_starts[origin], origin_starts[origin + 1]
        bins, first_bin, stop_bin, class_bins = distributions
        own = Distributions(bins, first_bin[start:stop], stop_bin[start:stop], class_bins)
        found = Labels(table[:labels], work.latest)
        first, chosen, shares = efficient(found, ends[start:stop], own, least[start:stop])
        first_link, share = (
            with_room(first_link, count + len(chosen) + 1),
            with_room(share, count + len(chosen)),
        )
        for market in range(start, stop):
            for place in range(first[market - start], first[market - start + 1]):
                label = chosen[place]
                time, toll = (table[label].cost, table[label].charge) if label >= 0 else (0.0, 0.0)
                for path in range(known.first_path[market], known.first_path[market + 1]):
                    beaten = (
                        time < known_time[path] * WORTHWHILE or toll < known_toll[path] * WORTHWHILE
                    )
                    if known.share[path] > 0 and not beaten:
                        break
                else:
                    end = first_link[count] + (table[label].size if label >= 0 else 0)
                    if end > len(links):
                        links = with_room(links, end)
                    for at in range(end - 1, first_link[count] - 1, -1):
                        links[at], label = table[label].link, table[label].parent
                    first_link[count + 1], share[count] = end, shares[place]
                    count += 1
            first_path[market + 1] = count
    return first_path, first_link[: count + 1], links[: first_link[count]], share[:count]


@kernel_in_place
def _pivot(
    star: Star,
    criteria: Criteria,
    source: int,
    tree_link: Ints,
    work: Pivots,
    table: np.ndarray,
    keys: Floats,
    items: Ints,
) -> int:
    """Label every path that is best at some weight. Returns their count, or -1 if room runs out.

    `tree_link` starts as the tree at the lowest weight. As the weight rises, the arc with the
    lowest entry weight joins the tree, and every vertex below it gets a new label.
    """
    first_out, out_link, out_head, tail = star
    arc_time, arc_toll, _, high = criteria
    time, toll, latest, below, leaving = work
    for vertex in range(len(latest)):
        time[vertex], toll[vertex], latest[vertex] = np.inf, 0.0, -1
    count, waiting, root = 0, 0, -1  # the root is a place in the star
    while True:
        if count + len(latest) > len(table) or waiting + len(tail) > len(keys):
            return -1
        first, done, size, others = count, 0, 1, 0
        below[0] = root
        while done < size:
            new, place = table[count], below[done]
            if place < 0:
                vertex = index(source)
                new.cost, new.charge, new.parent, new.link, new.size = 0.0, 0.0, -1, -1, 0
            else:
                vertex, link = index(out_head[index(place)]), index(out_link[index(place)])
                before = index(tail[link])
                new.cost, new.charge = time[before] + arc_time[link], toll[before] + arc_toll[link]
                new.parent, new.link = latest[before], link
                new.size = table[index(new.parent)].size + 1
            new.earlier, latest[vertex] = latest[vertex], count
            time[vertex], toll[vertex] = new.cost, new.charge
            count, done = count + 1, done + 1
            for out in range(index(first_out[vertex]), index(first_out[vertex + 1])):
                # Written without a branch, which the processor could not predict.
                in_tree = tree_link[index(out_head[out])] == out_link[out]
                below[index(size)] = leaving[index(others)] = out
                size, others = size + in_tree, others + (not in_tree)

        # Only arcs that leave the subtree have become more attractive.
        for place in leaving[:others]:
            head, link = index(out_head[index(place)]), index(out_link[index(place)])
            saved = toll[head] * SAVING - toll[index(tail[link])] - arc_toll[link]
            lost = time[index(tail[link])] + arc_time[link] - time[head]
            if (saved > 0) & (lost < high * saved) & ((latest[head] < first) | (first == 0)):
                saved += toll[head] * (1 - SAVING)
                push(keys, items, waiting, lost / saved, place)
                waiting += 1
        root = -1
        while root < 0:
            if not waiting:
                return count
            key, place = keys[0], items[0]
            pop(keys, items, waiting)
            waiting -= 1
            head, link = index(out_head[index(place)]), index(out_link[index(place)])
            saved = toll[head] - toll[index(tail[link])] - arc_toll[link]
            lost = time[index(tail[link])] + arc_time[link] - time[head]
            if saved > toll[head] * (1 - SAVING) and lost < high * saved:
                if lost / saved > key + 1e-12 * abs(key):
                    push(keys, items, waiting, lost / saved, place)
                    waiting += 1
                else:
                    root, tree_link[head] = place, link
