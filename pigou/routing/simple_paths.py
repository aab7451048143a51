"""Cheapest paths that visit no node twice, for when a cycle has a negative cost.

That happens when an edit forces flow onto a link. The problem is hard in general, so the search
for each path is cut off after a while, and then proves only a lower bound.
"""

import heapq

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet, Route
from pigou.data.network.roads import Graph
from pigou.routing.shortest_paths import Router

STEPS_PER_PATH = 20_000
STEPS_IN_ALL = 2_000_000


def cheapest_simple_paths(
    graph: Graph, cost: Floats, sources: Ints, ends: Ints
) -> tuple[Floats, PathSet]:
    """A lower bound on each path's cost, and the best path found."""
    search = _Search(graph, cost, ends)
    steps = min(STEPS_PER_PATH, max(100, STEPS_IN_ALL // len(sources)))
    bounds, routes = [], []
    for part, trees, rows in search.unsubsidised.search(sources):
        plain = trees.paths(rows, ends[part])
        for place, (source, end) in enumerate(zip(sources[part], ends[part], strict=True)):
            bound, route = search.improve(plain.route(place), int(source), int(end), steps)
            bounds.append(bound)
            routes.append([route])
    return np.array(bounds), PathSet.from_routes(routes, np.ones(len(routes)))


class _Search:
    """Best-first search over partial paths."""

    def __init__(self, graph: Graph, cost: Floats, ends: Ints) -> None:
        self.cost = cost
        self.unsubsidised = Router(graph, np.maximum(cost, 0))
        self.subsidies = [
            (int(graph.tail[link]), int(graph.head[link]), float(cost[link]))
            for link in np.flatnonzero(cost < 0)
        ]
        targets = np.union1d(ends, graph.tail[cost < 0])
        distances = dijkstra(self.unsubsidised.matrix.T, indices=targets)
        self.distance_to = dict(zip(targets.tolist(), distances, strict=True))
        self.onward: list[list[tuple[int, int, float]]] = [[] for _ in range(graph.size)]
        for link in np.flatnonzero(np.isfinite(cost)).tolist():
            self.onward[graph.tail[link]].append((link, int(graph.head[link]), float(cost[link])))

    def improve(self, best: Route, source: int, end: int, steps: int) -> tuple[float, Route]:
        least = float(self.cost[list(best)].sum())
        start = frozenset([source])
        queue: list[tuple[float, float, Route, int, frozenset[int]]] = [
            (self._bound(source, end, start), 0.0, (), source, start)
        ]
        while queue and queue[0][0] < least and steps:
            steps -= 1
            _, spent, route, vertex, seen = heapq.heappop(queue)
            for link, head, cost in self.onward[vertex]:
                if head == end and spent + cost < least:
                    least, best = spent + cost, (*route, link)
                elif head != end and head not in seen:
                    visited = seen | {head}
                    bound = spent + cost + self._bound(head, end, visited)
                    heapq.heappush(queue, (bound, spent + cost, (*route, link), head, visited))
        return min(least, queue[0][0]) if queue else least, best

    def _bound(self, vertex: int, end: int, seen: frozenset[int]) -> float:
        """No path on from here beats going direct, or collecting every subsidy still open."""
        to_end = self.distance_to[end]
        if vertex == end:
            return 0.0
        usable = [
            (tail, head, cost)
            for tail, head, cost in self.subsidies
            if head not in seen and tail != end and (tail == vertex or tail not in seen)
        ]
        if not usable:
            return float(to_end[vertex])
        via = (
            min(self.distance_to[tail][vertex] for tail, _, _ in usable)
            + sum(cost for _, _, cost in usable)
            + min(to_end[head] for _, head, _ in usable)
        )
        return float(min(to_end[vertex], via))
