"""Builds and solves a bottleneck's step tolls."""

from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.bottleneck.problem import (
    MOST_STEPS,
    NO_TOLL,
    BottleneckProblem,
    Timetable,
)
from pigou.data.bottleneck.slots import Slots
from pigou.results.bottleneck import certificate
from pigou.results.bottleneck.result import Answer, BottleneckResult
from pigou.results.outcome import Outcome
from pigou.results.result import Record
from pigou.solvers.backends.deadline import GRACE, in_time
from pigou.solvers.bottleneck import uniqueness, verdicts
from pigou.solvers.bottleneck.clock_workspace import ClockWorkspace
from pigou.solvers.bottleneck.comparison import compare
from pigou.solvers.bottleneck.extremes import NOTHING, extremes
from pigou.solvers.bottleneck.references import References, references
from pigou.solvers.bottleneck.step_workspace import StepWorkspace
from pigou.solvers.bottleneck.timetables import as_timetable
from pigou.solvers.bottleneck.windows.starts import unedited_starts
from pigou.solvers.bottleneck.windows.workspace import WindowWorkspace
from pigou.solvers.run import OutOfTimeError, Run, Solver

# Hours. A window that ends this near a boundary ends on it.
TOUCHING = 1e-6
SCENARIOS = {(False, False): "I", (True, False): "II", (False, True): "III", (True, True): "IV"}


def formulations(problem: BottleneckProblem) -> tuple[str, ...]:
    if not problem.inscribed:
        return ("nlp",)
    return ("milp", "nlp") if problem.pricing.on_the_clock else ("nlp", "milp")


def choose_solvers(
    problem: BottleneckProblem, model: Any, wants_model: bool
) -> list[tuple[str, str]]:
    if (
        formulations(problem)[0] == "milp"
        if model is None
        else isinstance(model.pigou, ClockWorkspace)
    ):
        return [("highs", "the steps are whole choices")]
    choices = [("ipopt", "it solves the Pyomo model with any edits")]
    if model is not None and model.pigou.edits().description:
        return [*choices, ("highs", "it takes integer variables")]
    by_levels = problem.revenue_is_best and not problem.pricing.on_the_clock
    search = "dynamic-programming" if by_levels else "differential-evolution"
    return [*choices, (search, "its search is global")]


def build(problem: BottleneckProblem, formulation: str, run: Run) -> Any:
    return _workspace(
        references(problem, run.inner("equilibrium", run.gap)), formulation, run
    ).model


def solve(problem: BottleneckProblem, model: Any, solver: Solver, run: Run, start: Any) -> Answer:
    work = None if model is None else model.pigou
    known = work.references(run) if work else references(problem, run.inner("equilibrium", run.gap))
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

    edits = work.edits() if work else None
    edits = edits if edits and edits.description else None
    own, figures = _equilibrium(known, timetable, work, run)
    answer = Answer(known.untolled, known.optimal, own, outcome, verdicts.objective(known, own))
    if outcome.feasible and not outcome.unproven:
        answer = verdicts.checked(answer, figures, work, edits, solver, run)
    gap = answer.outcome.gap(certificate.certify_under(own, known.untolled).gap)
    run.record(gap)
    if work and outcome.feasible:
        work.load(own)

    if edits and work and work.read_slots() and figures["welfare_low"] < figures["welfare_high"]:
        run.note("warning: the edits hold in the equilibrium reported, and may not in the others")
    _note_limits(problem, timetable, work, run)
    found = gap <= run.gap and not answer.outcome.unproven
    return replace(
        answer,
        figures={
            "steps": timetable.step_count,
            "scenario": _scenario(known.optimal, timetable),
            **figures,
        },
        bound=verdicts.bound(answer, work, edits, run),
        objectives=compare(known, own, bool(edits), run) if found else [],
    )


def certify(answer: Answer, record: Record) -> BottleneckResult:
    return BottleneckResult(answer, record)


def _workspace(known: References, formulation: str, run: Run) -> StepWorkspace:
    if formulation == "milp":
        return in_time(lambda: ClockWorkspace(known), run)
    starts = unedited_starts(known, run)
    return in_time(lambda: WindowWorkspace(known, starts, run), run)


def _equilibrium(
    known: References, timetable: Timetable, work: StepWorkspace | None, run: Run
) -> tuple[Slots, dict[str, Any]]:
    """The one under the timetable, and figures on any others. Of several it is the model's own if
    that holds one, and otherwise the cheapest.
    """
    inner = run.inner("equilibrium", run.gap, time_limit=max(run.seconds_left, GRACE))
    held = work.read_slots() if work and len(timetable.tolls) else None
    held = held if held and certificate.certify(held).gap <= NOTHING else None
    own = known.under(inner, 0.0, timetable, held)
    if certificate.certify_under(own, known.untolled).gap <= run.gap and inner.seconds_left:
        found = extremes(own, inner)
        if (
            not held
            and found.cheapest is not own
            and certificate.certify(found.cheapest).gap <= run.gap
        ):
            own = found.cheapest
        if inner.seconds_left:
            return own, uniqueness.ranges(own, found, inner)
    return own, uniqueness.UNKNOWN


def _note_limits(
    problem: BottleneckProblem, timetable: Timetable, work: StepWorkspace | None, run: Run
) -> None:
    """What pigou chose, or left out, on which the design rests."""
    pricing = problem.pricing
    if (work.on_the_clock if work else pricing.on_the_clock) and not pricing.clock_interval:
        run.note("'pricing.clock_interval' is taken as 5 minutes")
    if not pricing.steps and timetable.step_count >= MOST_STEPS:
        run.note(
            f"warning: the design may rest on the bound of {MOST_STEPS} steps that holds without "
            "'pricing.steps'; set that higher"
        )
    if problem.inscribed and pricing.objective != "revenue":
        run.note(
            "the paper's convention has no equilibrium under steps above the optimal toll, so that "
            "is their bound, and beneath it the three objectives are one"
        )
    elif problem.inscribed and not problem.values_queues_alike:
        run.note(
            "the groups value queueing differently, so the steps change who travels when, and "
            "the queue cost removed is not the revenue; for revenue, the optimal toll is the "
            "steps' bound"
        )
    elif not problem.revenue_is_best:
        run.note("the design is the best that a global search found, and is not proven the best")


def _scenario(optimal: Slots, timetable: Timetable) -> str | None:
    """Li, Lam and Wong's name for whether each of two groups' steps reaches their boundary."""
    if len(optimal.group) != 2 or optimal.problem.pools_steps:
        return None
    if not optimal.joined[1]:
        return "I"
    before, after = timetable.at(optimal.end[0] + np.array([-TOUCHING, TOUCHING])) > 0
    return SCENARIOS[bool(before), bool(after)]
