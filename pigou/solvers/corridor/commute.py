"""Builds and solves corridor problems and their models."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.corridor.problem import BEYOND_REASON, Arrivals, CorridorProblem
from pigou.data.errors import InputError, SolverError
from pigou.results.corridor.result import Answer, CorridorResult
from pigou.results.outcome import Outcome
from pigou.results.result import Record
from pigou.solvers.corridor.first_best import least_cost
from pigou.solvers.corridor.retrieval import as_arrivals
from pigou.solvers.corridor.trip_costs import NOT_OPTIMAL, PROBE, better_tolls, profiles_of
from pigou.solvers.run import OutOfTimeError, Run, Solver

# Roads x groups. Up to this, a model is built in moments, and so is an equilibrium found.
SMALL = 1000


def formulations(problem: CorridorProblem) -> tuple[str, ...]:
    return ("convex", "stretches") if problem.is_convex else ("stretches",)


def choose_solvers(
    problem: CorridorProblem, model: Any, wants_model: bool
) -> list[tuple[str, str]]:
    by_model = [("ipopt", "it solves the Pyomo model with any edits")]
    if problem.is_convex and (model is None or model.component("order") is None):
        by_model.append(("highs", "the model is convex"))
    if model is not None and (edits := model.pigou.edits()).description:
        return [("highs", "it takes integer variables")] if edits.integers else by_model
    newton, bfgs = ("newton", "it is the fastest"), ("bfgs", "it takes other steps to the same end")
    if wants_model:
        return [by_model[0], newton, bfgs]
    return [newton, bfgs, *(by_model if _is_small(problem) else ())]


def build(problem: CorridorProblem, formulation: str, run: Run) -> Any:
    from pigou.solvers.backends.deadline import in_time
    from pigou.solvers.corridor.convex_workspace import ConvexWorkspace
    from pigou.solvers.corridor.stretch_workspace import StretchWorkspace

    if formulation == "convex":
        return in_time(lambda: ConvexWorkspace(problem), run).model
    work = in_time(lambda: StretchWorkspace(problem), run)
    work.arrange(run)
    return work.model


def solve(problem: CorridorProblem, model: Any, solver: Solver, run: Run, start: Any) -> Answer:
    if start is not None:
        if not isinstance(start, CorridorResult) or start.problem.groups != problem.groups:
            raise InputError("a warm start needs an earlier corridor result with the same groups")
        run.start = start._as_solved.groups["trip_cost"].fillna(0).to_numpy()
    edited = model is not None and bool(model.pigou.edits().description)
    try:
        if solver.takes == "problem":
            answer = _by_algorithm(problem, solver, run)
            if model is not None:
                with suppress(OutOfTimeError):
                    model.pigou.load(answer.profiles, run)
        else:
            model = build(problem, formulations(problem)[0], run) if model is None else model
            answer = model.pigou.solve(solver, run)
    except OutOfTimeError:
        charged = (
            problem.charging(problem.design_range[1])
            if problem.toll_value_of_time is None
            else problem
        )
        answer = Answer(charged, None, Outcome.short(run.limit_reached))
    if problem.scheme == "none" and not edited:
        return replace(answer, untolled=answer.arrivals)
    if problem.toll_value_of_time is None or (model is not None and model.pigou.designs):
        answer = _with_bounds(answer, model, run)
    if not (run.seconds_left or _is_small(problem)):
        return answer
    began = run.seconds
    with suppress(OutOfTimeError):
        untolled = profiles_of(problem.untolled, run, 1e-8, time_limit=max(run.seconds_left, 0.3))
        answer = replace(answer, untolled=as_arrivals(untolled))
    if run.seconds_left:
        run.discount(run.seconds - began)
    return answer


def certify(answer: Answer, record: Record) -> CorridorResult:
    return CorridorResult(answer, record)


def _with_bounds(answer: Answer, model: Any, run: Run) -> Answer:
    """Say where a design rests on our bound, and bound what any design could reach."""
    problem, tolls = answer.problem, answer.problem.toll_value_of_time
    assert tolls is not None
    if not answer.arrivals:
        return replace(answer, bound=np.nan)
    lowest, start = problem.design_range
    resting = np.abs(tolls - lowest) <= PROBE * start.mean()
    if model is not None:
        resting &= model.pigou.keeps_our_bounds()
    for road in np.flatnonzero(resting).tolist():
        run.note(_on_bound(problem, road))
    # An edit that changes the objective or the equations leaves the first best behind.
    known = answer.objective is None and (run.seconds_left or _is_small(problem))
    return replace(answer, bound=least_cost(answer, run) if known else np.nan)


def _on_bound(problem: CorridorProblem, road: int) -> str:
    lowest, least = problem.design_range[0][road], problem.least_toll_value[road]
    where = (
        f"warning: on road '{problem.roads[road]}' the toll's value of time rests on its lower "
        f"bound of {lowest:.4g}"
    )
    if not lowest:
        return f"{where}, below which the congestion toll would be a subsidy"
    curve, poorest = problem.delay_curves[road], problem.groups[problem.value_of_time.argmin()]
    return (
        f"{where}. At {curve.length / curve.free_flow_time:.0f} km/h delay cuts emissions, so the "
        f"emission toll falls as traffic grows; at {least:.4g} or less, group '{poorest}' would "
        "gain from delay, and the equilibrium need not be unique. The scheme 'congestion' has no "
        "such bound"
    )


def _is_small(problem: CorridorProblem) -> bool:
    return len(problem.roads) * len(problem.groups) <= SMALL


def _by_algorithm(problem: CorridorProblem, solver: Solver, run: Run) -> Answer:
    arrivals = _sound(solver.function(problem, run), problem, solver.name)
    outcome = Outcome.short(run.unproven)
    if problem.toll_value_of_time is not None:
        return Answer(problem, arrivals, outcome)
    run.note("the design's optimum is local")
    assert arrivals.toll_value_of_time is not None
    answer = Answer(problem.charging(arrivals.toll_value_of_time), arrivals, outcome)
    if outcome.unproven or not answer.gap <= run.gap:
        return answer
    better = better_tolls(answer.profiles, run)
    return replace(
        answer, outcome=Outcome.short(NOT_OPTIMAL if isinstance(better, np.ndarray) else better)
    )


def _sound(given: Any, problem: CorridorProblem, name: str) -> Arrivals:
    """What an algorithm returned, if that is arrivals on this corridor at all."""
    if not isinstance(given, Arrivals):
        raise SolverError(f"{name} returned {type(given).__name__}, not pigou.Arrivals")
    try:
        *places, commuters, tolls = (np.array(each, dtype=float) for each in given)
    except (TypeError, ValueError):
        raise SolverError(f"{name} returned arrivals that are not made of numbers") from None
    if commuters.ndim != 1 or any(each.shape != commuters.shape for each in places):
        raise SolverError(f"{name} returned arrivals whose arrays are not rows of one length")
    counts = len(problem.roads), 2, len(problem.groups)
    for field, values, count in zip(Arrivals._fields, places, counts, strict=False):
        if not ((values >= 0) & (values < count) & (values == np.floor(values))).all():
            raise SolverError(
                f"{name} returned a {field} that is not a whole number from 0 to {count - 1}"
            )
    if not (np.abs(commuters) <= BEYOND_REASON * problem.demand.sum()).all():
        raise SolverError(f"{name} returned commuters that are not finite, or beyond all reason")
    if problem.toll_value_of_time is None:
        if given.toll_value_of_time is None or tolls.shape != (len(problem.roads),):
            raise SolverError(f"{name} did not design a toll's value of time for each road")
        if fault := problem.fault_in_tolls(tolls):
            raise SolverError(f"{name} designed a toll that cannot be charged: {fault}")
    road, side, group = (each.astype(int) for each in places)
    return Arrivals(road, side, group, commuters, tolls)
