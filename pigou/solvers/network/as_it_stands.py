"""Solves a network model whose edits have no prices, and checks that model's own optimum."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.models.network.diagonalisation import is_frozen
from pigou.models.network.path_based import path_components
from pigou.results.network.result import Answer
from pigou.results.result import EQUILIBRIUM, OPTIMALITY
from pigou.routing.choice import RouteChoice
from pigou.solvers.backends.checks import call, check_integers, unproven_infeasible
from pigou.solvers.backends.complementarity import conditions, solve_with_penalties
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.infeasibility import proves_infeasible
from pigou.solvers.backends.program import Program
from pigou.solvers.backends.residuals import Residuals
from pigou.solvers.backends.values import active_objective, values
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.edits.conflicts import model_conflicts
from pigou.solvers.edits.priced import PricedEdits, read_edits
from pigou.solvers.edits.read_problem import read_problem
from pigou.solvers.edits.standing import PENALTIES, loading, model_residuals
from pigou.solvers.network import verdicts
from pigou.solvers.network.column_generation import (
    MOST_PENALTY_RISES,
    PATIENCE,
    PENALTY_FACTOR,
    STRAY_TOLERANCE,
    add_best_paths,
    cheaper_paths,
    read_answer,
)
from pigou.solvers.network.fixed_point import FixedPoint
from pigou.solvers.network.path_workspace import PathWorkspace, RoutedWorkspace
from pigou.solvers.network.relaxation import Relaxation
from pigou.solvers.network.workspace import Workspace
from pigou.solvers.run import INFEASIBLE, SOLVED, Run, Solver

# A path outside the model counts as cheaper if it saves this share.
CHEAPER = 1e-6
ONLY_THESE_PATHS = (
    "no flows on the model's paths satisfy its constraints, but it does not hold every path; "
    "use formulation='link', or 'explicit' with more paths"
)


def solve_as_it_stands(
    work: Workspace, edits: Edits, reason: str | None, solver: Solver, run: Run
) -> Answer:
    """`reason` is the edit that has no price, if the formulation itself is not the reason."""
    priced = read_edits(edits, work.problem, work.keys, whole=True)
    grows = _can_grow(work, edits)
    if grows and isinstance(work, PathWorkspace) and not (edits.integers or conditions(work.model)):
        _grow_until_feasible(work, edits, solver, run)
    with ExitStack() as stack:
        # As rows, restrictions get duals, and so prices where the other edits have them.
        relaxation = None
        if isinstance(priced, PricedEdits) and edits.description:
            relaxation = stack.enter_context(Relaxation(work, edits, []))
        outcome, found = _rounds(work, grows, solver, run)
        if outcome != INFEASIBLE:
            held = priced.with_integers_held() if isinstance(priced, PricedEdits) else None
            answer = _read(work, relaxation, held, not reason, run)
    if outcome == INFEASIBLE:
        return verdicts.infeasible(work.problem, model_conflicts(work.model, edits, run))
    answer = replace(
        answer,
        objective=pyo.value(edits.objective, exception=False),
        stopped=_shortfall(outcome, found, run),
        unproven=outcome != SOLVED,
    )
    if answer.certified == OPTIMALITY:
        because = f"pigou has no price for {reason}, so the model" if reason else "the model"
        run.note(
            f"{because} was solved as it stands. The certificate shows a local optimum of that "
            "model, and not that the flows are an equilibrium"
            + (", nor that more paths would not do better" if not work.is_complete else "")
        )
        answer = replace(
            answer, residuals={"violation": found.violation, "stationarity": found.stationarity}
        )
    if answer.figures.get("cheaper_path_outside"):
        run.note("warning: a path that the model does not hold is cheaper than those that it does")
    return answer


def _grow_until_feasible(work: PathWorkspace, edits: Edits, solver: Solver, run: Run) -> None:
    """Let flow stray from the paths at a rising penalty, and add the paths that this calls for."""
    model, trips = work.model, work.problem.demand.potential.sum() or 1
    if is_frozen(work.problem):
        work.freeze(work.read_flows())
    penalty = PENALTY_FACTOR * (abs(pyo.value(edits.objective, exception=False) or 0) / trips or 1)
    with Relaxation(work, edits, list(work.keys.class_links.values())) as relaxation:
        rises = 0
        while rises < MOST_PENALTY_RISES and not run.limit_reached:
            relaxation.penalise(penalty)
            if not call(solver, model, run)[1] or relaxation.stray_flow <= STRAY_TOLERANCE * trips:
                return
            choice = _by_duals(work, work.read_flows(), relaxation.block.balance.values())
            if not (choice and add_best_paths(work, choice, run.gap)):
                penalty, rises = PENALTY_FACTOR * penalty, rises + 1


def _rounds(work: Workspace, grows: bool, solver: Solver, run: Run) -> tuple[str, Residuals]:
    model, aim = work.model, run
    fixed_point = FixedPoint(work) if is_frozen(work.problem) else None
    while True:
        outcome, loaded = _call(solver, model, aim)
        if not loaded:
            run.record(np.inf)
            return _without_solution(work, outcome, solver, run), Residuals(np.inf, np.inf)
        work.problem = _as_solved(work)
        flows = work.flows = work.read_flows()
        if fixed_point:
            work.freeze(flows)
        choice = _prices(work, flows) if grows else None
        added = isinstance(work, PathWorkspace) and choice and add_best_paths(work, choice, run.gap)
        program, found = Program(model), model_residuals(model, run, run.gap)
        run.record(found.gap)
        if found.gap <= run.gap:
            # No residual shows that a search among integers was finished.
            unfinished = outcome != SOLVED and program.integer.any()
            return outcome if unfinished else check_integers(solver, program, run), found
        if (
            outcome != SOLVED
            and found.violation > run.gap
            and not run.limit_reached
            and work.is_complete
            and proves_infeasible(program, run)
        ):
            return INFEASIBLE, found
        if run.limit_reached or run.stalled(PATIENCE):
            return outcome, found
        if fixed_point:
            fixed_point.update(flows)
        elif not added:
            if outcome != SOLVED or aim is not run:
                return outcome, found
            aim = run.inner("sharper", run.gap / 100, options=run.options)


def _call(solver: Solver, model: Any, run: Run) -> tuple[str, bool]:
    if not conditions(model):
        return call(solver, model, run)
    scale = abs(pyo.value(active_objective(model), exception=False) or 100) / 100
    said = solve_with_penalties(
        model, loading(solver), run, PENALTIES, run.gap * scale, scale, warm=False
    )
    return said, said == SOLVED


def _without_solution(work: Workspace, outcome: str, solver: Solver, run: Run) -> str:
    if outcome != INFEASIBLE:
        return outcome
    if not proves_infeasible(Program(work.model), run):
        return unproven_infeasible(solver.name)
    return INFEASIBLE if work.is_complete else ONLY_THESE_PATHS


def _shortfall(outcome: str, found: Residuals, run: Run) -> str | None:
    if outcome != SOLVED:
        return outcome
    return f"the solution breaks {found.broken}" if found.violation > run.gap else None


def _read(
    work: Workspace,
    relaxation: Relaxation | None,
    priced: PricedEdits | None,
    smooth: bool,
    run: Run,
) -> Answer:
    solved, work.problem = work.problem, _with_model_flows(work)
    try:
        answer = (
            read_answer(work, relaxation, priced)
            if priced
            else Answer(work.problem, work.read_flows())
        )
        assert answer.flows is not None
        figures = {}
        if isinstance(work, RoutedWorkspace) and np.isfinite(answer.flows.class_flow).all():
            choice = _prices(work, answer.flows) or RouteChoice(
                work.problem, answer.flows.class_flow
            )
            figures["cheaper_path_outside"] = bool(cheaper_paths(work, choice)[1].max() > CHEAPER)
    finally:
        work.problem = solved
    is_equilibrium = smooth and answer.certificate and answer.certificate.gap <= run.gap
    return replace(answer, figures=figures, certified=EQUILIBRIUM if is_equilibrium else OPTIMALITY)


def _as_solved(work: Workspace) -> NetworkProblem:
    """With the user's own variables in its times and curves at their new values."""
    sources = work.problem.rewritten_times, work.problem.demand.rewritten
    if any(getattr(each, "decision", None) for each in sources):
        return read_problem(work.model, work.problem, work.keys)
    return work.problem


