"""Builds and solves network problems and their models."""

from typing import Any

import numpy as np

from pigou.data.errors import EditError, InputError, SolverError
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.result import Answer
from pigou.solvers.network.start import first_flows
from pigou.solvers.registry import Solver
from pigou.solvers.run import Run

# Below this many markets Ipopt answers at once, and nothing has to be compiled.
SMALL = 50


def choose_solver(problem: NetworkProblem, model: Any, wants_model: bool) -> tuple[str, str]:
    """The solver for `auto`, and the reason for it."""
    if model is not None and model.pigou.edits().integers:
        return "highs", "the model has integer variables"
    if wants_model:
        return "ipopt", "it solves the Pyomo model with any edits"
    if len(problem.demand) <= SMALL:
        return "ipopt", "the problem is small"
    return "paths", f"there are {len(problem.demand):,} OD pairs to route"


def build_model(problem: NetworkProblem, formulation: str, demand_form: Any, run: Run) -> Any:
    from pigou.solvers.network.link_workspace import LinkWorkspace
    from pigou.solvers.network.path_workspace import PathWorkspace
    from pigou.solvers.network.toll_time_workspace import TollTimeWorkspace

    if formulation not in ("path", "link"):
        raise InputError(f"the formulation must be 'path' or 'link', not {formulation!r}")
    if demand_form not in ("variable", "excess"):
        raise InputError(f"the demand form must be 'variable' or 'excess', not {demand_form!r}")
    if formulation == "link" and not problem.is_additive:
        raise InputError("fares and distributed values of time need the path formulation")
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


def solve_problem(problem: NetworkProblem, solver: Solver, run: Run) -> Answer:
    flows = solver.function(problem, run)
    if not isinstance(flows, Flows):
        raise SolverError(f"{solver.name} returned {type(flows).__name__}, not pigou.Flows")
    shapes = np.shape(flows.class_flow), np.shape(flows.trips)
    if shapes != (problem.shape, (len(problem.demand),)):
        raise SolverError(
            f"{solver.name} returned class flows and trips of shapes {shapes[0]} and {shapes[1]}, "
            f"not {problem.shape} and ({len(problem.demand)},)"
        )
    return Answer(flows)


def solve_built(model: Any, solver: Solver, run: Run) -> Answer:
    from pigou.solvers.network.column_generation import solve_model

    work = model.pigou
    edits = work.edits()
    if solver.takes == "model":
        if run.start is not None:
            work.load_flows(run.start)
        return solve_model(work, edits, solver.function, run)
    if edits.description:
        raise EditError(
            f"{solver.name} would ignore {edits.description}; solve this model with ipopt or highs"
        )
    answer = solve_problem(work.problem, solver, run)
    model.dual.clear()
    work.load_flows(answer.flows)
    return answer
