"""The cheapest loop-free paths of many markets, in order of cost.

Yen's method, backward from the destination: a candidate keeps the end of an earlier path, joins it
by another arc, and gets there along the origin's shortest-path tree. Only if that makes a loop, and
only once it is the best candidate, is there a search for a way round. Costs are excesses over the
cheapest path.
"""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask
from pigou.routing.compiled import index, kernel_in_place
from pigou.routing.search_tools import pop, push

FULL = -1
# Where a node has several vertices, even a search's way may loop. So many are tried for each path.
LOOPS_PER_PATH = 100


class Arcs(NamedTuple):
    """The graph, with each vertex's incoming arcs side by side."""

    first_in: Ints
    in_arc: Ints
    tail: Ints
    head: Ints
    first_stop: Ints  # by arc
    stop: Ints  # what the arcs pass, and a path may pass only once
    cost: Floats


class Wanted(NamedTuple):
    """By market."""

    tree: Ints  # a row of the distances
    source: Ints
    end: Ints
    end_stop: Ints
    slack: Floats  # the most excess
    most: Ints


class Space(NamedTuple):
    """Working space. Walks are lists of arcs that start at the destination."""

    walks: Ints
    candidates: Ints  # where a walk starts, how much is kept, the next arc, the length once known
    keys: Floats
    items: Ints
    passed: Ints  # by stop, the turn at which it was last passed
    turn: Ints  # one number
    # For the searches: by vertex, and then a heap.
    seen: Ints
    excess: Floats
    next_arc: Ints
    search_keys: Floats
    search_items: Ints

    @classmethod
    def blank(cls, vertices: int, arcs: int, room: int) -> "Space":
        def whole(*shape: int) -> Ints:
            return np.zeros(shape, np.int32)

        candidates = whole(room), whole(room, 4), np.empty(room), whole(room)
        turns = np.zeros(vertices, np.int64), np.zeros(1, np.int64), np.zeros(vertices, np.int64)
        search = np.empty(vertices), whole(vertices), np.empty(arcs + 2), whole(arcs + 2)
        return cls._make((*candidates, *turns, *search))


class Found(NamedTuple):
    first_path: Ints
    first_link: Ints
    arcs: Ints
    loops: Mask  # by market: whether its cheapest path does, and is therefore the only one found


@kernel_in_place
def rank_paths(
    arcs: Arcs,
    distances: Floats,
    last_arcs: Ints,
    wanted: Wanted,
    first: int,
    space: Space,
    found: Found,
) -> int:
    """Fill in `found` from the market `first` on. Returns the market that there was no room for."""
    for market in range(first, len(wanted.most)):
        count, row = found.first_path[market], wanted.tree[market]
        if wanted.most[market]:
            count = _rank(arcs, distances[row], last_arcs[row], wanted, market, space, found)
        if count == FULL:
            return market
        found.first_path[market + 1] = count
    return len(wanted.most)


