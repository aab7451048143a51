"""Keeps a path-based model's toll times in step with its paths, tolls and flows."""

from collections.abc import Iterable

import numpy as np

from pigou.data.arrays import ratio
from pigou.data.errors import EditError
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.models.network.demand import DemandForm
from pigou.models.network.toll_time import set_toll_time
from pigou.routing.choice import RouteChoice
from pigou.solvers.network.path_workspace import PathWorkspace


class TollTimeWorkspace(PathWorkspace):
    def __init__(self, problem: NetworkProblem, paths: PathSet, form: DemandForm) -> None:
        super().__init__(problem, paths, form)
        self.frozen_flow = np.zeros(problem.shape)
        self.attribute_tolls: dict[tuple[object, ...], float] = {}
        self.grown(range(len(problem.demand)))

    def grown(self, markets: Iterable[int]) -> None:
        paths = self.all_paths()
        toll = paths.totals(self.problem, self.problem.fixed_toll)
        for market in markets:
            own = slice(*paths.first_path[market : market + 2])
            set_toll_time(self.model, self.problem, self.keys, market, toll[own].tolist())
        if self.problem.attribute_toll:
            self._set_attribute_tolls(paths)
        self.baseline.accept({"toll_time", "boundary", "payers"} & set(self.baseline.components))

    def read_parameters(self) -> NetworkProblem:
        former, problem = self.problem, super().read_parameters()
        for key, attribute_toll in self.attribute_tolls.items():
            if self.model.fare[key].value != attribute_toll:
                name = self.model.fare[key].name
                raise EditError(f"'{name}' follows from the toll curve; change 'pricing.function'")
        if problem is not former:
            self.grown(range(len(problem.demand)))
        return problem

    def load_paths(self, flows: Flows) -> None:
        super().load_paths(flows)
        if self.problem.distributions:
            from pigou.models.network.value_of_time import place_boundaries

            paths = self.read_paths(flows.trips)
            toll = paths.totals(self.problem, self.problem.fixed_toll)
            for market in np.flatnonzero(self.problem.distributions.markets).tolist():
                own, bins = (
                    slice(*paths.first_path[market : market + 2]),
                    self.problem.distributions.of(market),
                )
                place_boundaries(
                    self.model,
                    self.keys.markets[market],
                    bins,
                    paths.share[own],
                    toll[own].tolist(),
                )

    def freeze(self, flows: Flows) -> None:
        super().freeze(flows)
        problem, attribute_toll = self.problem, self.problem.attribute_toll
        if not (attribute_toll and attribute_toll.curve and attribute_toll.depends_on_flow):
            return
        self.frozen_flow = flows.class_flow
        paths = self.read_paths(flows.trips)
        self._set_attribute_tolls(paths)

        # Damp each link by the rise in its drivers' attribute tolls with its flow.
        amounts = paths.totals(problem, RouteChoice(problem, flows.class_flow).amount)
        weight = problem.time_per_money[problem.demand.vehicle_class] * attribute_toll.paid_in(
            problem.demand
        )
        steep = paths._replace(
            share=paths.share * weight[paths.market] * attribute_toll.curve.rises(amounts)
        )
        weighted, plain = (
            each.class_flow(problem, flows.trips).sum(axis=0) for each in (steep, paths)
        )
        steepness = ratio(weighted, plain, 0)
        link_flow, delays = problem.link_flow(flows.class_flow), problem.network.delays
        rise = np.abs(attribute_toll.amount_slope(delays.time(link_flow))) * delays.slope(link_flow)
        for at, key in self.keys.links.items():
            self.model.frozen_link_flow[key] = float(link_flow[at])
            self.model.fare_damping[key] = float(steepness[at] * rise[at])

    def _set_attribute_tolls(self, paths: PathSet) -> None:
        attribute_tolls = (
            RouteChoice(self.problem, self.frozen_flow).attribute_tolls(paths).tolist()
        )
        markets = zip(self.keys.markets, self.routes, strict=True)
        keys = [(*key, number) for key, routes in markets for number in range(len(routes))]
        self.attribute_tolls = dict(zip(keys, attribute_tolls, strict=True))
        self.model.fare.store_values(self.attribute_tolls)
        self.baseline.accept(())
