"""Asks a back end whether a toll curve exists, and leaves the best one in the model."""

from math import inf
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from pigou.solvers.backends.checks import checked
from pigou.solvers.backends.complementarity import (
    solve_with_penalties,
    without_conditions,
)
from pigou.solvers.backends.infeasibility import proves_infeasible
from pigou.solvers.backends.program import Program
from pigou.solvers.backends.values import amended, assign, restore, snapshot, without
from pigou.solvers.design.back_end import (
    SEARCH_SHARE,
    call_back_end,
    search_run,
    solve_beyond_reach,
)
from pigou.solvers.design.curve.nearest import search_tolls
from pigou.solvers.design.curve.workspace import CurveWorkspace
from pigou.solvers.design.proofs import no_design_exists
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.run import INFEASIBLE, SOLVED, Run, Solver

# Once no curve is proven to exist, the search for the nearest gets this long by default.
NEAREST_SECONDS = 20.0
PENALTIES = 10.0 ** np.arange(-1, 6)


class Verdict(NamedTuple):
    exists: bool | None
    stopped: str | None = None  # why the answer falls short
    feasible: bool = True


NO_CURVE = Verdict(False, "no curve satisfies the model's constraints", feasible=False)


def find_curve(work: CurveWorkspace, edits: Edits, solver: Solver, run: Run) -> Verdict:
    if work.formulation == "lpcc":
        return _local(work, edits, solver, search_run(run))
    if edits.objective_changed or edits.structural:
        outcome = solve_beyond_reach(work.model, work.big_m(edits), solver, search_run(run))
        if outcome != SOLVED:
            return NO_CURVE if outcome == INFEASIBLE else Verdict(None, outcome)
        return Verdict(work.reproduces or None)
    return _decide(work, edits, solver, run)


def no_inexact_curve(work: CurveWorkspace, run: Run) -> bool:
    """Whether the edits also rule out every curve that misses the optimum.

    Costs under such a curve are not the model's, so of its rows only `rising` may count.
    """
    own, model = work.own, work.model
    rows = [own[name] for name in work.derived if own[name].ctype is pyo.Constraint]
    held = [own["trip_cost"][key] for key in model.elastic_markets if "trip_cost" in own]
    misses = own["deviation"] + sum(own["unserved"].values()) >= work.eligible.flow_tolerance / 2
    try:
        for each in held:
            each.unfix()
        with (
            without_conditions(model),
            without(each for each in rows if each is not own.get("rising")),
            amended(model, constraints=[misses]),
        ):
            return proves_infeasible(Program(model), run)
    finally:
        for each in held:
            each.fix()


def _exact(work: CurveWorkspace) -> Any:
    """For a while, ask for the least revenue at an optimum, which leaves few paths to choose."""
    model, eligible = work.model, work.eligible
    wasteful = [work.paths[at] for at in np.flatnonzero(~eligible.optimal)]
    closed = [(model.path_flow[key], 0.0) for key in wasteful if key in model.paths]
    if "unused" in work.own:
        closed += [(model.unused[key], 1.0) for key in wasteful if key in model.charged_paths]
    # Fixing a variable would override the bounds that the user gave it.
    closed = [
        (each, at)
        for each, at in closed
        if (each.lb or 0) <= at <= (inf if each.ub is None else each.ub)
    ]
    return amended(model, model.revenue, [work.own["waste"] <= eligible.flow_tolerance], closed)


def _decide(work: CurveWorkspace, edits: Edits, solver: Solver, run: Run) -> Verdict:
    """The exact curve with the least revenue; if there is none, the nearest."""
    model, big_m, before = work.model, work.big_m(edits), snapshot(work.model)
    with _exact(work):
        for variable in model.above.values():
            assign(variable, 1 + 2 * work.eligible.flow_tolerance)  # to tell if anything is loaded
        outcome = solve_beyond_reach(model, big_m, solver, search_run(run))
    if outcome == SOLVED or (outcome != INFEASIBLE and work.reproduces):
        _polish(work, work.own["waste"], solver, run)
        least = outcome == SOLVED
        return Verdict(True, None if least else f"the revenue may not be the least ({outcome})")
    restore(before)
    if outcome != INFEASIBLE:
        return Verdict(None, f"it is undecided whether a curve exists ({outcome})")
    if work.formulation == "least_revenue":
        return NO_CURVE

    inner = search_run(run, NEAREST_SECONDS if run.time_limit == inf else inf)
    if work.formulation != "lp":
        work.load(search_tolls(work.eligible, inner, inner.time_limit / 2), inner)
    outcome = solve_beyond_reach(model, big_m, solver, inner)
    if outcome == INFEASIBLE:
        return NO_CURVE
    if outcome != SOLVED and inner.seconds_left > (1 - SEARCH_SHARE) * inner.time_limit:
        return Verdict(False, f"no curve exists, but the nearest was not found ({outcome})")
    if outcome != SOLVED:
        run.note("no curve exists, and the search for the nearest was cut short")
    _polish(work, model.shortfall, solver, run)
    return Verdict(False)


