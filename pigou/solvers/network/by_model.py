"""Makes a network's models, and sends each to the way of solving that its edits allow."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.errors import EditError
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import made
from pigou.results.network.measures import Measures
from pigou.results.network.result import Answer
from pigou.solvers.edits.priced import PricedEdits
from pigou.solvers.network import column_generation
from pigou.solvers.network.as_it_stands import solve_as_it_stands
from pigou.solvers.network.explicit_workspace import ExplicitWorkspace
from pigou.solvers.network.link_workspace import LinkWorkspace
from pigou.solvers.network.path_workspace import PathWorkspace
from pigou.solvers.network.start import all_or_nothing, carry_over
from pigou.solvers.network.workspace import Workspace
from pigou.solvers.registry import find_solver
from pigou.solvers.run import OutOfTimeError, Run, Solver

# Up to this many markets a back end starts from free-flow paths, and needs no compiled code.
COLD_START_MARKETS = 1000
# A round of the back end costs far more than finding its paths this well.
FIRST_GAP = 1e-8
ROUNDING_NOTED = 1e-6


def new_model(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    form = run.options.get("demand_form", "variable")
    if problem.has_logit_routes and run.options.get("paths") is None:
        from pigou.solvers.network.logit.workspace import LogitWorkspace  # it brings in Numba

        work: Workspace = LogitWorkspace(problem, form, _solve_for_paths)
        work.load_flows(Flows(np.zeros(problem.shape), problem.demand.potential))
        return work.model
    if formulation == "explicit":
        return ExplicitWorkspace(problem, form, run.options.get("paths")).model
    work = (
        PathWorkspace(problem, form, _solve_for_paths)
        if formulation == "path"
        else LinkWorkspace(problem, form)
    )
    if len(problem.demand) <= COLD_START_MARKETS or formulation == "link":
        work.load_flows(all_or_nothing(problem, np.zeros(problem.shape)))
    else:
        work.load_flows(Flows(np.zeros(problem.shape), problem.demand.potential))
    return work.model


def needs_back_end(work: Workspace) -> list[tuple[str, str]]:
    """The back ends to try, each with the reason, if the engine cannot take the model."""
    edits = work.edits()
    reason = "the explicit formulation" if isinstance(work, ExplicitWorkspace) else None
    if not isinstance(priced := work.priced_edits(edits), PricedEdits):
        reason = priced
    if reason is None:
        return []
    if edits.integers:
        return [("highs", "the model has integer variables")]
    return [(name, f"the path engine cannot take {reason}") for name in ("ipopt", "highs")]


def solve_model(
    work: Workspace,
    solver: Solver,
    run: Run,
    by_algorithm: Callable[[NetworkProblem, Solver, Run], Answer],
) -> Answer:
    answer = _solve(work, solver, run, by_algorithm)
    # Only the members that an edit has used have been written out.
    emissions = made(work.model, "emissions")
    for pollutant in getattr(emissions, "made_from", ()) if answer.flows else ():
        assert answer.flows is not None
        exact = float(Measures(answer.problem, answer.flows).emissions[pollutant].sum())
        rounded = pyo.value(emissions[pollutant], exception=False)
        if rounded is not None and abs(rounded - exact) > ROUNDING_NOTED * exact:
            run.note(
                f"the model's emission rates have rounded corners, so its {pollutant} is "
                f"{rounded:,.0f} g where the result's is {exact:,.0f} g"
            )
    return answer


def _solve(
    work: Workspace,
    solver: Solver,
    run: Run,
    by_algorithm: Callable[[NetworkProblem, Solver, Run], Answer],
) -> Answer:
    if work.model.component("dual") is None:
        work.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    edits = work.edits()
    priced = work.priced_edits(edits)
    stands = isinstance(priced, str) or isinstance(work, ExplicitWorkspace)
    if stands and solver.takes == "problem":
        name, reason = needs_back_end(work)[0]
        if solver.name != "paths":
            raise EditError(f"{solver.name} would ignore the stated paths; use {name}")
        run.note(f"{name} solved the model, since {reason}")
        solver, run.solver = find_solver(name), name
    side = priced if isinstance(priced, PricedEdits) and edits.description else None

    if solver.takes == "problem":
        from pigou.solvers.network.by_engine import keep, solve_by_engine

        if solver.name != "paths":
            return keep(work, by_algorithm(work.problem, solver, run))
        run.start = run.start or last_flows(work)
        return solve_by_engine(work, side, run)
    if (answer := _prepare(work, side, isinstance(priced, str), run)) is not None:
        return answer
    if stands:
        return solve_as_it_stands(
            work, edits, priced if isinstance(priced, str) else None, solver, run
        )
    return column_generation.solve_model(work, edits, side, solver, run)


def last_flows(work: Workspace) -> Flows | None:
    """The last answer, for the problem as it is now."""
    if work.flows is None or work.flows.paths is None:
        return None
    return carry_over(work.problem, work.flows, work.problem)


def _prepare(
    work: Workspace, priced: PricedEdits | None, unpriced: bool, run: Run
) -> Answer | None:
    """Give a back end paths and values to start from. Returns the answer if that ends the solve."""
    problem, flows, answer = work.problem, run.start, None
    # Loading flows may add paths, which an edit without a price could not know of.
    if unpriced and (not isinstance(work, PathWorkspace) or work.has_paths):
        return None
    # Free-flow paths alone would lead past a pole, or take many rounds of the back end.
    poles = np.isfinite(problem.times.most_flow).any() and (
        problem.times.interact or not work.is_complete
    )
    large = len(problem.demand) > COLD_START_MARKETS or (unpriced and not work.is_complete)
    # The engine settles the sets of logit classes, so that every solver has the same.
    if isinstance(work, PathWorkspace) and (
        problem.has_logit_routes
        or ((poles or large) and (flows is None or flows.paths is None or priced))
    ):
        from pigou.solvers.network.by_engine import solve_by_engine

        inner = run.inner("first paths", FIRST_GAP, start=flows or last_flows(work))
        answer = solve_by_engine(work, priced, inner)
        if (flows := answer.flows) is None:
            return answer
    if isinstance(work, PathWorkspace) and not work.has_paths:
        flows = flows if flows and flows.paths else last_flows(work)
        flows = flows or all_or_nothing(problem, np.zeros(problem.shape))
        try:
            work.start_from(flows, run)
        except OutOfTimeError:
            return replace(answer or Answer(problem, flows), unproven=True)
    elif flows is not None:
        work.load_flows(flows)
    return None


def _solve_for_paths(work: PathWorkspace) -> None:
    from pigou.solvers.network.by_engine import solve_for_paths  # it brings in Numba

    solve_for_paths(work)
