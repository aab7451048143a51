"""Builds and solves network problems and their models."""

from typing import Any

import numpy as np

from pigou.data.errors import SolverError
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.result import Answer, NetworkResult
from pigou.results.result import Record
from pigou.solvers.network.start import first_flows, warm_start
from pigou.solvers.run import Run, Solver

# Below this many markets Ipopt answers at once, and nothing has to be compiled.
SMALL = 50


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    # Attribute tolls and distributed values of time belong to paths.
    return ("path", "link") if problem.is_additive else ("path",)


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    if model is not None and model.pigou.edits().integers:
        return [("highs", "the model has integer variables")]
    if wants_model:
        return [("ipopt", "it solves the Pyomo model with any edits")]
    if len(problem.demand) <= SMALL:
        return [("ipopt", "the problem is small")]
    return [("paths", f"there are {len(problem.demand):,} OD pairs to route")]


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    from pigou.solvers.network.link_workspace import LinkWorkspace
    from pigou.solvers.network.path_workspace import PathWorkspace
    from pigou.solvers.network.toll_time_workspace import TollTimeWorkspace

    demand_form = run.options.get("demand_form", "variable")
    flows = first_flows(problem, run)
    assert flows.paths is not None
    by_path = PathWorkspace if problem.is_additive else TollTimeWorkspace
    work = (
        by_path(problem, flows.paths, demand_form)
        if formulation == "path"
        else LinkWorkspace(problem, demand_form)
    )
    work.load_flows(flows)
    return work.model


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Answer:
    run.start = warm_start(start, problem)
    if model is None and solver.takes == "model":
        model = build(problem, "path", run)
    return _by_algorithm(problem, solver, run) if model is None else _by_model(model, solver, run)


def certify(answer: Answer, record: Record) -> NetworkResult:
    return NetworkResult(answer, record)


def _by_algorithm(problem: NetworkProblem, solver: Solver, run: Run) -> Answer:
    flows = solver.function(problem, run)
    if not isinstance(flows, Flows):
        raise SolverError(f"{solver.name} returned {type(flows).__name__}, not pigou.Flows")
    shapes = np.shape(flows.class_flow), np.shape(flows.trips)
    if shapes != (problem.shape, (len(problem.demand),)):
        raise SolverError(
            f"{solver.name} returned class flows and trips of shapes {shapes[0]} and {shapes[1]}, "
            f"not {problem.shape} and ({len(problem.demand)},)"
        )
    return Answer(problem, flows)


def _by_model(model: Any, solver: Solver, run: Run) -> Answer:
    from pigou.solvers.network.column_generation import solve_model

    work = model.pigou
    edits = work.edits()
    if solver.takes == "model":
        if run.start is not None:
            work.load_flows(run.start)
        return solve_model(work, edits, solver.function, run)
    answer = _by_algorithm(work.problem, solver, run)
    model.dual.clear()
    work.load_flows(answer.flows)
    return answer
