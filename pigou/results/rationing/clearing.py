"""Checks that charges hold their limits and are no higher for it, from the flows alone."""

from functools import cached_property

import numpy as np

from pigou.data.arrays import Floats, ratio, sums
from pigou.data.network.problem import NetworkProblem


def mean_time_per_money(problem: NetworkProblem) -> Floats:
    """By market, over its drivers."""
    single = problem.time_per_money[problem.demand.vehicle_class]
    if problem.distributions is None:
        return single
    from pigou.routing.value_of_time import WEIGHT_SUM, evaluate

    return single + evaluate(problem.distributions, WEIGHT_SUM, np.arange(len(single)), 1)


class Clearing:
    """The measures of a problem whose prices are still to be found."""

    def __init__(self, problem: NetworkProblem) -> None:
        assert problem.rationing is not None
        self.problem, self.rationing = problem, problem.rationing
        self._limits: Floats | None = None

    @cached_property
    def time_per_charge(self) -> Floats:
        """By class: the time that a unit of charge adds for each unit of load."""
        problem, classes = self.problem, self.problem.shape[0]
        vehicle_class, trips = problem.demand.vehicle_class, problem.demand.potential + 1e-300
        total = sums(vehicle_class, trips * mean_time_per_money(problem), classes)
        mean = ratio(total, sums(vehicle_class, trips, classes), problem.time_per_money)
        return self.rationing.paid * mean

    @cached_property
    def usual_time_per_charge(self) -> float:
        """The mean over those who pay."""
        demand, weight = self.problem.demand, self.time_per_charge
        trips = (weight > 0) * (sums(demand.vehicle_class, demand.potential, len(weight)) + 1e-300)
        return float(ratio(trips @ weight, trips.sum(), 1))

    def limits(self, class_flow: Floats) -> Floats:
        if self._limits is None or self.problem.times.interact:
            self._limits = self.rationing.limits(self.problem, class_flow)
        return self._limits

    def sizes(self, class_flow: Floats) -> Floats:
        """What each load is measured against: its limit, or if that is none, a market's trips."""
        limits, demand = self.limits(class_flow), self.problem.demand
        trips = float(demand.potential.mean()) or 1.0
        return np.where((limits > 0) & (limits < np.inf), limits, trips)

    def excess(self, class_flow: Floats) -> Floats:
        """The share by which each load is above its limit."""
        over = self.rationing.loads(self.problem, class_flow) - self.limits(class_flow)
        return over / self.sizes(class_flow)

    def worst(self, by_limit: Floats) -> Floats:
        """By charge, the greatest of its limits' values."""
        worst = np.full(len(self.rationing.lower), -np.inf)
        np.maximum.at(worst, self.rationing.held_by, by_limit)
        return worst

    def large_charge(self, class_flow: Floats, trips: Floats) -> float:
        """The charge that would weigh on a trip which meets it as much as its free-flow cost."""
        problem, load = self.problem, self.rationing.load
        cost = np.abs(self._free_flow_cost)
        time = float(ratio(np.sum(class_flow * cost), trips.sum(), 0)) or float(cost.mean()) or 1.0
        # A trip meets a target once, but may need credits on many links.
        each = ratio(load.sum(axis=1), np.diff(load.indptr), 1).mean()
        met = max(each, float(ratio(load @ class_flow.ravel(), trips.sum(), 0).max()))
        return time / (met * self.usual_time_per_charge) * float(problem.pce.mean())

    @cached_property
    def _free_flow_cost(self) -> Floats:
        return self.problem.link_cost(np.zeros(self.problem.shape))

    def gap(self, amounts: Floats, class_flow: Floats, trips: Floats, margin: float = 0.0) -> float:
        """Zero only if each charge meets its limits exactly, or is at the bound that they push to.

        `margin` eases every limit by that share.
        """
        if not (np.isfinite(class_flow).all() and np.isfinite(trips).all()):
            return np.inf
        large, worst = self.large_charge(class_flow, trips), self.worst(self.excess(class_flow))
        down, up = self.rationing.lower - amounts, self.rationing.upper - amounts
        return float(np.abs(np.clip(worst - margin, down / large, up / large)).max())
