"""Between the link-based model's origin flows and paths."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.errors import SolverError
from pigou.data.network.flows import Flows, PathSet, Route
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import made
from pigou.models.network import link_based
from pigou.models.network.demand import DemandForm
from pigou.models.network.keys import Keys
from pigou.routing.shortest_paths import Router
from pigou.solvers.backends.values import assign, values
from pigou.solvers.network.workspace import Workspace

MOST_VARIABLES = 2_000_000
# Flow this small, relative to an origin's trips, is an interior point method's dust.
DUST = 1e-13


def origin_links(problem: NetworkProblem) -> int:
    return (len(problem.origin_starts) - 1) * len(problem.network.graph.tail)


def refuse_if_large(problem: NetworkProblem, advice: str) -> None:
    if (size := origin_links(problem)) > MOST_VARIABLES:
        raise SolverError(
            f"this model has a term for each origin and link, {size:,} in all, and its limit is "
            f"{MOST_VARIABLES:,}; {advice}"
        )


class LinkWorkspace(Workspace):
    def __init__(self, problem: NetworkProblem, form: DemandForm) -> None:
        refuse_if_large(problem, "use the path formulation")
        keys = Keys(problem)
        self.origins = list(link_based.origins(problem, keys))
        super().__init__(self.formulate(problem, keys, form), problem, keys)

    def formulate(self, problem: NetworkProblem, keys: Keys, form: DemandForm) -> Any:
        return link_based.build(problem, keys, form)

    def read_paths(self, trips: Floats) -> PathSet | None:
        if (origin_flow := made(self.model, "origin_flow")) is None:
            return None

        def load_of(origin: link_based.Origin) -> Floats:
            load = np.zeros(len(self.problem.network.graph.tail))
            load[list(origin.arcs)] = values(map(origin_flow.__getitem__, origin.arcs.values()))
            return load

        return split_into_paths(self.problem, self.origins, load_of, trips)

    def load_paths(self, flows: Flows) -> None:
        problem, graph = self.problem, self.problem.network.graph
        assert flows.paths is not None
        paths = graph.as_arcs(flows.paths, problem.source, problem.demand.destination)
        for origin in self.origins:
            load = np.zeros(len(graph.tail))
            for market in origin.markets:
                for path in range(paths.first_path[market], paths.first_path[market + 1]):
                    load[list(paths.route(path))] += paths.share[path] * flows.trips[market]
            for arc, key in origin.arcs.items():
                assign(self.model.origin_flow[key], load[arc])


def split_into_paths(
    problem: NetworkProblem,
    origins: Iterable[link_based.Origin],
    load_of: Callable[[link_based.Origin], Floats],
    trips: Floats,
) -> PathSet:
    """Split each origin's flows on arcs into paths. Flow that only goes in circles is left out."""
    found: list[dict[Route, float]] = [{(): 1.0} for _ in trips]
    for origin in origins:
        left = np.array(load_of(origin))
        for market in origin.markets:
            found[market] = _split(problem, origin, market, left, trips)
    share = [flow / sum(each.values()) for each in found for flow in each.values()]
    arcs = PathSet.from_routes([list(each) for each in found], np.array(share))
    return problem.network.graph.as_links(arcs)


def _split(
    problem: NetworkProblem, origin: link_based.Origin, market: int, left: Floats, trips: Floats
) -> dict[Route, float]:
    """Take a market's trips out of the flow that is `left`, along well-filled paths first."""
    graph, end = problem.network.graph.bare, problem.demand.destination[[market]]
    dust = DUST * trips[origin.markets].sum() + np.finfo(float).tiny ** 0.5
    usable = list(origin.arcs)
    cost = np.full(len(left), np.inf)
    found: dict[Route, float] = defaultdict(float)
    wanted = trips[market]
    while True:
        cost[usable] = 1 / np.maximum(left[usable], dust / len(left))
        trees = Router(graph, cost).trees(np.array([origin.source]))
        route = trees.paths(np.array([0]), end).route(0)
        flow = min(wanted, left[list(route)].min())
        if flow <= dust:
            return found or {route: 1.0}
        found[route] += flow
        left[list(route)] -= flow
        wanted -= flow
        if wanted <= dust:
            return found
