"""Bounds on welfare and revenue that hold for any tolls, and rest on no solver's success.

Give each link a rent. Charge each vehicle the least, over all flows on the link, of its own cost
and its share of the rent. Whatever the flows, the vehicles are then charged no more than their
costs and the rents. So cheapest paths at those prices, less the rents, bound the cost of travel
from below (Lagrangian duality). With one value of time per car equivalent, and the revenue of the
marginal tolls as rents, the bound is the system optimum itself.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pigou.data.arrays import Floats, Mask, ratio
from pigou.data.network.demand import Demand
from pigou.data.network.emissions import SpeedBands, SpeedCurve
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.routing.markets import least_costs
from pigou.routing.value_of_time import QUANTILE, SHARE_BELOW, VALUE_SUM, evaluate
from pigou.solvers.optimum.distributed import marginal_tolls, mean_values

HALVINGS = 45
# The user's own times and demand curves are examined at this many points.
SAMPLES = 200
# A distribution of values of time is cut into this many slices.
SLICES = 8


def welfare_bound(problem: NetworkProblem, optimum: Flows) -> float:
    """No flows have more welfare. The nearer `optimum` is to the best, the tighter this is."""
    links, demand, network = _Links(problem), problem.demand, problem.network
    cars = problem.link_flow(optimum.class_flow) - network.preload
    per_car = marginal_tolls(problem, optimum)[0] / problem.pce[0]
    rent = links.convex * np.maximum(per_car * cars, 0)
    distance = network.distance_factor * network.length

    @cache
    def price(value: float, pce: float) -> Floats:
        return pce * links.least_charge(value / pce, rent, cars) + value * distance

    def trip_costs(values: Floats) -> Floats:
        prices = [price(*each) for each in zip(values, problem.pce, strict=True)]
        least = least_costs(problem, np.array(prices))
        if not problem.has_logit_routes:
            return least
        from pigou.routing.logit.costs import logsums_and_errors

        assert optimum.paths is not None
        times, own = np.array(prices) / values[:, None, None], values[demand.vehicle_class]
        return (
            own * logsums_and_errors(problem.system_optimum, times, optimum.paths, least / own)[0]
        )

    if problem.distributions is None:
        cost = trip_costs(problem.money_per_time)
    else:
        cost = np.sum([weight * trip_costs(values) for values, weight in _slices(problem)], axis=0)
    value = mean_values(problem)
    return float(value @ _most_surplus(demand, cost / value) + rent.sum())


def least_emission_cost(problem: NetworkProblem, prices: dict[str, float]) -> float:
    """What fixed trips must emit: on the shortest paths, at the lowest rates in their tables."""
    rates = [
        sum(
            prices.get(name, 0) * min(rate.rates)
            for name, rate in each.emissions.items()
            if isinstance(rate, SpeedBands | SpeedCurve)
        )
        for each in problem.classes
    ]
    if not any(rates):
        return 0.0
    moving = problem.network.kilometres * (_Links(problem).empty > 0)
    fixed = problem.demand.potential * ~problem.demand.elastic
    return float(fixed @ least_costs(problem, np.multiply.outer(rates, moving)))


def revenue_bound(problem: NetworkProblem, dearest: Flows, open_ended: Mask) -> float:
    """No equilibrium raises more, under tolls that are at most the problem's.

    `dearest` is any routing of the trips, and tolls have no limit where they are `open_ended`.
    A fixed trip bears no more than it would on that routing, and an elastic one no more than it is
    worth. Tolls are what is left of that after the time spent.
    """
    links, demand, paths = _Links(problem), problem.demand, dearest.paths
    assert paths is not None
    fixed = demand.potential * ~demand.elastic
    vehicles = paths.class_flow(problem, fixed)
    unbounded = demand.boundless.any() or vehicles[open_ended].any()
    if unbounded or problem.has_logit_routes or not links.rising.all():
        return np.inf
    lowest, highest = _value_range(problem)
    free = links.empty + problem.network.distance_factor * problem.network.length
    shortest = least_costs(problem, np.broadcast_to(free, problem.shape))
    # All in time, by car equivalent.
    tolls = paths.means(paths.totals(problem, problem.fixed_toll)) / lowest
    borne = fixed * (paths.means(paths.totals(problem, free)) + tolls)
    spare = borne + _most_surplus(demand, shortest) - demand.benefit(0 * fixed)
    cars = problem.link_flow(vehicles) - problem.network.preload
    # The routing's delay, less that of the equilibrium's own flow, is at most this.
    steps = np.linspace(0, 1, SAMPLES + 1)
    delay = np.max(
        [
            (1 - before) * cars * (links.time(share * cars) - links.empty)
            for before, share in pairwise(steps)
        ],
        axis=0,
    )
    return float((highest / problem.market_pce).max() * (problem.market_pce @ spare + delay.sum()))


class _Links:
    """Each link's time against the car equivalents that are added to its preload."""

    def __init__(self, problem: NetworkProblem) -> None:
        self.problem = problem
        self.rising = np.ones(problem.shape[1:], dtype=bool)
        self.convex = self.rising.copy()  # whether cars x time is
        if problem.times.own.any():
            self._examine()
        self.empty = self.rising * self.time(np.zeros(problem.shape[1:]))

    def _examine(self) -> None:
        problem, rewritten = self.problem, self.problem.rewritten_times
        everyone = 10 * float(problem.market_pce @ problem.demand.potential) or 1.0
        room = np.minimum(problem.times.most_flow - problem.network.preload, everyone)
        cars = np.geomspace(1e-6, 1, SAMPLES)[:, None, None] * room
        slopes = np.array([self.slope(each) for each in cars])
        caused = cars**2 * slopes
        self.rising &= (slopes >= 0).all(axis=0)
        if rewritten and rewritten.interact:
            self.rising &= ~rewritten.links
        self.convex = self.rising & (caused[1:] >= (1 - 1e-9) * caused[:-1]).all(axis=0)

    def _class_flow(self, cars: Floats) -> Floats:
        class_flow = np.zeros(self.problem.shape)
        class_flow[0] = cars / self.problem.pce[0]
        return class_flow

    def time(self, cars: Floats) -> Floats:
        return self.problem.link_time(self._class_flow(cars))

    def slope(self, cars: Floats) -> Floats:
        return self.problem.times.slope(self._class_flow(cars))

    def least_charge(self, value: float, rent: Floats, near: Floats) -> Floats:
        """At most the least, over any number of cars, of value x time + rent / cars."""
        low, high = np.zeros(rent.shape), np.full(rent.shape, np.inf)
        cars, step = np.where(rent > 0, near, 0.0), 8.0
        for _ in range(HALVINGS):
            more = value * cars**2 * self.slope(cars) < rent
            low, high = np.where(more, cars, low), np.where(more, high, cars)
            cars, step = cars * np.exp(np.where(more, step, -step)), step / 2
        return self.rising * value * self.time(low) + ratio(rent, high, 0)


