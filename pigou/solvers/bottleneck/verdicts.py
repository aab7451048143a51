"""Holds steps to the limits, the edits and another search, and bounds what any could reach."""

from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.bottleneck.problem import OBJECTIVES
from pigou.data.bottleneck.slots import Slots
from pigou.data.bottleneck.steps import as_design, net_revenue
from pigou.results.bottleneck import certificate
from pigou.results.bottleneck.result import Answer
from pigou.solvers.backends.deadline import GRACE
from pigou.solvers.bottleneck.clock_workspace import ClockWorkspace, best_on_the_clock
from pigou.solvers.bottleneck.levels import EXACT_ROUNDS, START_ROUNDS, best_steps, most_revenue
from pigou.solvers.bottleneck.references import References
from pigou.solvers.bottleneck.step_workspace import StepWorkspace
from pigou.solvers.bottleneck.timetables import broken_limit, nominal_revenue
from pigou.solvers.bottleneck.windows.starts import unedited_starts
from pigou.solvers.bottleneck.windows.workspace import WindowWorkspace
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.edits.standing import broken_edit
from pigou.solvers.run import OutOfTimeError, Run, Solver

# The share by which steps for welfare or the queue may fall short of another search's.
ESTIMATED = 1e-4


def objective(known: References, own: Slots) -> float:
    problem, timetable = own.problem, own.timetable
    if problem.inscribed:
        return nominal_revenue(problem, timetable)
    gain = known.figures(own)[OBJECTIVES[problem.pricing.objective]]
    return gain - problem.pricing.step_cost * timetable.step_count


def checked(
    answer: Answer,
    ranges: dict[str, Any],
    work: StepWorkspace | None,
    edits: Edits | None,
    solver: Solver,
    run: Run,
) -> Answer:
    """Hold the timetable itself to the problem's limits, to the edits, and to another search."""
    problem, own = answer.own.problem, answer.own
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
        if work and edits:
            fault = fault or broken_edit(edits, work.figures(own), run)
        else:
            fault = fault or _bettered(answer, ranges, work, solver, run)
    return replace(answer, outcome=answer.outcome.failing(fault))


def _bettered(
    answer: Answer, ranges: dict[str, Any], work: StepWorkspace | None, solver: Solver, run: Run
) -> str | None:
    """In words, how another search did better. The check of a back end has done so for a MILP."""
    known, problem = References(answer.untolled, answer.optimal), answer.optimal.problem
    own_search = "dynamic-programming" if problem.inscribed else "differential-evolution"
    if isinstance(work, ClockWorkspace) or solver.name == own_search:
        return None
    search = run.inner("check", run.gap, time_limit=max(run.seconds_left, GRACE))
    own, allowed = answer.objective or 0.0, max(1e-7, run.gap)
    if not problem.inscribed:
        best, allowed = _searched(known, work, search), max(ESTIMATED, run.gap)
        if problem.pricing.objective == "queue":
            # The other's equilibrium may be the best of several.
            own += np.nan_to_num(answer.own.totals[2].sum() - ranges["queue_cost_low"])
    elif problem.pricing.on_the_clock:
        timetable, outcome = best_on_the_clock(known, search)
        best, search.unproven = nominal_revenue(problem, timetable), outcome.stopped
    elif isinstance(work, WindowWorkspace) and solver.built_in:
        best = net_revenue(known.optimal, work.starts[0])
    else:
        rounds = START_ROUNDS if solver.built_in else EXACT_ROUNDS
        best = net_revenue(known.optimal, best_steps(known.optimal, rounds, search))
    if own < best - allowed * abs(best):
        return f"another search did better, with {best:,.8g}"
    return search.unproven and (run.limit_reached or f"the design is unchecked ({search.unproven})")


def _searched(known: References, work: StepWorkspace | None, run: Run) -> float:
    """What the search for welfare or the queue reaches before its steps are polished."""
    from pigou.solvers.bottleneck.search.objectives import under

    try:
        starts = work.starts if isinstance(work, WindowWorkspace) else unedited_starts(known, run)
    except OutOfTimeError:
        run.unproven = run.limit_reached
        return 0.0
    return objective(known, under(known, as_design(starts[0]), run))


def bound(answer: Answer, work: StepWorkspace | None, edits: Edits | None, run: Run) -> float:
    """On the objective. Edits that only restrict the steps leave the bound without them."""
    known, problem = References(answer.untolled, answer.optimal), answer.optimal.problem
    on_the_clock = work.on_the_clock if work else problem.pricing.on_the_clock
    # Branch and bound has covered every timetable, in the solve or in its check.
    if edits:
        covered = isinstance(work, ClockWorkspace) and (bool(edits.structural) or not work.chosen)
    else:
        covered = on_the_clock and problem.inscribed
    if covered and not answer.outcome.unproven:
        return answer.objective or 0.0
    if covered and run.bound is not None:
        return run.bound
    if (edits and (edits.objective_changed or edits.structural)) or certificate.certify_under(
        known.optimal, known.untolled
    ).gap > run.gap:
        return np.nan
    if problem.revenue_is_best:
        pooled = known.with_pricing(steps=problem.steps_in_all, per_group=False)
        inner = run.inner("bound", run.gap, time_limit=max(run.seconds_left, GRACE))
        return most_revenue((pooled if on_the_clock else known).optimal, inner)
    return known.figures(known.optimal)[OBJECTIVES[problem.pricing.objective]]
