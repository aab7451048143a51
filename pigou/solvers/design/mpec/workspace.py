"""Moves charges and equilibria in and out of a second-best model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.errors import SolverError
from pigou.data.network.flows import Flows, PathSet, Route
from pigou.data.network.problem import NetworkProblem
from pigou.models.design import ranked_paths, second_best
from pigou.models.network.demand import DemandForm
from pigou.models.network.keys import Keys
from pigou.models.network.value_of_time import reach_of
from pigou.routing.listing import TooManyPathsError, list_paths
from pigou.routing.value_of_time import quantile
from pigou.solvers.backends.values import assign, values
from pigou.solvers.design.conditions_workspace import ConditionsWorkspace
from pigou.solvers.design.proofs import BigM, open_booths
from pigou.solvers.design.search.space import SearchSpace
from pigou.solvers.design.upper_level import Values

# The model of a distributed value of time has a binary for each pair of a market's paths.
MOST_PATHS, MOST_PAIRS = 300, 3000


class SecondBestWorkspace(ConditionsWorkspace):
    def __init__(self, space: SearchSpace) -> None:
        self.references = references = space.references
        super().__init__(references.problem, "variable")
        self.set_reach(space.reach)
        self.load_equilibrium(self.problem.undesigned, references.untolled)

    def formulate(self, problem: NetworkProblem, keys: Keys, form: DemandForm) -> Any:
        return second_best.build(problem, keys)

    @property
    def charges(self) -> list[Any]:
        return list(self.baseline.components["charge"].values())

    @property
    def booths(self) -> list[Any]:
        return list(self.baseline.components.get("booth", {}).values())

    @property
    def choices(self) -> list[Any]:
        return self.booths

    def set_reach(self, reach: float) -> None:
        if self.booths:
            self.baseline.components["reach"].value = reach
            self.baseline.accept(["reach"])

    def big_m(self) -> BigM:
        """The rows that hold `reach`."""
        assert self.problem.charges is not None
        return open_booths(
            self.baseline.components, self.problem.charges, self.problem.charges.sites
        )

    def complete(self) -> str | None:
        if not self.big_m():
            return None
        reach = self.baseline.components["reach"].value
        return f"the model allows tolls up to about {reach:.3g} ('reach')"

    def values_at(self, amounts: Floats, sites: Any = None) -> Values:
        """For the charges, and for booths at these sites, by default those with a charge."""
        assert self.problem.charges is not None
        sites = self.problem.charges.sites[amounts > 0] if sites is None else sites
        booths = [(each, float(number in sites)) for number, each in enumerate(self.booths)]
        return [*zip(self.charges, amounts.tolist(), strict=True), *booths]

    def load_design(self, amounts: Floats, charged: NetworkProblem, flows: Flows) -> None:
        self.model.dual.clear()
        for variable, value in self.values_at(amounts):
            assign(variable, value)
        self.load_equilibrium(charged, flows)

    def load_flows(self, flows: Flows) -> None:
        """With the top-ups and rebates that the charges' present values call for."""
        super().load_flows(flows)
        assert self.problem.charges is not None
        if limits := self.problem.charges.limits:
            own, added = (
                self.baseline.components,
                values(self.charges) @ self.problem.charges.booths,
            )
            for name, amounts in (
                ("top_up", limits.minimum - added),
                ("rebate", added - limits.maximum),
            ):
                by_link = dict(zip(self.keys.links.values(), amounts.tolist(), strict=True))
                for pair, variable in own[name].items():
                    assign(variable, max(by_link[pair], 0))

    def scheme_charged(self, problem: NetworkProblem) -> NetworkProblem:
        return problem.charging(values(self.charges))

    def beyond_search(self) -> str | None:
        """The first edit that only the model can follow, in words."""
        edits = self.edits()
        own = [*self.decisions(edits), *self.own_tolls]
        return edits.description or (f"'{own[0].name}'" if own else None)


class PathShareWorkspace(SecondBestWorkspace):
    """For a model with a share for each of its `routes`."""

    routes: list[list[Route]]

    def read_paths(self, trips: Floats) -> PathSet:
        share = np.maximum(values(self.model.path_share.values()), 0) + 1e-300
        paths = PathSet.from_routes(self.routes, share)
        return paths._replace(share=share / paths.means(np.ones(len(share)))[paths.market])

    def load_paths(self, flows: Flows) -> None:
        paths = flows.paths
        assert paths is not None
        for market, key in enumerate(self.keys.markets):
            own = range(*paths.first_path[market : market + 2])
            share = {paths.route(path): paths.share[path] for path in own}
            for number, route in enumerate(self.routes[market]):
                assign(self.model.path_share[*key, number], share.get(route, 0.0))


class RankedWorkspace(PathShareWorkspace):
    """For a distributed value of time. The model holds every path."""

    FLOWS = ("link_flow", "class_flow", "trips", "path_share", "boundary", "pays_step")
    COSTS = ("least_cost", "excess_cost", "shortfall", "toll_step", "least_toll")

    def formulate(self, problem: NetworkProblem, keys: Keys, form: DemandForm) -> Any:
        try:
            self.routes = list_paths(
                problem, problem.link_cost(np.zeros(problem.shape)), MOST_PATHS
            )
            if sum(len(each) ** 2 for each in self.routes) > MOST_PAIRS:
                raise TooManyPathsError
        except TooManyPathsError:
            raise SolverError(
                "with a distributed value of time the model holds every path, and this network "
                "has too many; use the solver 'paths'"
            ) from None
        return second_best.build_ranked(problem, keys, self.routes)

    @property
    def choices(self) -> list[Any]:
        return [*self.booths, *self.baseline.components["pays_step"].values()]

    def load_equilibrium(self, problem: NetworkProblem, flows: Flows) -> None:
        assert self.problem.charges is not None
        self.load_flows(flows)
        m, paths = self.model, self.read_paths(flows.trips)
        # Paths with the same toll are ranked as they would be if every charge rose a little.
        rising = self.problem.charges.levy.sum(axis=0).reshape(problem.shape)
        toll, exposed = (paths.totals(problem, each) for each in (problem.fixed_toll, rising))
        for market, key in enumerate(self.keys.markets):
            own = slice(*paths.first_path[market : market + 2])
            if key in m.least_toll:
                order = np.lexsort((-exposed[own], -toll[own]))
                self._load_steps(market, order, toll[own][order], paths.share[own][order])
            listed = ranked_paths.paths_of(m, key)
            cost = values(m.path_cost[path] for path in listed)
            assign(m.least_cost[key], cost.min())
            for path, excess in zip(listed, cost - cost.min(), strict=True):
                assign(m.excess_cost[path], m.mean_value[key] * excess)
        for key, worth in m.inverse_demand.items():
            loss = pyo.value(m.trip_cost[key] - worth, exception=False) or 0.0
            assign(m.shortfall[key], m.mean_value[key] * max(loss, 0))

    def _load_steps(self, market: int, order: Any, tolls: Floats, shares: Floats) -> None:
        assert self.problem.distributions is not None
        m, key = self.model, self.keys.markets[market]
        assign(m.least_toll[key], tolls[-1])
        for step in range(1, len(order)):
            assign(m.toll_step[*key, step], tolls[step - 1] - tolls[step])
            for rank, number in enumerate(order.tolist()):
                assign(m.pays_step[*key, step, number], rank < step)
            weight = quantile(self.problem.distributions.of(market), shares[:step].sum())
            for place, part in enumerate(m.bins[key]):
                assign(m.boundary[*key, step, place], reach_of(part, weight))