def _local(work: CurveWorkspace, edits: Edits, solver: Solver, run: Run) -> Verdict:
    """Start from the untolled curve, then from the best that a quick search finds."""
    eligible, model, objective = work.eligible, work.model, edits.objective
    run.note(
        "the LPCC's answer is local: it can find a curve, but neither rule one out "
        "nor prove its revenue the least"
    )
    own_aim = edits.objective_changed or edits.structural
    mean_cost, tolerance = float(eligible.cost.mean()) or 1.0, eligible.tie * eligible.trips.sum()
    best, least, outcomes = None, inf, []
    for warm in (False, True):
        if warm:
            work.load(search_tolls(eligible, run, NEAREST_SECONDS / 2), run)
        penalties = PENALTIES[3 * warm :] / mean_cost
        outcomes.append(
            solve_with_penalties(model, checked(solver), run, penalties, tolerance, warm=warm)
        )
        if (
            outcomes[-1] == SOLVED
            and (value := int(objective.sense) * pyo.value(objective)) < least
        ):
            best, least = work.save(), value
            if work.reproduces:
                break
    if best is None:
        return (
            NO_CURVE
            if edits.description and no_design_exists(model, [], run)
            else Verdict(None, outcomes[-1])
        )
    work.restore(best)
    if own_aim:
        return Verdict(work.reproduces or None)
    if not work.reproduces:
        _polish(work, model.shortfall, solver, run)
        return Verdict(None, "a local optimum with a deviation does not prove that no curve exists")

    polished = _polish(work, work.own["waste"], solver, run)
    best, least = work.save(), pyo.value(model.revenue)
    with _exact(work):
        scale = mean_cost * eligible.trips.mean()
        outcome = solve_with_penalties(
            model, checked(solver), run, PENALTIES[2:5], tolerance, scale
        )
    lower = outcome == SOLVED and _polish(work, work.own["waste"], solver, run)
    if not (lower and (pyo.value(model.revenue) < least or not polished)):
        work.restore(best)
    return Verdict(True, None if polished or lower else "the tolls could not be brought down")


def _polish(work: CurveWorkspace, miss: Any, solver: Solver, run: Run) -> bool:
    """Keep the used paths, and take the least tolls on them, with exact ties if those will do."""
    model, eligible = work.model, work.eligible
    if work.formulation == "lp":
        return True
    mean_cost, dust = float(eligible.cost.mean()) or 1.0, 1e-3 * eligible.flow_tolerance
    used = {
        key: model.path_flow[key].value > dust / len(work.paths)
        and model.path_flow[key].value / work.own["optimal_trips"][key[:-1]]
        > (model.excess_cost[key].value - eligible.tie) / mean_cost
        for key in model.charged_paths
    }
    fixed = [(model.path_flow[key], 0.0) for key in used if not used[key]]
    if "unused" in work.own:
        fixed += [(model.unused[key], float(not used[key])) for key in used]
    # Once the paths are chosen, flows and tolls no longer depend on each other.
    aim = miss / eligible.trips.mean() + sum(model.toll.values()) / mean_cost
    no_worse = miss <= pyo.value(miss) + 5 * dust
    for tie in (0.0, eligible.tie):
        saved = work.save()
        ties = [model.excess_cost[key] <= tie for key in used if used[key]]
        with without_conditions(model), amended(model, aim, [no_worse, *ties], fixed):
            solved = call_back_end(model, solver, search_run(run)) == SOLVED
        work.restore((snapshot(model) if solved else saved[0], saved[1]))
        if solved:
            return True
    return False
