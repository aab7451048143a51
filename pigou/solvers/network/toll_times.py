"""Keeps a model's toll times in step with its paths, tolls and flows."""

from typing import Any

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.data.errors import EditError
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import BuiltIn
from pigou.models.network.keys import Keys
from pigou.models.network.toll_time import set_toll_time
from pigou.routing.choice import RouteChoice
from pigou.solvers.edits.baseline import Baseline


class TollTimes:
    def __init__(self, model: Any, keys: Keys, baseline: Baseline) -> None:
        self.model, self.keys, self.baseline = model, keys, baseline
        self.frozen_flow: Floats | None = None
        self.fares: dict[tuple[object, ...], float] = {}

    def write(self, problem: NetworkProblem, paths: PathSet, flows: dict[int, list[Any]]) -> None:
        """For the markets whose path flows are given."""
        toll = paths.totals(problem, problem.fixed_toll)
        for market, own_flows in flows.items():
            own = slice(*paths.first_path[market : market + 2])
            set_toll_time(self.model, problem, self.keys, market, own_flows, toll[own].tolist())
        if problem.attribute_toll:
            self._set_fares(problem, paths)
        self.baseline.accept({"toll_time", "boundary", "payers"} & set(self.baseline.components))

    def refuse_changed_fares(self) -> None:
        for key, fare in self.fares.items():
            if self.model.fare[key].value != fare:
                name = self.model.fare[key].name
                raise EditError(f"'{name}' follows from the toll curve; change 'pricing.function'")

    def place_boundaries(self, problem: NetworkProblem, paths: PathSet) -> None:
        from pigou.models.network.value_of_time import place_boundaries

        assert problem.distributions is not None
        toll = paths.totals(problem, problem.fixed_toll)
        for market in np.flatnonzero(problem.distributions.markets).tolist():
            own, bins = (
                slice(*paths.first_path[market : market + 2]),
                problem.distributions.of(market),
            )
            key = self.keys.markets[market]
            place_boundaries(self.model, key, bins, paths.share[own], toll[own].tolist())

    def freeze(self, problem: NetworkProblem, flows: Flows, paths: PathSet) -> None:
        toll = problem.attribute_toll
        if not (toll and toll.curve and toll.depends_on_flow):
            return
        self.frozen_flow = flows.class_flow
        self._set_fares(problem, paths)

        # Damp each link by the rise in its drivers' attribute tolls with its flow.
        amounts = paths.totals(problem, RouteChoice(problem, flows.class_flow).amount)
        weight = problem.time_per_money[problem.demand.vehicle_class] * problem.attribute_share
        steep = paths._replace(share=paths.share * weight[paths.market] * toll.curve.rises(amounts))
        weighted, plain = (
            each.class_flow(problem, flows.trips).sum(axis=0) for each in (steep, paths)
        )
        time, slope = problem.link_time(flows.class_flow), problem.times.slope(flows.class_flow)
        damping = ratio(weighted, plain, 0) * np.abs(toll.amount_slope(time) * slope)
        for at, key in self.keys.links.items():
            BuiltIn(self.model).fare_damping[key] = float(damping[at])
        self.baseline.accept(["fare_damping"])

    def _set_fares(self, problem: NetworkProblem, paths: PathSet) -> None:
        flow = np.zeros(problem.shape) if self.frozen_flow is None else self.frozen_flow
        fares = RouteChoice(problem, flow).attribute_tolls(paths).tolist()
        markets = zip(self.keys.markets, np.diff(paths.first_path).tolist(), strict=True)
        keys = [(*key, number) for key, count in markets for number in range(count)]
        self.fares = dict(zip(keys, fares, strict=True))
        self.model.fare.store_values(self.fares)
        self.baseline.accept(["fare"])
