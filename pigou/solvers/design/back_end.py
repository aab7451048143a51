"""Hands a design's model to a back end, within the time that leaves some for checking."""

from math import inf
from typing import Any

from pigou.solvers.backends.checks import checked
from pigou.solvers.backends.complementarity import claims_infeasible
from pigou.solvers.design.proofs import BigM, no_design_exists
from pigou.solvers.run import INFEASIBLE, OutOfTimeError, Run, Solver

# A back end gets this share of the time left, and the rest is for checking its tolls.
SEARCH_SHARE = 0.85
# If nothing is found within a bound of ours, the bound grows by this factor.
FURTHER = 1000
# To build a row of a model, hand it over and check it. None of that can be interrupted.
SECONDS_PER_ROW = 1e-4


def _time_limit(run: Run) -> str:
    return _time_limit(run.outer) if run.outer else f"the time limit of {run.time_limit:g} s"


def out_of_time(run: Run) -> str:
    return f"{_time_limit(run)} was reached"


def too_short(run: Run) -> str:
    return f"{_time_limit(run)} is too short for a model of this size"


def no_time_for(rows: float, run: Run) -> str | None:
    """Why a model of about this size is not to be started on, if that is so."""
    if not run.seconds_left:
        return out_of_time(run)
    return too_short(run) if rows * SECONDS_PER_ROW > run.seconds_left + 0.5 else None


def check_clock(run: Run, rows: float = 0) -> None:
    if reason := no_time_for(rows, run):
        raise OutOfTimeError(reason)


def note_bound(run: Run, what: str, value: float, remedy: str = "; set 'max_toll'") -> None:
    run.note(f"warning: {what}, which ends at a bound of ours, {value:.3g}{remedy}")


def note_reach(model: Any, big_m: BigM, run: Run) -> None:
    if big_m:
        reach = model.pigou.baseline.components["reach"].value
        run.note(f"the design is the best of those with tolls up to a bound of ours, {reach:.3g}")


def search_run(run: Run, seconds: float = inf) -> Run:
    limit = min(seconds, SEARCH_SHARE * run.seconds_left)
    return run.inner(run.solver, run.gap, options=run.options, time_limit=limit)


def call_back_end(model: Any, solver: Solver, run: Run) -> str:
    """The checked outcome, for the model with its big Ms as they are."""
    if not run.seconds_left:
        return out_of_time(run)
    return checked(solver)(model, run)


def solve_beyond_reach(model: Any, big_m: BigM, solver: Solver, run: Run) -> str:
    """As `call_back_end`, but `INFEASIBLE` holds however large the big Ms are."""
    outcome = call_back_end(model, solver, run)
    if not claims_infeasible(solver.name, outcome) or (outcome == INFEASIBLE and not big_m):
        return outcome
    if no_design_exists(model, big_m, run):
        return INFEASIBLE
    if not big_m:
        return outcome
    reach = model.pigou.baseline.components["reach"]
    before = reach.value
    reach.value = FURTHER * before
    outcome = call_back_end(model, solver, run)
    if claims_infeasible(solver.name, outcome):
        reach.value = before
        return (
            f"{solver.name} found no tolls up to about {FURTHER * before:.3g}, "
            "but it is not proven that there are none"
        )
    model.pigou.baseline.accept(["reach"])
    return outcome