@kernel_in_place
def _rank(
    arcs: Arcs,
    distance: Floats,
    last_arc: Ints,
    wanted: Wanted,
    market: int,
    space: Space,
    found: Found,
) -> int:
    first_in, in_arc, tail, _, _, _, cost = arcs
    walks, candidates, keys, items, passed = space[:5]
    source, end, slack = wanted.source[market], wanted.end[market], wanted.slack[market]
    count = first = found.first_path[market]
    loops_left = LOOPS_PER_PATH * wanted.most[market]
    _set(candidates, 0, 0, 0, -1)
    keys[0], items[0] = 0.0, 0
    top, made, waiting = 0, 1, 1
    while waiting and loops_left and count < first + wanted.most[market]:
        if top + 2 * len(distance) > len(walks) or made + len(tail) > len(keys):
            return FULL
        best = items[0]
        pop(keys, items, waiting)
        waiting -= 1
        start, kept, turning, length = candidates[best]
        if not length:
            for step in range(kept):
                walks[index(top + step)] = walks[index(start + step)]
            walks[top + kept], start = turning, top
        kept += turning >= 0

        space.turn[0] += 1
        turn, vertex, spent, simple = space.turn[0], end, -distance[end], True
        passed[wanted.end_stop[market]] = turn
        for step in range(start, start + kept):
            arc = index(walks[index(step)])
            simple &= _pass(arcs, arc, passed, turn)
            spent, vertex = spent + cost[arc], tail[arc]
        if not simple:
            continue

        if not length:
            length, here = kept, vertex
            while here != source:
                arc = index(last_arc[index(here)])
                if kept and _is_blocked(arcs, arc, passed, turn):
                    break
                walks[index(start + length)], here = arc, tail[arc]
                length += 1
            if here != source:
                excess = spent + distance[vertex]
                steps = _way_round(arcs, distance, source, vertex, excess, slack, space, top + kept)
                if steps:
                    candidates[best, 0], candidates[best, 3] = start, kept + steps
                    push(keys, items, waiting, space.excess[source], best)
                    top, waiting = top + kept + steps, waiting + 1
                continue
            top += length

        for step in range(kept, length):
            own = index(walks[index(start + step)])
            for place in range(index(first_in[index(vertex)]), index(first_in[index(vertex) + 1])):
                arc = index(in_arc[place])
                excess = spent + cost[arc] + distance[index(tail[arc])]
                if arc != own and excess <= slack and not _is_blocked(arcs, arc, passed, turn):
                    _set(candidates, made, start, step, arc)
                    push(keys, items, waiting, excess, np.int32(made))
                    made, waiting = made + 1, waiting + 1
            simple = _pass(arcs, own, passed, turn)
            if not simple:
                break
            spent, vertex = spent + cost[own], tail[own]
        if not simple and count > first:
            loops_left -= 1
            continue

        stop = found.first_link[count] + length
        if count + 2 > len(found.first_link) or stop > len(found.arcs):
            return FULL
        for step in range(length):
            found.arcs[index(stop - 1 - step)] = walks[index(start + step)]
        count += 1
        found.first_link[count], found.loops[market] = stop, not simple
        if not simple:
            break
    return count


@kernel_in_place
def _set(candidates: Ints, number: int, start: int, kept: int, arc: int) -> None:
    at = index(number)
    candidates[at, 0], candidates[at, 1], candidates[at, 2], candidates[at, 3] = start, kept, arc, 0


@kernel_in_place
def _is_blocked(arcs: Arcs, arc: int, passed: Ints, turn: int) -> bool:
    for place in range(index(arcs.first_stop[arc]), index(arcs.first_stop[arc + 1])):
        if passed[index(arcs.stop[place])] == turn:
            return True
    return False


@kernel_in_place
def _pass(arcs: Arcs, arc: int, passed: Ints, turn: int) -> bool:
    """Mark the arc's stops, and return whether all are new."""
    new = True
    for place in range(index(arcs.first_stop[arc]), index(arcs.first_stop[arc + 1])):
        new &= passed[index(arcs.stop[place])] != turn
        passed[index(arcs.stop[place])] = turn
    return new


@kernel_in_place
def _way_round(
    arcs: Arcs,
    distance: Floats,
    source: int,
    start: int,
    first_excess: float,
    slack: float,
    space: Space,
    at: int,
) -> int:
    """A* back to the source, past no marked stop. Writes the walk `at`, and returns its length."""
    first_in, in_arc, tail, head, _, _, cost = arcs
    seen, excess, next_arc, keys, items = space[6:]
    turn, waiting = space.turn[0], 1
    seen[start], excess[start], keys[0], items[0] = turn, first_excess, first_excess, start
    while waiting and items[0] != source:
        here, vertex = keys[0], items[0]
        pop(keys, items, waiting)
        waiting -= 1
        if here > excess[vertex]:
            continue
        for place in range(index(first_in[vertex]), index(first_in[vertex + 1])):
            arc = index(in_arc[place])
            before = index(tail[arc])
            reached = here + max(cost[arc] + distance[before] - distance[vertex], 0.0)
            if reached > slack or (seen[before] == turn and reached >= excess[before]):
                continue
            if not _is_blocked(arcs, arc, space.passed, turn):
                seen[before], excess[before], next_arc[before] = turn, reached, arc
                push(keys, items, waiting, reached, np.int32(before))
                waiting += 1
    steps, vertex = 0, source
    while waiting and vertex != start:
        steps, vertex = steps + 1, head[next_arc[vertex]]
    vertex = source
    for step in range(steps):
        space.walks[at + steps - 1 - step], vertex = next_arc[vertex], head[next_arc[vertex]]
    return steps
