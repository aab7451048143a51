"""Builds and solves network problems and their models."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.errors import SolverError
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.results.network import certificate
from pigou.results.network.result import Answer, NetworkResult
from pigou.results.result import Record
from pigou.routing.choice import RouteChoice
from pigou.solvers.network.start import warm_start
from pigou.solvers.run import Run, Solver

# Up to so many markets and class links Ipopt answers at once, and nothing has to be compiled.
FEW_MARKETS, FEW_LINKS = 50, 2_000
# Beyond so many markets a back end is no fallback: it would take hours.
MOST_MARKETS, MOST_FOR_HIGHS = 100_000, 1_000


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    if problem.has_logit_routes:
        return ("explicit",)
    # Attribute tolls and distributed values of time belong to paths.
    return (
        ("path", "link", "explicit", "conditions") if problem.is_additive else ("path", "explicit")
    )


def is_small(problem: NetworkProblem) -> bool:
    return len(problem.demand) <= FEW_MARKETS and int(np.prod(problem.shape)) <= FEW_LINKS


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    markets, links = len(problem.demand), int(np.prod(problem.shape))
    ipopt, highs = ("ipopt", "it solves the Pyomo model"), ("highs", "it solves the Pyomo model")
    if model is not None:
        from pigou.solvers.network.by_model import needs_back_end

        if needed := needs_back_end(model.pigou):
            return needed
    if problem.has_logit_routes:
        return [("paths", "it lists the paths of logit route choice"), *[ipopt] * is_small(problem)]
    if is_small(problem):
        return [("ipopt", "the problem is small"), ("paths", "it needs no back end"), highs]
    paths = "paths", f"there are {markets:,} OD pairs to route on {links:,} class links"
    return [paths, ipopt, highs][: 1 + (markets <= MOST_MARKETS) + (markets <= MOST_FOR_HIGHS)]


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    from pyomo.common.gc_manager import PauseGC

    from pigou.solvers.network.by_model import new_model

    with PauseGC():
        return new_model(problem, formulation, run)


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Answer:
    if problem.has_logit_routes and solver.takes == "problem" and solver.name != "paths":
        raise SolverError(f"{solver.name} would ignore 'route_choice'; use paths or ipopt")
    run.start = warm_start(start, problem)
    if problem.toll_program == "nonconvex" and not (
        model is not None and model.pigou.edits().description
    ):
        from pigou.solvers.optimum.class_routes import best_class_routes

        run.start = best_class_routes(problem, run, run.start)
    if model is None and solver.takes == "problem":
        return by_algorithm(problem, solver, run)
    from pigou.solvers.network.by_model import solve_model

    model = build(problem, formulations(problem)[0], run) if model is None else model
    return solve_model(model.pigou, solver, run, by_algorithm)


def certify(answer: Answer, record: Record) -> NetworkResult:
    return NetworkResult(answer, record)


def by_algorithm(problem: NetworkProblem, solver: Solver, run: Run) -> Answer:
    flows = solver.function(problem, run)
    if not solver.built_in:
        flows = _well_formed(problem, flows, solver.name)
    if flows.paths is not None:
        return Answer(problem, flows)
    began, found = time.perf_counter(), certificate.certify(problem, flows)
    # What a plug-in says of its tolls may be wrong either way.
    unknown = not (problem.is_additive or solver.built_in) and found.imbalance <= run.gap
    if found.gap <= run.gap or unknown:
        from pigou.solvers.network.routing_check import find_routing

        routed = replace(flows, paths=find_routing(problem, flows, run))
        found = certificate.certify(problem, flows, routing=routed.paths)
        toll_time = RouteChoice(problem, np.maximum(flows.class_flow, 0)).toll_time(routed)
        flows = replace(flows, toll_time=None if problem.is_additive else toll_time)
        if found.imbalance > run.gap:
            stopped = "no paths were found that take each origin's trips along these link flows"
            return Answer(problem, flows, certificate=found, stopped=stopped)
        run.discount(time.perf_counter() - began)
        return Answer(problem, flows, certificate=found, routing=routed.paths)
    run.discount(time.perf_counter() - began)
    return Answer(problem, flows, certificate=found)


def _well_formed(problem: NetworkProblem, flows: Any, name: str) -> Flows:
    if not isinstance(flows, Flows):
        raise SolverError(f"{name} returned {type(flows).__name__}, not pigou.Flows")
    shapes, markets = (np.shape(flows.class_flow), np.shape(flows.trips)), len(problem.demand)
    if shapes != (problem.shape, (markets,)):
        raise SolverError(
            f"{name} returned class flows and trips of shapes {shapes[0]} and {shapes[1]}, "
            f"not {problem.shape} and ({markets},)"
        )
    if flows.paths is not None and not (
        isinstance(flows.paths, PathSet) and flows.paths.fits(markets, problem.shape[2])
    ):
        raise SolverError(f"{name} returned paths that are not of this problem")
    class_flow, trips = (np.array(each, dtype=float) for each in (flows.class_flow, flows.trips))
    class_flow[np.isinf(class_flow)] = trips[np.isinf(trips)] = np.nan
    return Flows(class_flow, trips, flows.paths)
