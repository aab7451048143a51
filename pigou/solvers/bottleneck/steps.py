"""Builds and solves a bottleneck's step tolls."""

from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.bottleneck.problem import NO_TOLL, BottleneckProblem, Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.data.bottleneck.steps import net_revenue
from pigou.results.bottleneck import certificate
from pigou.results.bottleneck.result import Answer, BottleneckResult
from pigou.results.outcome import Outcome
from pigou.results.result import Record
from pigou.solvers.backends.deadline import GRACE, in_time
from pigou.solvers.backends.highs import solve_with_highs
from pigou.solvers.bottleneck.clock_workspace import ClockWorkspace
from pigou.solvers.bottleneck.levels import EXACT_ROUNDS, best_steps
from pigou.solvers.bottleneck.references import References, references
from pigou.solvers.bottleneck.step_workspace import StepWorkspace
from pigou.solvers.bottleneck.timetables import as_timetable, broken_limit, nominal_revenue
from pigou.solvers.bottleneck.window_workspace import WindowWorkspace
from pigou.solvers.edits.standing import broken_edit
from pigou.solvers.run import OutOfTimeError, Run, Solver

# Grids of levels for a model's starting point.
START_ROUNDS = 2
# Hours. A window that ends this near a boundary ends on it.
TOUCHING = 1e-6
SCENARIOS = {(False, False): "I", (True, False): "II", (False, True): "III", (True, True): "IV"}
HIGHS = Solver("highs", "model", solve_with_highs, "", built_in=True)


def formulations(problem: BottleneckProblem) -> tuple[str, ...]:
    return ("milp",) if problem.pricing.on_the_clock else ("nlp", "milp")


def choose_solvers(
    problem: BottleneckProblem, model: Any, wants_model: bool
) -> list[tuple[str, str]]:
    if problem.pricing.on_the_clock or (
        model is not None and isinstance(model.pigou, ClockWorkspace)
    ):
        return [("highs", "the steps are whole choices")]
    choices = [("ipopt", "it solves the Pyomo model with any edits")]
    if model is not None and model.pigou.edits().description:
        return [*choices, ("highs", "it takes integer variables")]
    return [*choices, ("dynamic-programming", "its search is global")]


def build(problem: BottleneckProblem, formulation: str, run: Run) -> Any:
    return _workspace(
        references(problem, run.inner("equilibrium", run.gap)), formulation, run
    ).model


def solve(problem: BottleneckProblem, model: Any, solver: Solver, run: Run, start: Any) -> Answer:
    work = None if model is None else model.pigou
    known = work.known if work else references(problem, run.inner("equilibrium", run.gap))
    try:
        if not run.seconds_left:
            raise OutOfTimeError
        if solver.takes == "model":
            work = work or _workspace(known, formulations(problem)[0], run)
            timetable, outcome = work.solve(solver, run)
        else:
            work, run.start = None, known.optimal
            timetable = as_timetable(solver.function(problem, run), solver.name)
            outcome = Outcome.short(run.unproven)
    except OutOfTimeError:
        work, timetable, outcome = None, NO_TOLL, Outcome.short(run.limit_reached)

    inner = run.inner("equilibrium", run.gap, time_limit=max(run.seconds_left, GRACE))
    own = known.under(inner, 0.0, timetable)
    answer = Answer(
        known.untolled, known.optimal, own, outcome, nominal_revenue(problem, timetable)
    )
    if outcome.feasible and not outcome.unproven:
        answer = _checked(answer, work, solver, run)
    run.record(answer.outcome.gap(certificate.certify_under(own, known.untolled).gap))

    if isinstance(work, ClockWorkspace) and not problem.pricing.clock_interval:
        run.note("'pricing.clock_interval' is taken as 5 minutes")
    if not problem.values_queues_alike:
        run.note(
            "the groups value queueing differently, so the steps change who travels when, and "
            "the queue cost removed is not the revenue"
        )
    figures = {"steps": timetable.step_count, "scenario": _scenario(known.optimal, timetable)}
    if outcome.unproven and run.bound is not None:
        figures["objective_bound"] = run.bound
    return replace(answer, figures=figures)


def certify(answer: Answer, record: Record) -> BottleneckResult:
    return BottleneckResult(answer, record)


def _workspace(known: References, formulation: str, run: Run) -> StepWorkspace:
    if formulation == "milp":
        return in_time(lambda: ClockWorkspace(known), run)
    search = run.inner("levels", run.gap)
    start = best_steps(known.optimal, START_ROUNDS, search)
    if search.unproven:
        raise OutOfTimeError
    return in_time(lambda: WindowWorkspace(known, start), run)


def _checked(answer: Answer, work: StepWorkspace | None, solver: Solver, run: Run) -> Answer:
    """Hold the timetable itself to the problem's limits, to the edits, and to another search."""
    problem, own = answer.own.problem, answer.own
    edits = work.edits() if work else None
    if edits and (edits.objective_changed or edits.structural):
        answer = replace(answer, objective=edits.objective(exception=False))
    if edits and edits.structural:
        sound = certificate.certify_under(own, answer.untolled).gap <= run.gap
        fault = (
            None
            if sound
            else run.limit_reached or "the equilibrium under the timetable was not found"
        )
    else:
        on_the_clock = work.on_the_clock if work else problem.pricing.on_the_clock
        fault = broken_limit(answer.optimal, own.timetable, on_the_clock)
        if work and edits and edits.description:
            fault = fault or broken_edit(edits, work.figures(own), run)
        else:
            fault = fault or _bettered(answer, work, solver, run)
    return replace(answer, outcome=answer.outcome.failing(fault))


def _bettered(answer: Answer, work: StepWorkspace | None, solver: Solver, run: Run) -> str | None:
    """In words, how another search did better. The check of a back end has done so for a MILP."""
    known, problem = References(answer.untolled, answer.optimal), answer.optimal.problem
    if isinstance(work, ClockWorkspace) or solver.name == "dynamic-programming":
        return None
    search = run.inner("check", run.gap, time_limit=max(run.seconds_left, GRACE))
    if problem.pricing.on_the_clock:
        try:
            timetable, outcome = _workspace(known, "milp", search).solve(HIGHS, search)
        except OutOfTimeError:
            timetable, outcome = NO_TOLL, Outcome.short(search.limit_reached)
        best, search.unproven = nominal_revenue(problem, timetable), outcome.stopped
    elif isinstance(work, WindowWorkspace) and solver.built_in:
        best = net_revenue(known.optimal, work.steps)
    else:
        rounds = START_ROUNDS if solver.built_in else EXACT_ROUNDS
        best = net_revenue(known.optimal, best_steps(known.optimal, rounds, search))
    if (answer.objective or 0.0) < best - max(1e-7, run.gap) * abs(best):
        return f"another search did better, with {best:,.8g}"
    return search.unproven and (run.limit_reached or f"the design is unchecked ({search.unproven})")


def _scenario(optimal: Slots, timetable: Timetable) -> str | None:
    """Li, Lam and Wong's name for whether each of two groups' steps reaches their boundary."""
    pricing = optimal.problem.pricing
    if len(optimal.group) != 2 or not pricing.per_group or pricing.on_the_clock:
        return None
    if not optimal.joined[1]:
        return "I"
    before, after = timetable.at(optimal.end[0] + np.array([-TOUCHING, TOUCHING])) > 0
    return SCENARIOS[bool(before), bool(after)]