def _with_model_flows(work: Workspace) -> NetworkProblem:
    """Where a replaced balance adds flow to a link, the tables show that as preload."""
    problem, model = work.problem, work.model
    if "link_balance" not in work.baseline.changes(model):
        return problem
    link_flow = values(model.link_flow[key] for key in work.keys.links.values())
    extra = link_flow.reshape(problem.shape[1:]) - problem.link_flow(work.read_flows().class_flow)
    network = replace(problem.network, preload=problem.network.preload + extra)
    return replace(problem, network=network, scenario=None)


def _can_grow(work: Workspace, edits: Edits) -> bool:
    """New paths would slip past an edit that names the present ones."""
    if not isinstance(work, PathWorkspace) or work.is_complete:
        return False
    if work.problem.has_logit_routes:  # whose sets are part of the model
        return False
    names = set(path_components(work.problem))
    terms = list(work.baseline.objective_expression.args)
    used = [*edits.variables, *Functions([edits.objective.expr], terms).variables[len(terms) :]]
    named = {each.parent_component().local_name for each in used}
    return not names & (named | set(work.baseline.changes(work.model)))


def _prices(work: Workspace, flows: Flows) -> RouteChoice | None:
    rows = work.model.component("class_balance")
    if rows is None or "class_balance" in work.baseline.changes(work.model):
        return None
    return _by_duals(work, flows, (rows[key] for key in work.keys.class_links.values()))


def _by_duals(work: Workspace, flows: Flows, balances: Iterable[Any]) -> RouteChoice | None:
    """What a vehicle on each link adds to the objective, by the duals of the class balances."""
    model, problem = work.model, work.problem
    duals = np.array([model.dual.get(row) for row in balances], dtype=float)
    if not np.isfinite(duals).all():
        return None
    sense = int(active_objective(model).sense)
    choice = RouteChoice(problem, flows.class_flow)
    choice.link_cost = sense * duals.reshape(problem.shape) / problem.class_weight[:, None, None]
    return choice
