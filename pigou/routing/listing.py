"""Lists each market's paths in order of cost, for models that hold their paths from the start."""

import heapq
from collections.abc import Iterator
from functools import cache
from itertools import islice
from math import inf

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pigou.data.arrays import Floats
from pigou.data.network.flows import Route
from pigou.data.network.problem import NetworkProblem
from pigou.routing.markets import layer_costs
from pigou.routing.shortest_paths import Router

# Partial paths that may be tried, for each path that may be listed.
STEPS_PER_PATH = 60


class TooManyPathsError(Exception):
    pass


def list_paths(
    problem: NetworkProblem,
    cost: Floats,
    most: int,
    cheapest: int | None = None,
    detour: float = inf,
) -> list[list[Route]]:
    """By market, the paths that repeat no place: all, or the `cheapest` few, or those that cost at
    most a share `detour` more than the best. There may be no more than `most` in all.
    """
    if len(problem.demand) > most:
        raise TooManyPathsError
    search, routes = _Search(problem, cost, STEPS_PER_PATH * most), []
    for market in range(len(problem.demand)):
        found = search.paths(market, detour)
        routes.append(list(islice(found, min(cheapest or most + 1, most + 1))))
        if (most := most - len(routes[-1])) < 0:
            raise TooManyPathsError
    return routes


class _Search:
    """Best-first, guided by each vertex's exact distance to the destination."""

    def __init__(self, problem: NetworkProblem, cost: Floats, steps: int) -> None:
        self.problem, self.steps, graph = problem, steps, problem.network.graph
        costs = layer_costs(problem, cost)
        self.cost, self.place = graph.costs(costs).tolist(), graph.place.tolist()
        self.onward: list[list[tuple[int, int]]] = [[] for _ in range(graph.size)]
        for arc, (tail, head) in enumerate(np.column_stack([graph.tail, graph.head]).tolist()):
            self.onward[tail].append((arc, head))
        reverse = cache(lambda layer: Router(graph, costs[layer]).matrix.T)
        self.to_go = cache(lambda layer, end: dijkstra(reverse(layer), indices=end).tolist())

    def paths(self, market: int, detour: float) -> Iterator[Route]:
        problem = self.problem
        layer, end = int(problem.layer[market]), int(problem.demand.destination[market])
        source, cost, to_go = int(problem.source[market]), self.cost[layer], self.to_go(layer, end)
        limit = inf if detour == inf else (1 + detour + 1e-12) * to_go[source]
        # Of equal candidates the longest goes first, or a grid's ties would all be opened.
        queue: list[tuple[float, int, Route, float, int, tuple[int, ...]]] = [
            (0.0, 0, (), 0.0, source, (self.place[source],))
        ]
        while queue:
            if (steps := self.steps) <= 0:
                raise TooManyPathsError
            self.steps = steps - 1
            _, _, arcs, spent, vertex, visited = heapq.heappop(queue)
            if vertex == end:
                yield problem.network.graph.route(arcs)
                continue
            for arc, head in self.onward[vertex]:
                bound = spent + cost[arc] + to_go[head]
                if bound < inf and bound <= limit and self.place[head] not in visited:
                    further = (*arcs, arc), spent + cost[arc], head, (*visited, self.place[head])
                    heapq.heappush(queue, (float(f"{bound:.12g}"), -len(visited), *further))
