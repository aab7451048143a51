"""Each market's cheapest path, where costs add up along paths."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pigou.data.arrays import Floats, Mask
from pigou.data.network.flows import PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.routing.shortest_paths import NegativeCycleError, Router


def layer_costs(problem: NetworkProblem, cost: Floats) -> Floats:
    """Costs with the axes (layer, link), infinite on banned links."""
    return np.where(problem.banned, np.inf, cost).reshape(-1, problem.shape[2])


def _search(
    problem: NetworkProblem, cost: Floats, with_paths: bool
) -> Iterator[tuple[Floats, PathSet | None]]:
    graph = problem.network.graph
    for layer, link_cost in enumerate(layer_costs(problem, cost)):
        markets = slice(*np.searchsorted(problem.layer, [layer, layer + 1]))
        sources, ends = problem.source[markets], problem.demand.destination[markets]
        if not len(sources):
            continue
        try:
            router = Router(graph, link_cost)
        except NegativeCycleError:
            yield _without_loops(problem.additive, divmod(layer, problem.shape[1]), link_cost)
            continue
        for part, trees, rows in router.search(sources):
            paths = trees.paths(rows, ends[part]) if with_paths else None
            yield trees.distance[rows, ends[part]], paths


def _without_loops(
    problem: NetworkProblem, layer: tuple[int, int], cost: Floats
) -> tuple[Floats, PathSet]:
    from pigou.routing.two_criteria import LayerSearch  # it brings in Numba

    search, least = LayerSearch(problem, layer, cost, None), np.empty(len(problem.demand))
    origins = dict(problem.origins_by_layer)[layer]
    paths = PathSet.joined([search.best(markets, least) for markets in origins])
    return least[origins[0].start : origins[-1].stop], paths


def least_costs(problem: NetworkProblem, cost: Floats) -> Floats:
    """The cost of each market's cheapest path; infinite if it has none.

    Where a cycle has a negative cost this may only be a lower bound.
    """
    return np.concatenate([least for least, _ in _search(problem, cost, with_paths=False)])


def stranded_markets(problem: NetworkProblem) -> Mask:
    """Those that no path serves."""
    stranded, layers = (
        np.zeros(len(problem.demand), dtype=bool),
        np.arange(np.prod(problem.shape[:2]) + 1),
    )
    runs = pairwise(np.searchsorted(problem.layer, layers))
    for cost, (start, stop) in zip(
        layer_costs(problem, np.zeros(problem.shape)), runs, strict=True
    ):
        ends = problem.source[start:stop], problem.demand.destination[start:stop]
        stranded[start:stop] = ~Router(problem.network.graph, cost).connects(*ends)
    return stranded


def cheapest_paths(problem: NetworkProblem, cost: Floats) -> tuple[Floats, PathSet]:
    """`least_costs`, with the cheapest path found for each market."""
    least, paths = zip(*_search(problem, cost, with_paths=True), strict=True)
    return np.concatenate(least), PathSet.joined(paths)
