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
    """By market, the paths that repeat no node: all, or the `cheapest` few, or those that cost at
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
        self.cost = costs.tolist()
        self.onward: list[list[tuple[int, int]]] = [[] for _ in range(graph.size)]
        for link, (tail, head) in enumerate(np.column_stack([graph.tail, graph.head]).tolist()):
            self.onward[tail].append((link, head))
        reverse = cache(lambda layer: Router(graph, costs[layer]).matrix.T)
        self.to_go = cache(lambda layer, end: dijkstra(reverse(layer), indices=end).tolist())

    def paths(self, market: int, detour: float) -> Iterator[Route]:
        problem = self.problem
        layer, end = int(problem.layer[market]), int(problem.demand.destination[market])
        source, cost, to_go = int(problem.source[market]), self.cost[layer], self.to_go(layer, end)
        limit = inf if detour == inf else (1 + detour + 1e-12) * to_go[source]
        # Of equal candidates the longest goes first, or a grid's ties would all be opened.
        queue: list[tuple[float, int, Route, float, tuple[int, ...]]] = [
            (0.0, 0, (), 0.0, (source,))
        ]
        while queue:
            if (steps := self.steps) <= 0:
                raise TooManyPathsError
            self.steps = steps - 1
            _, _, route, spent, visited = heapq.heappop(queue)
            if visited[-1] == end:
                yield route
                continue
            for link, head in self.onward[visited[-1]]:
                bound = spent + cost[link] + to_go[head]
                if bound < inf and bound <= limit and head not in visited:
                    further = (*route, link), spent + cost[link], (*visited, head)
                    heapq.heappush(queue, (float(f"{bound:.12g}"), -len(visited), *further))
