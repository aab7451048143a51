"""Frank-Wolfe and the method of successive averages, as baselines. They keep no paths."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pigou.data.arrays import Floats
from pigou.data.errors import SolverError
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.gap import relative_gaps
from pigou.routing.choice import RouteChoice
from pigou.solvers.paths.engine import AIM, Engine, running_engine
from pigou.solvers.run import Run


def frank_wolfe(problem: NetworkProblem, run: Run) -> Flows:
    if problem.program == "none":
        raise SolverError(
            "frank-wolfe needs an objective to search along, and this equilibrium has none: "
            "its cross-period effects are asymmetric, its marginal tolls treat classes "
            "unequally, or its attribute tolls depend on flow. Use paths, ipopt or msa."
        )
    return _iterate(problem, run, lambda now, target: _line_search(problem, now, target))


def successive_averages(problem: NetworkProblem, run: Run) -> Flows:
    return _iterate(problem, run, lambda *_: 1 / (len(run.history) + 1))


def _iterate(problem: NetworkProblem, run: Run, step: Callable[[Flows, Flows], float]) -> Flows:
    if problem.attribute_toll:
        raise SolverError(
            f"{run.solver} keeps no paths, so it cannot toll whole trips; use paths or fukushima"
        )
    with running_engine(problem, run) as engine:
        now, none = run.start, np.zeros(len(problem.demand))
        if now is None:
            empty = Flows(np.zeros(problem.shape), problem.demand.potential, None, none)
            now = _all_or_nothing(engine, empty)[0]
        else:
            now = Flows(
                now.class_flow, now.trips, None, RouteChoice(problem, now.class_flow).toll_time(now)
            )
        while True:
            target, gap = _all_or_nothing(engine, now)
            run.record(gap)
            if gap <= AIM * run.gap or run.limit_reached:
                return now
            now = _between(now, target, step(now, target))


def _all_or_nothing(engine: Engine, now: Flows) -> tuple[Flows, float]:
    """The trips wanted at today's costs, all on the cheapest paths; and today's gap."""
    problem = engine.problem
    choice, least = RouteChoice(problem, now.class_flow), np.empty(len(now.trips))
    search = engine.searcher(choice, least)
    paths = engine.each(lambda block: search(block, None))
    trips = problem.demand.response(now.trips, least)
    target = Flows(engine.load(paths, trips), trips, None, engine.toll_time(choice, paths, trips))
    return target, relative_gaps(choice, now.trips, least, now.toll_time).total


def _between(now: Flows, target: Flows, step: float) -> Flows:
    def mix(one: Any, other: Any) -> Floats:
        return one + step * (other - one)

    class_flow, trips = mix(now.class_flow, target.class_flow), mix(now.trips, target.trips)
    return Flows(class_flow, trips, None, mix(now.toll_time, target.toll_time))


def _line_search(problem: NetworkProblem, now: Flows, target: Flows) -> float:
    """The step at which the objective stops falling."""
    weight = problem.class_weight
    flow_change = weight[:, None, None] * (target.class_flow - now.class_flow)
    trip_change = weight[problem.demand.vehicle_class] * (target.trips - now.trips)
    elastic = trip_change.any()
    assert now.toll_time is not None
    assert target.toll_time is not None
    toll_change = weight[problem.demand.vehicle_class] @ (target.toll_time - now.toll_time)

    def slope(step: float) -> float:
        there = _between(now, target, step)
        benefit = trip_change @ problem.demand.worth(there.trips) if elastic else 0.0
        return float(
            np.sum(flow_change * problem.link_cost(there.class_flow)) + toll_change - benefit
        )

    if slope(1) <= 0:
        return 1.0
    return float(brentq(slope, 0, 1, xtol=1e-14, rtol=1e-6)) if slope(0) < 0 else 0.0
