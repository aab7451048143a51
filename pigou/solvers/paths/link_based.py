"""Frank-Wolfe and the method of successive averages, as baselines. They keep no paths."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from pigou.data.errors import SolverError
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.gap import relative_gap
from pigou.solvers.paths.engine import AIM, Engine, running_engine
from pigou.solvers.run import Run


def frank_wolfe(problem: NetworkProblem, run: Run) -> Flows:
    if problem.program == "none":
        raise SolverError(
            "frank-wolfe needs an objective to search along, and this equilibrium has none: "
            "its cross-period effects are asymmetric, or its marginal tolls treat classes "
            "unequally. Use paths, ipopt or msa."
        )
    return _iterate(problem, run, lambda now, target: _line_search(problem, now, target))


def successive_averages(problem: NetworkProblem, run: Run) -> Flows:
    return _iterate(problem, run, lambda *_: 1 / (len(run.history) + 1))


def _iterate(problem: NetworkProblem, run: Run, step: Callable[[Flows, Flows], float]) -> Flows:
    with running_engine(problem, run) as engine:
        empty = Flows(np.zeros(problem.shape), problem.demand.potential)
        now = run.start or _all_or_nothing(engine, empty)[0]
        while True:
            target, gap = _all_or_nothing(engine, now)
            run.record(gap)
            if gap <= AIM * run.gap or run.limit_reached:
                return now
            now = _between(now, target, step(now, target))


def _all_or_nothing(engine: Engine, now: Flows) -> tuple[Flows, float]:
    """The trips wanted at today's costs, all on the cheapest paths; and today's gap."""
    problem = engine.problem
    cost = problem.link_cost(now.class_flow)
    open_cost = np.where(problem.banned, np.inf, cost)
    least = np.empty(len(now.trips))
    paths = engine.each(
        lambda block: engine.candidates(block, open_cost, np.full(len(block), np.inf), least)
    )
    trips = problem.demand.response(now.trips, least)
    total = float(np.einsum("k,kpl,kpl", problem.pce, now.class_flow, cost))
    return Flows(engine.load(paths, trips), trips), sum(
        relative_gap(problem, total, now.trips, least)
    )


def _between(now: Flows, target: Flows, step: float) -> Flows:
    return Flows(
        now.class_flow + step * (target.class_flow - now.class_flow),
        now.trips + step * (target.trips - now.trips),
    )


def _line_search(problem: NetworkProblem, now: Flows, target: Flows) -> float:
    """The step at which the objective stops falling."""
    weight = problem.class_weight
    flow_change = weight[:, None, None] * (target.class_flow - now.class_flow)
    trip_change = weight[problem.demand.vehicle_class] * (target.trips - now.trips)
    elastic = trip_change.any()

    def slope(step: float) -> float:
        there = _between(now, target, step)
        benefit = trip_change @ problem.demand.worth(there.trips) if elastic else 0.0
        return float(np.sum(flow_change * problem.link_cost(there.class_flow)) - benefit)

    if slope(1) <= 0:
        return 1.0
    return float(brentq(slope, 0, 1, xtol=1e-14, rtol=1e-6)) if slope(0) < 0 else 0.0
