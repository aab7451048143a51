"""Shortest-path trees, and the candidate paths that they offer."""

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.compiled import kernel
from pigou.data.network.search_tools import Star, pop, push, with_room

# A new path must beat the known ones by more than rounding.
WORTHWHILE = 1 - 1e-15


@kernel
def grow_tree(star: Star, cost: Floats, source: int, distance: Floats, last_link: Ints) -> None:
    """Dijkstra's algorithm."""
    first_out, out_link, out_head, _ = star
    keys = np.empty(len(cost) + 1)
    items = np.empty(len(cost) + 1, np.int32)
    distance[:] = np.inf
    last_link[:] = -1
    distance[source] = keys[0] = 0.0
    items[0] = source
    size = 1
    while size:
        here, vertex = keys[0], items[0]
        pop(keys, items, size)
        size -= 1
        if here > distance[vertex]:
            continue
        for place in range(first_out[vertex], first_out[vertex + 1]):
            head, link = out_head[place], out_link[place]
            reached = here + cost[link]
            if reached < distance[head]:
                distance[head], last_link[head] = reached, link
                if first_out[head] < first_out[head + 1]:
                    push(keys, items, size, reached, head)
                    size += 1


@kernel
def trace(tail: Ints, last_link: Ints, end: int, links: Ints, start: int) -> int:
    """Write the tree's path to `end` into `links`, in driving order; return where it stops."""
    stop, link = start, last_link[end]
    while link >= 0:
        links[stop] = link
        stop += 1
        link = last_link[tail[link]]
    for step in range((stop - start) // 2):
        links[start + step], links[stop - 1 - step] = links[stop - 1 - step], links[start + step]
    return stop


@kernel
def cheapest_candidates(
    star: Star,
    cost: Floats,
    origin_starts: Ints,
    source: Ints,
    destination: Ints,
    to_beat: Floats,
    least: Floats,
) -> tuple[Ints, Ints, Ints, Floats]:
    """Fill in each market's least cost, and return its cheapest path if that beats `to_beat`."""
    vertices, markets = len(star.first_out) - 1, len(source)
    distance, last_link = np.empty(vertices), np.empty(vertices, np.int32)
    first_path, first_link = np.zeros(markets + 1, np.int64), np.zeros(markets + 1, np.int64)
    links = np.empty(vertices, np.int32)
    count = 0
    for origin in range(len(origin_starts) - 1):
        grown = False
        for market in range(origin_starts[origin], origin_starts[origin + 1]):
            end = destination[market]
            leaves = source[market] != end
            if leaves and not grown:
                grow_tree(star, cost, source[market], distance, last_link)
                grown = True
            least[market] = distance[end] if leaves else 0.0
            if least[market] < to_beat[market] * WORTHWHILE:
                stop = first_link[count]
                if leaves:
                    links = with_room(links, stop + vertices)
                    stop = trace(star.tail, last_link, end, links, stop)
                count += 1
                first_link[count] = stop
            first_path[market + 1] = count
    return first_path, first_link[: count + 1], links[: first_link[count]], np.ones(count)
