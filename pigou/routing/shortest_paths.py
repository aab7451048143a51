"""Shortest paths by SciPy, which shares no code with the compiled path engine."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from pigou.data.arrays import Floats, Ints, Mask, offsets
from pigou.data.network.flows import PathSet
from pigou.data.network.graph import Graph

LABELS_PER_SEARCH = 2_000_000
# A cycle this close to zero cost, relative to the subsidies on it, is rounding.
CYCLE_TOLERANCE = 1e-11


class NegativeCycleError(Exception):
    """Driving round a cycle earns more than it costs, so no walk is shortest."""

    def __init__(self, subsidised: Ints) -> None:
        self.subsidised = subsidised  # the arcs with a negative cost on some such cycles


def potentials(graph: Graph, cost: Floats) -> Floats:
    """Vertex heights that make `cost + height[tail] - height[head]` non-negative (Johnson).

    The costs go by arc.
    """
    height, last_link = np.zeros(graph.size), np.full(graph.size, -1)
    tolerance = CYCLE_TOLERANCE * -cost.min(initial=0)
    for turn in itertools.count(1):
        reached = height[graph.tail] + cost
        better = np.flatnonzero(reached < height[graph.head] - tolerance)
        if not len(better):
            break
        better = better[np.argsort(-reached[better])]
        height[graph.head[better]], last_link[graph.head[better]] = reached[better], better
        if turn.bit_count() == 1 and len(circling := _on_cycles(graph, last_link)):
            raise NegativeCycleError(circling[cost[circling] < 0])
    return height


def _on_cycles(graph: Graph, last_link: Ints) -> Ints:
    """The links that lead back to themselves, given the link by which each vertex is reached."""
    before = np.where(last_link < 0, np.arange(graph.size), graph.tail[last_link])
    for _ in range(graph.size.bit_length()):
        before = before[before]
    links = last_link[np.unique(before)]
    return links[links >= 0]


@dataclass(frozen=True, eq=False)
class Trees:
    """Shortest-path trees, one row for each source."""

    router: "Router"
    distance: Floats
    previous: Ints

    @cached_property
    def last_arc(self) -> Ints:
        """The arc by which each vertex is reached; -1 at the source and where unreachable."""
        router, size = self.router, self.router.graph.size
        if not len(router.arcs):
            return np.full(self.previous.shape, -1)
        place = np.searchsorted(router.keys, self.previous * np.int64(size) + np.arange(size))
        return np.where(self.previous >= 0, router.arcs.take(place, mode="clip"), -1)

    def paths(self, rows: Ints, ends: Ints) -> PathSet:
        """One path for each tree row and end vertex."""
        graph, steps = self.router.graph, []
        arc = self.last_arc[rows, ends]
        while (arc >= 0).any():
            steps.append(arc)
            arc = np.where(arc >= 0, self.last_arc[rows, graph.tail[arc]], -1)
        table = np.array(steps[::-1], dtype=np.int32).reshape(len(steps), len(rows)).T
        used = table >= 0
        first_path = np.arange(len(rows) + 1)
        arcs = PathSet(first_path, offsets(used.sum(axis=1)), table[used], np.ones(len(rows)))
        return graph.as_links(arcs)


class Router:
    """Searches under one set of link costs. Infinite costs close links; negative ones are fine."""

    def __init__(self, graph: Graph, cost: Floats) -> None:
        self.graph, cost = graph, graph.costs(cost)
        self.height = potentials(graph, cost)
        level = np.maximum(cost + self.height[graph.tail] - self.height[graph.head], 0)
        # A matrix has room for one arc between two vertices: keep the cheapest.
        key = graph.tail * np.int64(graph.size) + graph.head
        order = np.lexsort((level, key))
        order = order[np.isfinite(level[order])]
        self.keys, first = np.unique(key[order], return_index=True)
        self.arcs = order[first]
        starts = offsets(np.bincount(graph.tail[self.arcs], minlength=graph.size))
        self.matrix = sparse.csr_array(
            (level[self.arcs], graph.head[self.arcs].astype(np.int32), starts.astype(np.int32)),
            shape=(graph.size, graph.size),
        )

    def trees(self, sources: Ints) -> Trees:
        distance, previous = dijkstra(self.matrix, indices=sources, return_predecessors=True)
        return Trees(self, distance - self.height[sources, None] + self.height, previous)

    def connects(self, sources: Ints, ends: Ints) -> Mask:
        """Whether each source has a path to its end. Most have one through any central vertex."""
        part = connected_components(self.matrix, connection="strong")[1]
        hub = np.argmax(part == np.bincount(part).argmax())
        before, after = (
            np.isfinite(dijkstra(each, indices=hub)) for each in (self.matrix.T, self.matrix)
        )
        connects = (before[sources] & after[ends]) | (sources == ends)
        doubtful = np.flatnonzero(~connects)
        for batch, trees, rows in self.search(sources[doubtful]):
            connects[doubtful[batch]] = np.isfinite(trees.distance[rows, ends[doubtful[batch]]])
        return connects

    def search(self, sources: Ints) -> Iterator[tuple[slice, Trees, Ints]]:
        """Trees for a list of sources with repeats, a batch at a time to bound memory.

        Yields a part of the list, its trees, and each entry's row in them.
        """
        firsts = np.flatnonzero(np.diff(sources, prepend=-1))
        cuts = [*firsts[:: max(1, LABELS_PER_SEARCH // self.graph.size)], len(sources)]
        for start, stop in itertools.pairwise(cuts):
            distinct, rows = np.unique(sources[start:stop], return_inverse=True)
            yield slice(start, stop), self.trees(distinct), rows
