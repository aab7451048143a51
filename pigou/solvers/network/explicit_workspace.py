"""The explicit model, and the paths that the user states for it."""

from collections.abc import Iterable, Iterator, Mapping
from math import inf
from numbers import Integral, Real
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Mask
from pigou.data.errors import EditError, InputError
from pigou.data.network.flows import Flows, PathSet, Route
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.roads import Network
from pigou.data.tables import as_id
from pigou.models.components import BuiltIn, made
from pigou.models.network import explicit, fisk
from pigou.models.network.demand import DemandForm
from pigou.models.network.keys import Keys
from pigou.routing.listing import TooManyPathsError, list_paths
from pigou.solvers.backends.values import assign, values
from pigou.solvers.network.path_workspace import RoutedWorkspace

# Of every path, which is the default, and of those that a rule asks for.
MOST_BY_DEFAULT, MOST_BY_RULE = 5_000, 500_000
# Where routes go by logit, so that its logarithm exists.
LEAST_FLOW = 1e-100
RULES = "paths={'cheapest': 5} or paths={'detour': 0.2}"


class FlowByPath(RoutedWorkspace):
    """A model with a variable for each path, and Fisk's terms for the logit classes."""

    def path_flows(self, market: int) -> list[Any]:
        key = self.keys.markets[market]
        return [self.model.path_flow[*key, number] for number in range(len(self.routes[market]))]

    def read_path_flows(self, paths: PathSet, trips: Floats) -> Floats:
        return values(each for at in range(len(self.routes)) for each in self.path_flows(at))

    def write_toll_times(self, markets: Iterable[int]) -> None:
        """And the choice costs, which also follow from a market's whole set."""
        super().write_toll_times(markets := list(markets))
        if self.problem.has_logit_routes:
            m = BuiltIn(self.model)
            for market in markets:
                if self.problem.chooses_by_logit[market]:
                    key, paths = self.keys.markets[market], self.path_flows(market)
                    m.choice_cost[key] = fisk.choice_cost(m, key, (each.index() for each in paths))
            self.baseline.accept(["choice_cost"])
            self._set_path_data()

    def read_parameters(self) -> NetworkProblem:
        has_choice = made(self.model, "choice_cost") is not None
        for name in fisk.PATH_DATA if has_choice else ():
            if made(self.model, name).extract_values_sparse() != self.baseline.parameters[name]:
                raise EditError(f"'{name}' follows from the paths; rewrite 'choice_cost' instead")
        former, problem = self.problem, super().read_parameters()
        if has_choice and problem is not former:
            self._set_path_data()
        return problem

    def _set_path_data(self) -> None:
        from pigou.routing.logit.costs import tolled_links  # they bring in Numba
        from pigou.routing.logit.sets import path_sizes

        problem, paths, m = self.problem, self.all_paths(), BuiltIn(self.model)
        keys = [each.index() for at in range(len(self.routes)) for each in self.path_flows(at)]
        pays = paths.totals(problem, tolled_links(problem)) > 0
        for name, data in zip(
            fisk.PATH_DATA, (path_sizes(paths, problem.network.length), 1.0 * pays), strict=True
        ):
            getattr(m, name).store_values(dict(zip(keys, data.tolist(), strict=True)))
        self.baseline.accept(fisk.PATH_DATA)

    def load_paths(self, flows: Flows) -> None:
        """Flow on a path outside the set is left out."""
        paths = flows.paths
        assert paths is not None
        for market, routes in enumerate(self.routes):
            own = range(*paths.first_path[market : market + 2])
            share = {paths.route(path): paths.share[path] for path in own}
            least = LEAST_FLOW * self.problem.chooses_by_logit[market]
            for route, variable in zip(routes, self.path_flows(market), strict=True):
                assign(variable, max(share.get(route, 0.0) * flows.trips[market], least))
        self.load_boundaries(flows.trips)


class ExplicitWorkspace(FlowByPath):
    """Its paths are the user's choice, so it counts as complete."""

    def __init__(self, problem: NetworkProblem, form: DemandForm, paths: Any) -> None:
        keys = Keys(problem)
        self.routes = stated_paths(problem, keys, paths)
        super().__init__(explicit.build(problem, keys, self.routes, form), problem, keys)
        self.write_toll_times(range(len(self.routes)))
        # Equal shares keep a logarithm of a path's flow finite.
        even = self.all_paths()
        even = even._replace(share=1 / np.diff(even.first_path)[even.market])
        trips = problem.demand.potential * np.where(problem.demand.elastic, 0.5, 1)
        self.load_flows(Flows(even.class_flow(problem, trips), trips, even))


