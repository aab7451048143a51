"""The paths that a toll curve could put to use at the system optimum."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Mask, ratio
from pigou.data.errors import SolverError
from pigou.data.network.attribute_toll import Curve
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.routing.choice import RouteChoice
from pigou.routing.optima import Optima

MOST_PATHS = 2_000_000
UNCHARGED = -1


class Eligible:
    """Paths that no other beats on cost with no more of the attribute. Costs are in posted money.

    Paths whose amounts of the attribute tie share a *level*, and so pay the same toll.
    """

    def __init__(self, problem: NetworkProblem, optimum: Flows, tick: Callable[[], None]) -> None:
        """`tick` is called between searches, and may raise."""
        attribute_toll, demand = problem.attribute_toll, problem.demand
        assert attribute_toll is not None
        self.problem, self.trips = problem, optimum.trips
        choice = RouteChoice(problem, optimum.class_flow)
        vehicles = optimum.class_flow / (optimum.trips.sum() or 1)
        time_tie = attribute_toll.tie_tolerance * (float(np.sum(vehicles * choice.link_cost)) or 1)
        amount_tie = attribute_toll.tie_tolerance * (float(np.sum(vehicles * choice.amount)) or 1)
        self.paths = paths = _search(choice, time_tie, amount_tie, tick)
        self.market = market = paths.market

        # Whoever pays half of a toll weighs it as if their time were worth double.
        self.toll_share = problem.attribute_share
        money = problem.money_per_time[demand.vehicle_class] * ratio(1, self.toll_share, 1)
        self.money_per_time = money
        time = paths.totals(problem, choice.link_cost)
        self.cost, self.worth = money[market] * time, money * demand.worth(self.trips)
        self.tie = time_tie * float(money.max())
        self._set_levels(
            paths.totals(problem, choice.amount), attribute_toll.paid_in(demand), amount_tie
        )
        self._set_targets(optimum, attribute_toll.tie_tolerance)

        # Flows that reproduce the optimum can only use paths of least marginal cost.
        social = RouteChoice(problem.system_optimum, optimum.class_flow)
        above = social.path_costs(paths) - social.least_costs()[market]
        assert optimum.paths is not None
        in_use = social.path_costs(optimum.paths) - social.least_costs()[optimum.paths.market]
        error = np.max(in_use, where=optimum.paths.share > 1e-6, initial=0)
        self.optimal = above <= 100 * time_tie + 10 * error

        # No curve reaches those who do not pay.
        wanted = demand.response(self.trips, np.minimum.reduceat(time, paths.first_path[:-1]))
        free = demand.elastic & ~attribute_toll.paid_in(demand)
        self.undeterred = float(np.sum(np.maximum(wanted - self.trips, 0), where=free))

    def _set_levels(self, amount: Floats, paid: Mask, tie: float) -> None:
        charged = np.flatnonzero(paid[self.market])
        order = charged[np.argsort(amount[charged], kind="stable")]
        rising = amount[order]
        first = np.diff(rising, prepend=-np.inf) > tie
        self.level = np.full(len(amount), UNCHARGED)
        self.level[order] = np.cumsum(first) - 1
        self.low, self.high = rising[first], rising[np.roll(first, -1)]

    def _set_targets(self, optimum: Flows, tolerance: float) -> None:
        """The flows to reproduce: by class only where it matters who takes which link."""
        problem, optima = self.problem, Optima(self.problem, optimum)
        # The first of each group of classes that may trade places.
        self.groups = np.unique(optima.group)
        mix = problem.pce[:, None] * (optima.group[:, None] == self.groups)
        self.weigh = sparse.kron(mix, sparse.eye_array(optima.rising.size), "csr")
        self.load = sparse.csr_array(self.paths.incidence(problem) @ self.weigh)
        self.target = optimum.class_flow.ravel() @ self.weigh
        self.rising = np.tile(optima.rising.ravel(), len(self.groups))
        self.flow_tolerance = tolerance * float(self.target.sum())

    @property
    def least_tolls(self) -> Floats:
        """By level, the least curve under which no elastic market wants more trips."""
        tolls = np.zeros(len(self.low))
        some = self.problem.demand.elastic[self.market] & (self.level != UNCHARGED)
        np.maximum.at(tolls, self.level[some], (self.worth[self.market] - self.cost)[some])
        return np.maximum.accumulate(tolls)

    def excess_costs(self, tolls: Floats) -> tuple[Floats, Floats]:
        """Under a curve, how far each path's cost is above its market's, and the markets' costs."""
        cost = self.cost + np.append(tolls, 0)[self.level]
        least = np.minimum.reduceat(cost, self.paths.first_path[:-1])
        least = np.where(self.problem.demand.elastic, self.worth, least)
        return cost - least[self.market], least

    @property
    def big_m(self) -> float:
        """A bound on excess costs: the sum over markets of the range of their paths' costs."""
        first = self.paths.first_path[:-1]
        ranges = np.maximum.reduceat(self.cost, first) - np.minimum.reduceat(self.cost, first)
        # Elastic markets pin the curve, which the others' costs must then reach.
        pinned = self.problem.demand.elastic[self.market]
        reach = np.abs(self.worth[self.market] - self.cost).max(where=pinned, initial=0)
        return float(ranges.sum() + 2 * reach + self.tie)

    def curve(self, tolls: Floats) -> Curve:
        """A curve through the levels' tolls, with no point that it can do without."""
        if not len(tolls):
            return Curve(np.zeros(1), np.zeros(1))
        low, high = self.low.copy(), self.high.copy()
        assert self.problem.attribute_toll is not None
        if self.problem.attribute_toll.depends_on_flow:
            # Level around each amount, so that a small change in flow changes no toll.
            room = (low[1:] - high[:-1]) / 3
            low[1:] -= room
            high[:-1] += room
        at = np.column_stack([low, high]).ravel()
        toll = np.repeat(np.maximum.accumulate(np.maximum(tolls, 0)), 2)
        distinct = np.diff(at, prepend=-1) > 1e-13 * at
        at, toll = at[distinct], toll[distinct]
        rises = np.diff(toll) > 1e-13 * toll[1:]
        corner = np.append(rises, False) | np.append(not rises.any(), rises)
        return Curve(at[corner], toll[corner])


def _search(
    choice: RouteChoice, time_tie: float, amount_tie: float, tick: Callable[[], None]
) -> PathSet:
    parts, count = [], 0
    for layer, origins in choice.problem.origins_by_layer:
        search = choice.search(layer)
        for markets in origins:
            tick()
            parts.append(search.eligible(markets, time_tie, amount_tie))
            count += len(parts[-1].share)
            if count > MOST_PATHS:
                raise SolverError(
                    f"there are over {MOST_PATHS:,} eligible paths, too many to design a curve on"
                )
    return PathSet.joined(parts)
