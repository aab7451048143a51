"""Shortest-path trees, and the candidate paths that they offer.

From one search to the next an origin reaches the vertices in nearly the same order. So they are
scanned in the last order, and the heap holds only those that are improved after their turn.
"""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.graph import Graph
from pigou.routing.compiled import index, kernel, kernel_in_place
from pigou.routing.search_tools import Star, pop, push, with_room

# A new path must beat the known ones by more than rounding.
WORTHWHILE = 1 - 1e-15
# An order is sorted again once this share of its vertices have been out of turn.
STALE = 0.02
# Within a band a junction moves up at most this far: the order need only be nearly right.
REACH = 16
UNKNOWN = -1


class Tree(NamedTuple):
    """One origin's tree, and the working space for growing it."""

    junctions: Ints  # the vertices that are not dead ends
    distance: Floats
    last_link: Ints  # with a spare place at the end
    scanned_at: Floats  # the distance that a vertex has passed on; minus infinity before its turn
    keys: Floats
    items: Ints

    @classmethod
    def blank(cls, graph: Graph) -> "Tree":
        size, room = graph.size, len(graph.tail) + 2 * graph.size + 2
        by_vertex = np.empty(size), np.empty(size + 1, np.int32), np.empty(size)
        return cls(graph.junctions, *by_vertex, np.empty(room), np.empty(room, np.int32))


@kernel_in_place
def grow_tree(star: Star, cost: Floats, source: int, tree: Tree, order: Ints) -> None:
    """Grow the tree, and leave in `order` the junctions' next turns. It may start `UNKNOWN`."""
    known = len(order) > 0 and order[0] != UNKNOWN
    late = _scan(star, cost, source, tree, order) if known else -1
    if late < 0:
        _scan(star, cost, source, tree, order[:0])
        for place in range(len(order)):
            order[place] = tree.junctions[place]
    if not 0 <= late <= STALE * len(order):
        _sort_by_distance(order, tree)


@kernel_in_place
def _scan(star: Star, cost: Floats, source: int, tree: Tree, order: Ints) -> int:
    """Returns how many junctions were scanned out of turn, or -1 if the order proved useless.

    With no order to follow, this is Dijkstra's algorithm.
    """
    first_out, out_link, out_head, _ = star
    junctions, distance, last_link, scanned_at, keys, items = tree
    spare = index(len(distance))
    for vertex in range(spare):
        distance[vertex], last_link[vertex], scanned_at[vertex] = np.inf, -1, -np.inf
    for vertex in junctions[len(order) :]:
        scanned_at[index(vertex)] = np.inf
    distance[source], keys[0], items[0] = 0.0, 0.0, source
    turn, waiting, late = 0, 1, -1
    while waiting or turn < len(order):
        if waiting:
            here, vertex = keys[0], index(items[0])
            pop(keys, items, waiting)
            waiting -= 1
            if here > distance[vertex]:
                continue
            late += 1
            if late > len(order) > 0:
                return -1
        else:
            vertex = index(order[index(turn)])
            here = distance[vertex]
            turn += 1
        scanned_at[vertex] = here
        for place in range(index(first_out[vertex]), index(first_out[vertex + 1])):
            head, link = index(out_head[place]), index(out_link[place])
            reached = here + cost[link]
            # Written without a branch, which the processor could not predict.
            better = reached < distance[head]
            last_link[head if better else spare] = link
            distance[head] = reached if better else distance[head]
            if reached < scanned_at[head]:
                scanned_at[head] = reached
                push(keys, items, waiting, reached, np.int32(head))
                waiting += 1
    return late


@kernel_in_place
def _sort_by_distance(order: Ints, tree: Tree) -> None:
    """Sort into as many bands of distance as there are junctions, then within the bands."""
    distance, size = tree.distance, len(order)
    former, first = tree.items[:size], tree.items[size : 2 * size + 1]
    furthest = 1e-300
    for place, vertex in enumerate(order):
        former[place], first[place + 1] = vertex, 0
        if distance[vertex] < np.inf:
            furthest = max(furthest, distance[vertex])
    first[0], scale = 0, size / furthest
    for vertex in former:
        first[index(min(distance[index(vertex)] * scale, size - 1)) + 1] += 1
    for band in range(size):
        first[band + 1] += first[band]
    for vertex in former:
        band = index(min(distance[index(vertex)] * scale, size - 1))
        order[index(first[band])] = vertex
        first[band] += 1
    for start in range(1, size):
        place, vertex = start, order[start]
        while place > max(start - REACH, 0) and distance[order[place - 1]] > distance[vertex]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = vertex


@kernel_in_place
def trace(tail: Ints, last_link: Ints, end: int, links: Ints, start: int) -> int:
    """Write the tree's path to `end` into `links`, in driving order; return where it stops."""
    stop, link = start, last_link[end]
    while link >= 0:
        links[stop] = link
        stop += 1
        link = last_link[index(tail[link])]
    for step in range((stop - start) // 2):
        links[start + step], links[stop - 1 - step] = links[stop - 1 - step], links[start + step]
    return stop


@kernel
def cheapest_candidates(
    star: Star,
    cost: Floats,
    tree: Tree,
    orders: Ints,
    origin_starts: Ints,
    source: Ints,
    destination: Ints,
    to_beat: Floats,
    least: Floats,
) -> tuple[Ints, Ints, Ints, Floats]:
    """Fill in each market's least cost, and return its cheapest path if that beats `to_beat`."""
    distance, last_link, tail = tree.distance, tree.last_link, star.tail
    vertices, markets = len(distance), len(source)
    first_path, first_link = np.zeros(markets + 1, np.int64), np.zeros(markets + 1, np.int64)
    links = np.empty(vertices, np.int32)
    count = 0
    for origin in range(len(origin_starts) - 1):
        grown = False
        for market in range(origin_starts[origin], origin_starts[origin + 1]):
            end = destination[market]
            leaves = source[market] != end
            if leaves and not grown:
                grow_tree(star, cost, source[market], tree, orders[origin])
                grown = True
            least[market] = distance[end] if leaves else 0.0
            if least[market] < to_beat[market] * WORTHWHILE:
                stop = first_link[count]
                if leaves:
                    if stop + vertices > len(links):
                        links = with_room(links, stop + vertices)
                    stop = trace(tail, last_link, end, links, stop)
                count += 1
                first_link[count] = stop
            first_path[market + 1] = count
    return first_path, first_link[: count + 1], links[: first_link[count]], np.ones(count)
