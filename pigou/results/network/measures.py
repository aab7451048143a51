"""The figures that follow from a problem and its flows."""

from functools import cached_property

import numpy as np

from pigou.data.arrays import Floats, Mask, ratio, sums
from pigou.data.network.flows import Flows, PathSet, ShadowPrices
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.roads import Network
from pigou.routing.choice import RouteChoice


def tolled_links(network: Network, toll: Floats) -> Mask:
    """The real links that have a toll, or are in a facility that has any."""
    tolled = toll > 0
    if network.virtual_links:
        facilities = network.virtual_links.facilities
        for number in range(len(facilities.names)):
            pays = tolled[..., facilities.link[facilities.facility == number]]
            own = np.flatnonzero(facilities.member == number)
            tolled[..., own] |= pays.any(axis=-1, keepdims=True)
    return tolled & ~network.virtual


class Measures:
    """Link figures have the axes (class, period, link) or the last two; totals, (class, period)."""

    def __init__(
        self,
        problem: NetworkProblem,
        flows: Flows,
        shadow: ShadowPrices | None = None,
        routing: PathSet | None = None,
    ) -> None:
        self.problem, self.flows, self.shadow = problem, flows, shadow
        self._routing = flows.paths or routing
        self.vehicles = np.maximum(flows.class_flow, 0)
        self.link_flow = problem.link_flow(self.vehicles)
        self.time = problem.link_time(self.vehicles)
        self.toll = problem.fixed_toll + problem.marginal_toll(self.vehicles)

    @property
    def is_unrouted(self) -> bool:
        return self._routing is None and bool(np.isfinite(self.vehicles).all())

    @cached_property
    def cost(self) -> Floats:
        return self.problem.link_cost(self.vehicles)

    @cached_property
    def choice(self) -> RouteChoice:
        return RouteChoice(self.problem, self.vehicles, self.shadow.link if self.shadow else 0.0)

    @cached_property
    def paths(self) -> PathSet:
        """The solver's paths; or those found for its flows; or else the best ones."""
        if self._routing is not None:
            return self._routing
        if np.isfinite(self.vehicles).all():
            return self.choice.best_paths()[1]
        markets = len(self.flows.trips)
        return PathSet.from_routes([[()]] * markets, np.full(markets, np.nan))

    def path_figures(self, paths: PathSet, choice: RouteChoice | None = None) -> dict[str, Floats]:
        """What the tables report of each path. `choice` may hold other markets than ours."""
        choice = choice or self.choice
        problem = choice.problem
        figures = {
            "cost": choice.path_costs(paths),
            "time": paths.totals(problem, self.time),
            "distance": paths.totals(problem, problem.network.length),
            "toll": paths.totals(problem, self.toll) + choice.attribute_tolls(paths),
        }
        if problem.attribute_toll:
            figures["attribute"] = paths.totals(problem, choice.amount)
        return figures

    @cached_property
    def tolled_length(self) -> Floats:
        return tolled_links(self.problem.network, self.toll) * self.problem.network.length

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

    @property
    def other_trips(self) -> Floats:
        """By market, those who take the other mode."""
        demand = self.problem.demand
        return demand.logit * (demand.potential - self.flows.trips)

    @property
    def collected(self) -> Floats:
        """The link tolls, less what drivers pay each other for credits."""
        problem = self.problem
        return self.toll if problem.allowance is None else self.toll - problem.scheme_toll

    @cached_property
    def revenue(self) -> Floats:
        revenue = self.total(self.collected)
        if self.problem.attribute_toll:
            attribute_tolls = self.paths.means(self.choice.attribute_tolls(self.paths))
            revenue += self.market_total(self.flows.trips * attribute_tolls)
        return revenue

    @cached_property
    def choice_cost(self) -> Floats:
        """By market, what trips that choose their routes by logit cost besides their links."""
        if not (self.problem.has_logit_routes and self.flows.paths):
            return np.zeros(len(self.flows.trips))
        from pigou.routing.logit.costs import choice_costs  # it brings in Numba

        return self.flows.trips * choice_costs(self.problem, self.flows.paths)

    @cached_property
    def consumer_surplus(self) -> Floats:
        """In money: the benefit of the elastic trips made, less what all trips cost."""
        problem, network = self.problem, self.problem.network
        benefit = problem.demand.benefit(self.flows.trips) - self.choice_cost
        time = self.time + network.distance_factor * network.length
        surplus = problem.money_per_time[:, None] * (self.market_total(benefit) - self.total(time))
        if problem.distributions:
            from pigou.results.network.frontier import Frontier

            frontier, paths = Frontier(problem, self.paths), self.paths
            spent = sums(paths.market, frontier.value * paths.totals(problem, time), len(benefit))
            worth = benefit * sums(paths.market, frontier.value, len(benefit))
            distributed = [each.distributed for each in problem.classes]
            surplus[distributed] = self.market_total(worth - self.flows.trips * spent)[distributed]
        if problem.allowance is not None:
            surplus += self.market_total(problem.allowance) - self.total(problem.scheme_toll)
        return surplus - self.revenue

    def welfare(self, emission_prices: dict[str, float]) -> float:
        """Consumer surplus and revenue, less the priced emissions."""
        harm = sum(price * self.emissions[name].sum() for name, price in emission_prices.items())
        return float(self.consumer_surplus.sum() + self.revenue.sum() - harm)

    @cached_property
    def objective(self) -> float:
        """The value of the Pyomo models' `potential`."""
        problem = self.problem
        weighted = problem.class_weight[:, None, None] * self.vehicles
        integral = problem.times.integral(self.vehicles)
        congestion = np.where(problem.optimised, self.time * weighted.sum(axis=0), integral)
        forgone = self.market_total(problem.demand.forgone_benefit(self.flows.trips))
        weight = problem.class_weight[problem.demand.vehicle_class]
        outlay = np.sum(weighted * problem.fixed_cost) + weight @ (
            self.choice.toll_time(self.flows) + self.choice_cost
        )
        return float(congestion.sum() + outlay + problem.class_weight @ forgone.sum(axis=1))