def _value_range(problem: NetworkProblem) -> tuple[Floats, Floats]:
    """By market, the lowest and the highest money that a unit of time is worth."""
    single = problem.time_per_money[problem.demand.vehicle_class]
    if problem.distributions is None:
        return 1 / single, 1 / single
    markets = np.arange(len(single))
    lowest, highest = (evaluate(problem.distributions, QUANTILE, markets, at) for at in (1.0, 0.0))
    return 1 / (single + lowest), 1 / (single + highest)


def _slices(problem: NetworkProblem) -> list[tuple[Floats, Floats]]:
    """Values of time for the classes, each with a weight for every market.

    A trip's least cost is concave in the value of time, so chords between these stay below it.
    """
    distributions, markets = problem.distributions, np.arange(len(problem.demand))
    assert distributions is not None
    nodes = 1 / np.geomspace(*distributions.support, SLICES + 1)
    ahead = np.array([evaluate(distributions, SHARE_BELOW, markets, 1 / each) for each in nodes])
    ahead[0], ahead[-1] = 0, distributions.markets
    share = np.diff(ahead, axis=0)
    worth = np.diff([evaluate(distributions, VALUE_SUM, markets, each) for each in ahead], axis=0)
    upper = (worth - nodes[1:, None] * share) / -np.diff(nodes)[:, None]
    weights = np.pad(upper, ((0, 1), (0, 0))) + np.pad(share - upper, ((1, 0), (0, 0)))
    weights[0] += ~distributions.markets
    single = problem.money_per_time
    return [
        (np.where(np.isnan(single), node, single), weight)
        for node, weight in zip(nodes, weights, strict=True)
    ]


def _most_surplus(demand: Demand, cost: Floats) -> Floats:
    """By market, the benefit of trips less their cost, for the trips that make the sum largest."""
    if demand.rewritten and (demand.rewritten.interact or _rises(demand)):
        return np.full(len(cost), np.inf)
    trips = demand.response(demand.potential, cost)
    surplus = demand.benefit(trips) - cost * trips
    if not demand.cross_inverse_slopes.nnz:
        return surplus
    # Where periods are joined, the surplus is a concave quadratic, and its dual bounds it.
    joined = np.flatnonzero(demand.linear)
    slopes = demand.inverse_slopes[joined][:, joined]
    falls, first = sparse.csc_array(slopes + slopes.T) / 2, slopes @ demand.potential[joined]
    first, made, step = first - cost[joined], trips[joined], 1 / abs(falls).sum(axis=1)
    for _ in range(SAMPLES):
        made = np.maximum(made + step * (first - falls @ made), 0)
    first += (made == 0) * np.maximum(falls @ made - first, 0)
    surplus[joined] = first * spsolve(falls, first) / 2
    return surplus


def _rises(demand: Demand) -> bool:
    worth = [demand.worth(share * demand.potential) for share in np.geomspace(1e-6, 10, SAMPLES)]
    return bool((np.diff(worth, axis=0) > 0).any())
