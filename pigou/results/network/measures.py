"""The figures that follow from a problem and its flows."""

from functools import cached_property

import numpy as np

from pigou.data.arrays import Floats, ratio, sums
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem


class Measures:
    """Link figures have the axes (class, period, link) or the last two; totals, (class, period)."""

    def __init__(self, problem: NetworkProblem, flows: Flows) -> None:
        self.problem, self.flows = problem, flows
        self.vehicles = np.maximum(flows.class_flow, 0)
        self.link_flow = problem.link_flow(self.vehicles)
        self.time = problem.network.delays.time(self.link_flow)
        self.toll = problem.fixed_toll + problem.marginal_toll(self.vehicles)

    @cached_property
    def cost(self) -> Floats:
        return self.problem.link_cost(self.vehicles)

    @cached_property
    def speed(self) -> Floats:
        """In km/h; infinite on a link that takes no time."""
        network = self.problem.network
        return ratio(network.kilometres, self.time * network.hours_per_unit, np.inf)

    @cached_property
    def emissions(self) -> dict[str, Floats]:
        """Grams of each pollutant."""
        emitted: dict[str, Floats] = {}
        distance = self.vehicles * self.problem.network.kilometres
        for number, vehicles in enumerate(self.problem.classes):
            for pollutant, rate in vehicles.emissions.items():
                moving = (distance[number] != 0) & ~np.isinf(self.speed)
                grams = emitted.setdefault(pollutant, np.zeros(self.problem.shape))
                grams[number][moving] = distance[number][moving] * rate(self.speed[moving])
        return emitted

    def total(self, per_vehicle: Floats) -> Floats:
        return np.sum(self.vehicles * per_vehicle, axis=-1)

    def market_total(self, values: Floats) -> Floats:
        classes, periods, _ = self.problem.shape
        return sums(self.problem.layer, values, classes * periods).reshape(classes, periods)

    @cached_property
    def revenue(self) -> Floats:
        return self.total(self.toll)

    @cached_property
    def consumer_surplus(self) -> Floats:
        """In money: the benefit of the elastic trips made, less what all trips cost."""
        problem, network = self.problem, self.problem.network
        benefit = self.market_total(problem.demand.benefit(self.flows.trips))
        spent = self.total(self.time + network.distance_factor * network.length)
        return problem.money_per_time[:, None] * (benefit - spent) - self.revenue

    @cached_property
    def objective(self) -> float:
        """The value of the Pyomo models' `potential`."""
        problem, network = self.problem, self.problem.network
        weighted = problem.class_weight[:, None, None] * self.vehicles
        integral = network.delays.integral(self.link_flow) - network.delays.integral(
            network.preload
        )
        congestion = np.where(problem.optimised, self.time * weighted.sum(axis=0), integral)
        forgone = self.market_total(problem.demand.forgone_benefit(self.flows.trips))
        outlay = np.sum(weighted * problem.fixed_cost)
        return float(congestion.sum() + outlay + problem.class_weight @ forgone.sum(axis=1))
