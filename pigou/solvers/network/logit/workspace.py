"""The model of a problem with logit route choice, whose paths are found and not stated."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.logit.routes import HeldPaths
from pigou.data.network.problem import NetworkProblem
from pigou.models.network import explicit
from pigou.models.network.keys import Keys
from pigou.routing.choice import RouteChoice
from pigou.routing.logit.costs import logit_layers
from pigou.routing.logit.listing import Lister
from pigou.routing.logit.sets import joined_by_market
from pigou.solvers.network.explicit_workspace import FlowByPath
from pigou.solvers.network.path_workspace import PathWorkspace

GROWING = ("path_time", "path_balance", "class_balance")


class LogitWorkspace(FlowByPath, PathWorkspace):
    """The engine finds the sets. They are kept from one solve to the next, and only ever grow."""

    def formulate(self, problem: NetworkProblem, keys: Keys) -> tuple[Any, tuple[str, ...]]:
        return explicit.build_without_paths(problem, keys), explicit.path_components(problem)

    @property
    def is_complete(self) -> bool:
        every = self.every_path
        return bool(self.routes and every) and all(
            set(own) >= set(others) for own, others in zip(self.routes, every or (), strict=True)
        )

    def stand_alone(self) -> Any:
        return self.model

    def read_parameters(self) -> NetworkProblem:
        super().read_parameters()
        if paths := self.all_paths() if self.routes else self.flows and self.flows.paths:
            self.hold(HeldPaths(*paths[:3]))
        return self.problem

    def hold(self, held: HeldPaths) -> None:
        """Have the next solve take in these paths too."""
        paths, former = PathSet.holding(held), self.problem.held_paths
        if former:
            paths = joined_by_market(PathSet.holding(former), paths)
        self.problem = replace(self.problem, held_paths=HeldPaths(*paths[:3]))

    def write_paths(self, flows: Flows) -> None:
        assert flows.paths is not None
        logit, paths = self.problem.chooses_by_logit, flows.paths
        self.routes = self.busiest_first(flows)
        for market in np.flatnonzero(logit).tolist():
            self.routes[market] = paths.routes(market)
        explicit.add_paths(self.model, self.problem, self.keys, self.routes)

    def extend(self, markets: Iterable[int]) -> None:
        explicit.add_new_paths(self.model, self.problem, self.keys, self.routes, markets)
        self.baseline.accept(GROWING)

    def add_paths(self, paths: PathSet, chosen: Iterable[Any]) -> int:
        """A logit set takes only the paths that `add_logit_paths` or the engine finds."""
        logit = self.problem.chooses_by_logit[paths.market]
        return super().add_paths(paths, (path for path in chosen if not logit[path]))

    def add_logit_paths(self, choice: RouteChoice, tolerance: float) -> int:
        problem, known, added = self.problem, self.all_paths(), 0
        for layer, markets, _ in logit_layers(problem):
            lister = Lister(problem, layer, choice.link_cost, tolerance)
            added += self._hold_all(lister.extended(markets, known.part(markets)), markets.start)
        return added

    def load_paths(self, flows: Flows) -> None:
        paths = flows.paths
        assert paths is not None
        self.add_paths(paths, np.flatnonzero(paths.share > 0))
        if flows is self.flows:  # and not a start, which must not change the sets
            for _, markets, _ in logit_layers(self.problem):
                self._hold_all(paths.part(markets), markets.start)
        super().load_paths(flows)

    def _hold_all(self, paths: PathSet, first_market: int) -> int:
        whole = paths._replace(
            first_path=np.append([0] * first_market, paths.first_path).astype(int)
        )
        return super().add_paths(whole, range(len(paths.share)))
