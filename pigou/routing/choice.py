"""What paths cost at given flows, and which are best.

Most costs sum along a path. Two do not: attribute tolls, and tolls where the value of time is
distributed. What those add to a path, as time for its average driver, is its *toll time*.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.routing.markets import cheapest_paths, least_costs

if TYPE_CHECKING:
    from pigou.routing.two_criteria import LayerSearch


class RouteChoice:
    """The costs that drivers face. `extra` adds to each link's cost, as shadow prices do."""

    def __init__(
        self, problem: NetworkProblem, class_flow: Floats, extra: Floats | float = 0.0
    ) -> None:
        self.problem, self.class_flow = problem, class_flow
        self.link_cost = problem.link_cost(class_flow) + extra

    @cached_property
    def amount(self) -> Floats:
        """The tolled attribute on each link in each period."""
        problem = self.problem
        assert problem.attribute_toll is not None
        return problem.attribute_toll.amount(problem.link_time(self.class_flow))

    def attribute_tolls(self, paths: PathSet) -> Floats:
        """The attribute toll on each path, in money."""
        problem, attribute_toll = self.problem, self.problem.attribute_toll
        if attribute_toll is None or attribute_toll.curve is None:
            return np.zeros(len(paths.share))
        paid = problem.attribute_share[paths.market]
        return paid * attribute_toll.curve.tolls(paths.totals(problem, self.amount))

    def toll_times(self, paths: PathSet) -> Floats:
        problem = self.problem
        if problem.distributions is None:
            weight = problem.time_per_money[problem.demand.vehicle_class]
            return weight[paths.market] * self.attribute_tolls(paths)
        from pigou.routing.value_of_time import mean_weights

        toll = paths.totals(problem, problem.fixed_toll)
        return toll * mean_weights(problem.distributions, paths, toll)

    def toll_time(self, flows: Flows) -> Floats:
        """The toll time of all of each market's trips; NaN if the flows do not tell."""
        if self.problem.is_additive:
            return np.zeros(len(flows.trips))
        if flows.paths is not None:
            return flows.trips * flows.paths.means(self.toll_times(flows.paths))
        known = flows.toll_time is not None and self.problem.attribute_toll is None
        return np.array(flows.toll_time) if known else np.full(len(flows.trips), np.nan)

    def path_costs(self, paths: PathSet) -> Floats:
        cost = paths.totals(self.problem, self.link_cost)
        return cost if self.problem.is_additive else cost + self.toll_times(paths)

    def least_costs(self) -> Floats:
        """What each market's average driver would bear if all took their best paths."""
        if self.problem.is_additive:
            return least_costs(self.problem, self.link_cost)
        return self._search(with_paths=False)[0]

    def best_paths(self) -> tuple[Floats, PathSet]:
        """`least_costs`, with those paths and their shares."""
        if self.problem.is_additive:
            return cheapest_paths(self.problem, self.link_cost)
        least, parts = self._search(with_paths=True)
        return least, PathSet.joined(parts)

    def search(self, layer: tuple[int, int]) -> "LayerSearch":
        """The search on two criteria, for one class in one period."""
        from pigou.routing.two_criteria import LayerSearch  # it brings in Numba

        amount = self.amount[layer[1]] if self.problem.attribute_toll else None
        return LayerSearch(self.problem, layer, self.link_cost[layer], amount)

    def _search(self, with_paths: bool) -> tuple[Floats, list[PathSet]]:
        problem = self.problem
        least = np.empty(len(problem.demand))
        parts = []
        for layer, origins in problem.origins_by_layer:
            search = self.search(layer)
            parts += [search.best(markets, least, with_paths) for markets in origins]
        return least, parts
