"""Builds and solves corridor problems and their models."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.corridor.problem import SIDES, Arrivals, CorridorProblem
from pigou.data.corridor.profile import Profile, lay_out
from pigou.data.errors import EditError, InputError, SolverError
from pigou.results.corridor import certificate
from pigou.results.corridor.result import Answer, CorridorResult
from pigou.results.result import Record
from pigou.routing.compiled import watching_compilation
from pigou.solvers.backends.complementarity import solve_with_penalties
from pigou.solvers.backends.values import amended
from pigou.solvers.corridor import clearing
from pigou.solvers.corridor.retrieval import as_arrivals
from pigou.solvers.corridor.trip_costs import equilibrium
from pigou.solvers.corridor.workspace import ConvexWorkspace, StretchWorkspace
from pigou.solvers.run import INFEASIBLE, SOLVED, BackEnd, Run, Solver

# The order of arrival for a model's first round comes from a solve to this gap.
ROUGH_GAP = 1e-3
MOST_ROUNDS = 12
NO_ARRIVALS = "no equilibrium was found that satisfies the model's constraints"


def formulations(problem: CorridorProblem) -> tuple[str, ...]:
    return ("convex", "stretches") if problem.is_convex else ("stretches",)


def choose_solvers(
    problem: CorridorProblem, model: Any, wants_model: bool
) -> list[tuple[str, str]]:
    if wants_model:
        return [("ipopt", "it solves the Pyomo model with any edits")]
    return [("newton", "it is the fastest")]


def build(problem: CorridorProblem, formulation: str, run: Run) -> Any:
    if formulation == "convex":
        return ConvexWorkspace(problem).model
    work = StretchWorkspace(problem)
    work.arrange(_profiles(work.charged(), run, ROUGH_GAP))
    return work.model


def solve(problem: CorridorProblem, model: Any, solver: Solver, run: Run, start: Any) -> Answer:
    if start is not None:
        if not isinstance(start, CorridorResult) or start.problem.groups != problem.groups:
            raise InputError("a warm start needs an earlier corridor result with the same groups")
        run.start = start.groups["trip_cost"].fillna(0).to_numpy()
    if solver.takes == "problem":
        answer = _by_algorithm(problem, solver, run)
        if model is not None and answer.arrivals:
            model.pigou.load_totals(lay_out(answer.problem, answer.arrivals))
    else:
        model = build(problem, formulations(problem)[0], run) if model is None else model
        by_model = _by_convex if isinstance(model.pigou, ConvexWorkspace) else _by_stretches
        answer = by_model(model.pigou, solver.function, run)
    if problem.toll_value_of_time is None:
        run.notes.append("the design's optimum is local")
    began, untolled = run.seconds, answer.arrivals
    if untolled is None or problem.scheme != "none" or model is not None:
        untolled = as_arrivals(_profiles(problem.untolled, run, 1e-8, time_limit=np.inf))
    run.discount(run.seconds - began)
    return replace(answer, untolled=untolled)


def certify(answer: Answer, record: Record) -> CorridorResult:
    return CorridorResult(answer, record)


def _profiles(problem: CorridorProblem, run: Run, gap: float, **limits: Any) -> list[Profile]:
    inner = run.inner("order of arrival", gap, **limits)
    with watching_compilation(inner.announce, inner.discount):
        return equilibrium(problem, inner, clearing.newton)[0]


def _by_algorithm(problem: CorridorProblem, solver: Solver, run: Run) -> Answer:
    arrivals = solver.function(problem, run)
    if not isinstance(arrivals, Arrivals):
        raise SolverError(f"{solver.name} returned {type(arrivals).__name__}, not pigou.Arrivals")
    if problem.toll_value_of_time is None:
        if arrivals.toll_value_of_time is None:
            raise SolverError(f"{solver.name} did not design the toll's values of time")
        problem = problem.charging(np.asarray(arrivals.toll_value_of_time, dtype=float))
    return Answer(problem, arrivals, stopped=run.unproven, unproven=bool(run.unproven))


def _by_convex(work: ConvexWorkspace, back_end: BackEnd, run: Run) -> Answer:
    from pigou.solvers.edits.prices import Restated, edit_prices

    model, problem, edits = work.model, work.problem, work.edits()
    with Restated(work, edits) as restated:
        model.dual.clear()
        outcome = back_end(model, run)
        if outcome == INFEASIBLE:
            return Answer(problem, None, stopped=NO_ARRIVALS)
        slopes, slackness, violation = edit_prices(work, edits, restated.rows)
    for variable in model.pressure.values():
        if abs(slopes.get(variable, 0)) > 1e-7:
            raise EditError(
                f"an edit uses '{variable.name}', which cannot be priced; use commuters"
            )
    answer = Answer(problem, work.read_arrivals(), stopped=None if outcome == SOLVED else outcome)
    if edits.description:
        shadow = problem.weight[:, None] * [
            [
                [slopes.get(model.commuters[group, road, side], 0.0) for group in problem.groups]
                for side in SIDES
            ]
            for road in problem.roads
        ]
        scale = pyo.value(work.baseline.objective_expression)
        answer = replace(
            answer,
            shadow=shadow,
            edit_gap=slackness / scale + violation,
            objective=pyo.value(edits.objective) if edits.objective_changed else None,
            unproven=bool(edits.integers) and outcome != SOLVED,
        )
    run.record(_gap(answer))
    return answer


def _by_stretches(work: StretchWorkspace, back_end: BackEnd, run: Run) -> Answer:
    """Solve on one order of arrival, and lay it anew until the certificate is met."""
    model, edits = work.model, work.edits()
    levers = [*model.toll_value_of_time.values(), *model.road_charge.values()]
    designing = bool(edits.added_variables) or not all(each.fixed for each in levers)
    scale = float(work.problem.demand @ work.problem.base_cost.min(axis=0)) / 100
    if edits.description or work.problem.scenario is None:
        work.arrange(_profiles(work.charged(), run, ROUGH_GAP))
    for _ in range(MOST_ROUNDS):
        # With nothing to choose, the equilibrium conditions are all there is to meet.
        with amended(model, None if designing else 0.0):
            outcome = solve_with_penalties(
                model, back_end, run, (1e2, 1e3, 1e4, 1e5), 10 * run.gap * scale, scale
            )
        if outcome == INFEASIBLE:
            return Answer(work.charged(), None, stopped=NO_ARRIVALS)
        answer = Answer(
            work.charged(),
            work.read_arrivals(),
            objective=pyo.value(edits.objective) if edits.objective_changed else None,
            stopped=None if outcome == SOLVED else outcome,
            unproven=outcome != SOLVED and (designing or bool(edits.description)),
        )
        run.record(gap := _gap(answer))
        if (gap <= run.gap and not answer.unproven) or run.limit_reached or run.stalled(3):
            break
        work.arrange(_profiles(answer.problem, run, 1e-10))
    return answer


def _gap(answer: Answer) -> float:
    assert answer.arrivals is not None
    profiles = lay_out(answer.problem, answer.arrivals)
    return certificate.certify(answer.problem, profiles, answer.shadow).gap + answer.edit_gap
