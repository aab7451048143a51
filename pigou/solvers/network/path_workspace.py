"""The path-based model's paths, and their growth."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.data.network.flows import Flows, PathSet, Route
from pigou.data.network.problem import NetworkProblem
from pigou.models.network import path_based
from pigou.models.network.demand import DemandForm
from pigou.models.network.keys import Keys
from pigou.solvers.backends.values import assign, values
from pigou.solvers.network.workspace import Workspace

GROWING = ("detour_flow", "detour_load", "main_path")


class PathWorkspace(Workspace):
    def __init__(self, problem: NetworkProblem, paths: PathSet, form: DemandForm) -> None:
        """Build the model on these paths, with each market's busiest as its main path."""
        self.routes, keys = _busiest_first(paths), Keys(problem)
        super().__init__(path_based.build(problem, keys, self.routes, form), problem, keys)

    def start_again(self, flows: Flows) -> None:
        """Put the model on the paths that these flows use, and on no others."""
        assert flows.paths is not None
        self.routes = _busiest_first(flows.paths.used())
        path_based.set_paths(self.model, self.problem, self.keys, self.routes)
        self.baseline.accept(("main_load", *GROWING))
        self.load_flows(flows)

    def add_paths(self, paths: PathSet, chosen: Iterable[Any]) -> int:
        """Add those of the chosen paths that the model lacks, and return how many that was."""
        market, grown = paths.market, []
        for path in chosen:
            if (route := paths.route(path)) not in self.routes[market[path]]:
                self.routes[market[path]].append(route)
                grown.append(int(market[path]))
        if grown:
            path_based.add_detours(
                self.model, self.problem, self.keys, self.routes, dict.fromkeys(grown)
            )
            self.baseline.accept(GROWING)
            self.grown(dict.fromkeys(grown))
        return len(grown)

    def grown(self, markets: Iterable[int]) -> None:
        """Called when these markets have new paths."""

    def all_paths(self) -> PathSet:
        return PathSet.from_routes(self.routes, np.zeros(sum(map(len, self.routes))))

    def read_paths(self, trips: Floats) -> PathSet:
        paths = self.all_paths()
        main, market = paths.first_path[:-1], paths.market
        flow = np.zeros(len(market))
        flow[np.delete(np.arange(len(market)), main)] = values(
            self.model.detour_flow[*key, number]
            for key, routes in zip(self.keys.markets, self.routes, strict=True)
            for number in range(1, len(routes))
        )
        flow = np.maximum(flow, 0)
        flow[main] = np.maximum(trips - np.add.reduceat(flow, main), 0)
        total = np.add.reduceat(flow, main)
        share = ratio(flow, total[market], 0)
        share[main[total == 0]] = 1
        return paths._replace(share=share)

    def load_paths(self, flows: Flows) -> None:
        paths = flows.paths
        assert paths is not None
        self.add_paths(paths, np.flatnonzero(paths.share > 0))
        for variable in self.model.detour_flow.values():
            assign(variable, 0)
        for path, market in enumerate(paths.market.tolist()):
            if paths.share[path] > 0 and (number := self.routes[market].index(paths.route(path))):
                variable = self.model.detour_flow[*self.keys.markets[market], number]
                assign(variable, paths.share[path] * flows.trips[market])


def _busiest_first(paths: PathSet) -> list[list[Route]]:
    routes: list[list[Route]] = [[] for _ in paths.first_path[1:]]
    market = paths.market
    for path in np.lexsort((-paths.share, market)):
        routes[market[path]].append(paths.route(path))
    return routes
