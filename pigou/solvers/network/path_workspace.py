"""The paths of the models that have them, and the growth of the path-based model's."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.data.network.flows import Flows, PathSet, Route
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import made
from pigou.models.network import path_based
from pigou.models.network.demand import DemandForm
from pigou.models.network.keys import Keys
from pigou.models.network.link_based import add_origin_flows
from pigou.models.network.potential import MARKET_COMPONENTS, add_markets
from pigou.routing.choice import RouteChoice
from pigou.routing.listing import TooManyPathsError, list_paths
from pigou.solvers.backends.deadline import in_time
from pigou.solvers.backends.values import assign, values
from pigou.solvers.network.link_workspace import origin_links
from pigou.solvers.network.start import all_or_nothing
from pigou.solvers.network.toll_times import TollTimes
from pigou.solvers.network.workspace import Workspace
from pigou.solvers.run import Run

GROWING = ("detour_flow", "detour_load", "main_path")
# A model with no more paths than this holds them all.
FEW_PATHS = 500
# Up to so many origins times links, an exported model has a flow for each.
MOST_ORIGIN_LINKS = 150_000


class RoutedWorkspace(Workspace):
    """A model with a list of paths for each market."""

    routes: list[list[Route]]
    toll_times: TollTimes | None = None

    def path_flows(self, market: int) -> list[Any]:
        raise NotImplementedError

    def all_paths(self) -> PathSet:
        return PathSet.from_routes(self.routes, np.zeros(sum(map(len, self.routes))))

    def write_toll_times(self, markets: Iterable[int]) -> None:
        if not self.problem.is_additive:
            self.toll_times = self.toll_times or TollTimes(self.model, self.keys, self.baseline)
            flows = {market: self.path_flows(market) for market in markets}
            self.toll_times.write(self.problem, self.all_paths(), flows)

    def read_parameters(self) -> NetworkProblem:
        former, problem = self.problem, super().read_parameters()
        if self.toll_times:
            self.toll_times.refuse_changed_fares()
            if problem is not former:
                self.write_toll_times(range(len(problem.demand)))
        return problem

    def freeze(self, flows: Flows) -> None:
        super().freeze(flows)
        if self.toll_times:
            self.toll_times.freeze(self.problem, flows, self.read_paths(flows.trips))

    def read_paths(self, trips: Floats) -> PathSet:
        paths = self.all_paths()
        first, market = paths.first_path[:-1], paths.market
        flow = np.maximum(self.read_path_flows(paths, trips), 0)
        total = np.add.reduceat(flow, first)
        share = ratio(flow, total[market], 0)
        share[first[total == 0]] = 1
        return paths._replace(share=share)

    def read_path_flows(self, paths: PathSet, trips: Floats) -> Floats:
        raise NotImplementedError

    def load_boundaries(self, trips: Floats) -> None:
        if self.toll_times and self.problem.distributions:
            self.toll_times.place_boundaries(self.problem, self.read_paths(trips))


class PathWorkspace(RoutedWorkspace):
    """`solve_first` gives the model its paths, if one of them is used before any solve."""

    flows_by_origin = False  # in place of paths, as in an exported copy

    def __init__(
        self, problem: NetworkProblem, form: DemandForm, solve_first: Callable[[Any], None]
    ) -> None:
        keys = Keys(problem)
        model, path_components = self.formulate(problem, keys)
        super().__init__(model, problem, keys)
        self.form, self.solve_first, self.routes = form, solve_first, []
        self.model.defer(MARKET_COMPONENTS, self._make_markets)
        self.model.defer(path_components, self._make_paths)
        self.every_path: list[list[Route]] | None
        try:
            self.every_path = list_paths(problem, _free_flow_cost(problem), FEW_PATHS)
        except TooManyPathsError:
            self.every_path = None
        # Run once the components that it needs have been made.
        self.pending: Callable[[], None] | None = None

    def formulate(self, problem: NetworkProblem, keys: Keys) -> tuple[Any, tuple[str, ...]]:
        """The model without its markets and paths, and the components that `write_paths` adds."""
        return path_based.build(problem, keys), path_based.path_components(problem)

    @property
    def is_complete(self) -> bool:
        return self.flows_by_origin or self.every_path is not None

    @property
    def has_paths(self) -> bool:
        return not self.model.is_deferred("class_balance")

    def stand_alone(self) -> Any:
        """Flows by origin need no paths, but an edit could send them in circles."""
        problem = self.problem
        if self.has_paths or self.is_complete or not problem.is_additive or self.has_frozen_terms:
            return self.model
        priced = self.priced_edits(self.edits())
        if origin_links(problem) > MOST_ORIGIN_LINKS or isinstance(priced, str):
            return self.model
        if not (
            priced.side.keeps_potential
            and priced.side.only_limit(np.arange(len(priced.side.lower)))
        ):
            return self.model
        copy = self.model.clone()
        copy.make("class_balance", partial(add_origin_flows, copy, problem, self.keys))
        copy.pigou.flows_by_origin = True
        return copy

    def complete(self) -> str | None:
        frozen = super().complete()
        if self.is_complete:
            return frozen
        self.model.make("class_balance")
        return (
            f"{frozen or 'the model was solved first'}. The file holds the "
            f"{sum(map(len, self.routes)):,} paths that were found for its {len(self.routes):,} "
            "markets, and a changed model may need others"
        )

    def start_from(self, flows: Flows, run: Run | None = None) -> None:
        """Make the paths from those of these flows, and load the flows; or `OutOfTimeError`."""
        self.model.make("markets", partial(self._make_markets, run))
        self.model.make("class_balance", partial(self._hold, flows, run))
        self.load_flows(flows)

    def _make_markets(self, run: Run | None = None) -> None:
        self._add(lambda: add_markets(self.model, self.problem, self.keys, self.form), run)
        self.load_trips(self.flows.trips if self.flows else self._first_trips())

    def _add(self, add: Callable[[], None], run: Run | None) -> None:
        """If it is cut short, the model removes what has been added."""
        self.adopting(lambda _: in_time(add, run) if run else add())

    def _first_trips(self) -> Floats:
        demand = self.problem.demand
        return demand.potential * np.where(demand.elastic, 0.5, 1)

    def _make_paths(self) -> None:
        if self.flows is None and not self.is_complete:
            self.solve_first(self)
        flows = self.flows
        if flows is None or flows.paths is None:
            flows = all_or_nothing(self.problem, np.zeros(self.problem.shape))
        self._hold(flows)
        self.load_flows(flows)
        if self.pending:
            self.pending()

    def _hold(self, flows: Flows, run: Run | None = None) -> None:
        self.model.make("markets")
        self._add(partial(self.write_paths, flows), run)
        self.write_toll_times(range(len(self.routes)))

    def write_paths(self, flows: Flows) -> None:
        self.routes = self.busiest_first(flows)
        path_based.add_paths(self.model, self.problem, self.keys, self.routes)

    def busiest_first(self, flows: Flows) -> list[list[Route]]:
        assert flows.paths is not None
        paths = flows.paths.used()
        routes: list[list[Route]] = [[] for _ in flows.trips]
        market = paths.market
        for path in np.lexsort((-paths.share, market)):
            routes[market[path]].append(paths.route(path))
        for own, others in zip(routes, self.every_path or (), strict=False):
            own += [each for each in others if each not in own]
        return routes

    def path_flows(self, market: int) -> list[Any]:
        return path_based.path_flows(
            self.model, self.keys.markets[market], len(self.routes[market])
        )

    def add_paths(self, paths: PathSet, chosen: Iterable[Any]) -> int:
        """Add those of the chosen paths that the model lacks, and return how many that was."""
        market, grown = paths.market, []
        for path in chosen:
            if (route := paths.route(path)) not in self.routes[market[path]]:
                self.routes[market[path]].append(route)
                grown.append(int(market[path]))
        if grown:
            self.extend(dict.fromkeys(grown))
            self.write_toll_times(dict.fromkeys(grown))
        return len(grown)

    def extend(self, markets: Iterable[int]) -> None:
        """Write the paths that these markets' routes have gained."""
        path_based.add_detours(self.model, self.problem, self.keys, self.routes, markets)
        self.baseline.accept(GROWING)

    def add_logit_paths(self, choice: RouteChoice, tolerance: float) -> int:
        """Add the paths that these costs bring within the limits of logit classes."""
        return 0

    def read_path_flows(self, paths: PathSet, trips: Floats) -> Floats:
        main, flow = paths.first_path[:-1], np.zeros(len(paths.share))
        if (detour_flow := made(self.model, "detour_flow")) is not None:
            flow[np.delete(np.arange(len(flow)), main)] = values(
                detour_flow[*key, number]
                for key, routes in zip(self.keys.markets, self.routes, strict=True)
                for number in range(1, len(routes))
            )
        flow[main] = trips - np.add.reduceat(np.maximum(flow, 0), main)
        return flow

    def load_paths(self, flows: Flows) -> None:
        paths = flows.paths
        assert paths is not None
        self.add_paths(paths, np.flatnonzero(paths.share > 0))
        for variable in self.model.detour_flow.values():
            assign(variable, 0)
        for path, market in enumerate(paths.market.tolist()):
            if paths.share[path] > 0 and (number := self.routes[market].index(paths.route(path))):
                variable = self.model.detour_flow[*self.keys.markets[market], number]
                assign(variable, variable.value + paths.share[path] * flows.trips[market])
        self.load_boundaries(flows.trips)


def _free_flow_cost(problem: NetworkProblem) -> Floats:
    return problem.link_cost(np.zeros(problem.shape))
