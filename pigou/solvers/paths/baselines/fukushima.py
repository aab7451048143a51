"""Zhu and Marcotte's modification of Fukushima's descent method, with column generation.

It needs no objective. The merit function is the most that a damped jump to other flows would save
at today's costs, and is zero only at equilibrium.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from pigou.data.arrays import Floats, sums
from pigou.data.errors import SolverError
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.gap import relative_gaps
from pigou.routing.choice import RouteChoice
from pigou.solvers.paths.engine import AIM, running_engine
from pigou.solvers.paths.pool import merge
from pigou.solvers.paths.sweeps import LEAST_SHARE
from pigou.solvers.run import Run

PATIENCE = 200
# A round on one set of paths ends when the merit is down to this share, or its steps are used up.
REDUCTION = 0.01
MOST_STEPS = 30
# A step must bring at least this share of the fall that it promises.
DESCENT = 1e-4


class _Point(NamedTuple):
    flow: Floats
    target: Floats  # the best damped jump
    merit: float


def fukushima(problem: NetworkProblem, run: Run) -> Flows:
    if problem.distributions:
        raise SolverError("fukushima needs single values of time; use paths or ipopt")
    demand = problem.demand
    with running_engine(problem, run) as engine:
        least = np.empty(len(demand))

        def best_paths(choice: RouteChoice) -> PathSet:
            search = engine.searcher(choice, least)
            return PathSet.joined(engine.each(lambda block: search(block, None)))

        if run.start and run.start.paths:
            paths, trips = run.start.paths, run.start.trips
        else:
            paths = best_paths(RouteChoice(problem, np.zeros(problem.shape)))
            trips = demand.response(demand.potential, least)
        reach = 0.0
        while True:
            flows = Flows(paths.class_flow(problem, trips), trips, paths)
            choice = RouteChoice(problem, flows.class_flow)
            paths = PathSet(*merge(paths, paths.share > 0, best_paths(choice)))
            gap = relative_gaps(choice, trips, least, choice.toll_time(flows)).total
            run.record(gap)
            if gap <= AIM * run.gap or run.limit_reached or run.stalled(PATIENCE):
                return flows
            restricted = _Restricted(problem, paths, reach or trips.mean() / least.mean())
            flow = restricted.descend(paths.share * trips[paths.market], run)
            reach, trips = restricted.reach, sums(paths.market, flow, len(demand))
            made = trips[paths.market]
            paths = paths._replace(share=np.divide(flow, made, paths.share.copy(), where=made > 0))


class _Restricted:
    """The variational inequality on a fixed set of paths. `reach` is flow per unit of saving."""

    def __init__(self, problem: NetworkProblem, paths: PathSet, reach: float) -> None:
        self.problem, self.paths, self.reach = problem, paths, reach
        self.incidence, self.market = paths.incidence(problem), paths.market

    def descend(self, flow: Floats, run: Run) -> Floats:
        point = self._point(flow)
        goal = REDUCTION * point.merit
        for _ in range(MOST_STEPS):
            if point.merit <= goal or run.limit_reached:
                break
            step, better = self._line_search(point)
            descended = better.merit < (1 - DESCENT * step) * point.merit
            flow = better.flow if descended else point.flow
            # A null step lengthens the jump, after which it is sure to lead downhill.
            change = 3.0 if not descended else 1.5 if step > 0.7 else 0.5 if step < 0.3 else 1.0
            self.reach, goal = self.reach * change, goal * change
            point = better if change == 1 else self._point(flow)
        return flow

    def _line_search(self, point: _Point) -> tuple[float, _Point]:
        def at(step: float) -> _Point:
            return self._point(point.flow + step * (point.target - point.flow))

        found = minimize_scalar(
            lambda exponent: at(np.exp(exponent)).merit,
            bounds=(np.log(1e-4), 0),
            method="bounded",
            options={"xatol": 0.1},
        )
        whole = at(1.0)
        step = float(np.exp(found.x))
        return (1.0, whole) if whole.merit <= found.fun else (step, at(step))

    def _point(self, flow: Floats) -> _Point:
        cost = self._cost(flow)
        target = self._project(flow - self.reach * cost)
        jump = flow - target
        return _Point(flow, target, float(cost @ jump - jump @ jump / (2 * self.reach)))

    def _cost(self, flow: Floats) -> Floats:
        """Each path's cost, less the worth of a trip or, if demand is fixed, the least cost."""
        problem, demand = self.problem, self.problem.demand
        choice = RouteChoice(problem, (flow @ self.incidence).reshape(problem.shape))
        cost = self.incidence @ choice.link_cost.ravel()
        if not problem.is_additive:
            cost += choice.toll_times(self.paths)
        trips = np.maximum(sums(self.market, flow, len(demand)), LEAST_SHARE * demand.potential)
        least = np.minimum.reduceat(cost, self.paths.first_path[:-1])
        return cost - np.where(demand.elastic, demand.worth(trips), least)[self.market]

    def _project(self, flow: Floats) -> Floats:
        """The nearest flows that are not negative and that carry every fixed demand."""
        demand, market = self.problem.demand, self.market
        kept = np.ones(len(flow), dtype=bool)
        while True:
            excess = sums(market, flow * kept, len(demand)) - demand.potential
            cut = np.where(demand.elastic, 0, excess / np.maximum(sums(market, kept, 0), 1))
            still = kept & (flow > cut[market])
            if (still == kept).all():
                return np.where(kept, flow - cut[market], 0)
            kept = still