def stated_paths(problem: NetworkProblem, keys: Keys, paths: Any) -> list[list[Route]]:
    if paths is not None and not isinstance(paths, Mapping):
        raise InputError(f"paths must map OD pairs to their paths, or be a rule such as {RULES}")
    if paths and not any(isinstance(each, str) for each in paths):
        return _listed(problem, keys, paths)
    rule = dict(paths or {})
    cheapest, detour = rule.pop("cheapest", None), rule.pop("detour", inf)
    if rule:
        raise InputError(f"paths has no rule {next(iter(rule))!r}; use {RULES}")
    if cheapest is not None and not (isinstance(cheapest, Integral) and int(cheapest) > 0):
        raise InputError(f"paths: 'cheapest' must be a whole number above 0, not {cheapest!r}")
    if not (isinstance(detour, Real) and float(detour) >= 0):
        raise InputError(f"paths: 'detour' must be a share of 0 or more, not {detour!r}")
    most = MOST_BY_RULE if paths else MOST_BY_DEFAULT
    try:
        cost = problem.link_cost(np.zeros(problem.shape))
        return list_paths(
            problem, cost, most, None if cheapest is None else int(cheapest), float(detour)
        )
    except TooManyPathsError:
        raise InputError(
            f"there are too many paths to list (the limit is {most:,}); ask for fewer, with {RULES}"
        ) from None


def _listed(problem: NetworkProblem, keys: Keys, given: Mapping[Any, Any]) -> list[list[Route]]:
    """A key is a market, or an OD pair for all its classes and periods."""
    zones, demand = problem.network.zone_ids.tolist(), problem.demand
    lists = {
        tuple(map(as_id, key)) if isinstance(key, tuple) else key: each
        for key, each in given.items()
    }
    position = {link: place for place, link in enumerate(keys.link_ids[problem.network.real])}
    faults: list[str] = []
    used: set[Any] = set()
    routes = []
    for market, key in enumerate(keys.markets):
        by_zone = zones[demand.origin[market]], zones[demand.destination[market]]
        names = key, (*by_zone, *key[2:]), key[:2], by_zone
        name = next((each for each in names if each in lists), None)
        used.update(names)
        own: dict[Route, None] = {(): None} if key[0] == key[1] else {}
        for path in lists.get(name, ()):
            found = _route(problem, market, path, position)
            if isinstance(found, str):
                faults.append(f"paths[{name}]: {path!r} {found}")
            elif not _banned(problem, market)[list(found)].any():
                own[found] = None
        if not own and not faults:
            faults.append(f"paths has no path that is open to {problem.describe_market(market)}")
        routes.append(list(own))
    faults += [f"paths[{name}]: no trips have this OD pair" for name in lists if name not in used]
    if faults:
        raise InputError(list(dict.fromkeys(faults)))
    return routes


def _route(
    problem: NetworkProblem, market: int, path: Any, position: dict[Any, int]
) -> Route | str:
    """The positions of a path's links, or what is wrong with it."""
    if isinstance(path, str) or not hasattr(path, "__iter__"):
        return "is not a list of link ids"
    if unknown := [each for each in path if as_id(each) not in position]:
        return f"has {unknown[0]!r}, which is not a link"
    links, network = tuple(position[as_id(each)] for each in path), problem.network
    roads, origin = network.road_graph, problem.demand.origin[market]
    end = problem.demand.destination[market]
    reached = [roads.sources(origin, end).item(), *roads.head[list(links)]]
    if reached[-1] != end or any(
        roads.tail[link] != vertex for link, vertex in zip(links, reached, strict=False)
    ):
        return "does not lead, link to link, from the origin to the destination"
    if network.virtual_links is None:
        return links if len(set(reached)) == len(reached) else "visits a node twice"
    routes = list(_with_virtual_links(network, problem.source[market], end, links))
    if not routes:
        return "takes a turn or a pair of ramps that is banned"
    return min(routes, key=lambda route: _banned(problem, market)[list(route)].sum())


def _with_virtual_links(network: Network, source: int, end: int, links: Route) -> Iterator[Route]:
    """The routes along these real links. They are several if a turn's penalty differs by class."""
    graph, count = network.graph, network.real.stop
    waiting: list[tuple[int, Route, Route]] = [(source, (), links)]
    while waiting:
        vertex, route, left = waiting.pop()
        if vertex == end and not left:
            yield route
        for arc in np.flatnonzero(graph.tail == vertex).tolist():
            own = graph.links_of(arc)
            real = tuple(link for link in own if link < count)
            if left[: len(real)] == real:
                waiting.append((graph.head[arc], (*route, *own), left[len(real) :]))


def _banned(problem: NetworkProblem, market: int) -> Mask:
    return problem.banned[problem.demand.vehicle_class[market], problem.demand.period[market]]
