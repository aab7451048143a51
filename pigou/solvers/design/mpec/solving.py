"""Solves a second-best model on a back end, from the charges that the search has found."""

from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.models.components import BuiltIn, variables_in
from pigou.models.design import restated
from pigou.results.network.result import Answer
from pigou.results.result import OPTIMALITY
from pigou.solvers.backends.program import bounds
from pigou.solvers.backends.values import assign, values
from pigou.solvers.design.aim import Aim
from pigou.solvers.design.back_end import FURTHER, note_bound
from pigou.solvers.design.lower_level import checked_answer, proven_infeasible
from pigou.solvers.design.mpec.workspace import SecondBestWorkspace
from pigou.solvers.design.search.amounts import DUST, USUAL_STARTS
from pigou.solvers.design.search.landscape import true_aim
from pigou.solvers.design.search.space import SearchSpace
from pigou.solvers.design.search.whole import Found, search
from pigou.solvers.design.tightening import BLUR, tighten
from pigou.solvers.design.upper_level import (
    NOT_FOUND,
    Start,
    at_stake,
    from_each_start,
    present_values,
    within,
)
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.run import SOLVED, Run, Solver

THRIFT = 1e-7
# An edited model with `max_links` is solved for every set of sites, if there are this few.
MOST_SETS = 128


def first_search(space: SearchSpace, run: Run) -> Found:
    """The search, in a time that leaves as much for the back end."""
    return search(space, run.inner("search", run.gap, time_limit=run.seconds_left / 2))


def solve_model(
    work: SecondBestWorkspace,
    space: SearchSpace,
    solver: Solver,
    run: Run,
    found: Found | None = None,
) -> tuple[Found | None, Floats, Answer]:
    edits = work.edits()
    other_aim = edits.objective_changed or edits.structural or work.own_tolls
    if work.booths or not (other_aim or work.decisions(edits)):
        found = found or first_search(space, run)
    starts = _starts(work, edits, space, found, run)
    if found and not work.beyond_search():
        amounts, answer = _solve_from(work, edits, space, starts[:1], solver, run)
        if answer.stopped and run.seconds_left:
            amounts, answer = _solve_from(work, edits, space, starts[1:], solver, run)
        searched = true_aim(space.problem, found.best.amounts, found.best.flows)
        if answer.flows and searched > (answer.objective or 0.0) + space.noise:
            run.note(f"the search's charges did better than those that {solver.name} moved on to")
            amounts, charged = found.best.amounts, space.problem.charging(found.best.amounts)
            answer = replace(answer, problem=charged, flows=found.best.flows, objective=searched)
            work.load_design(amounts, charged, found.best.flows)
        return found, amounts, replace(answer, stopped=answer.stopped or found.stopped)
    return None, *_solve_from(work, edits, space, starts, solver, run)


def tighten_model(
    work: SecondBestWorkspace, aim: Aim, amounts: Floats, answer: Answer, solver: Solver, run: Run
) -> tuple[Floats, Answer, float]:
    """The answer, or a better one from the global solver, and a proven bound on the aim."""
    space, edits = aim.space, work.edits()
    assert answer.flows is not None
    assert space.charges.optimality_gap is not None
    if aim.work is None:
        work.load_design(amounts, answer.problem, answer.flows)
    goal, saved = _restated(work, edits, aim), work.save()
    reached = pyo.value(aim.sign * edits.objective.expr)
    blur = BLUR * (at_stake(goal) if aim.is_own else space.total_cost)
    margin = max(0.99 * space.charges.optimality_gap * abs(reached - aim.zero), blur / 2)
    known = -np.inf if answer.stopped else reached
    bound = tighten(work, goal, work.big_m(), known, margin, run)
    if bound.loaded and run.seconds_left:
        own = present_values([*work.decisions(edits), *edits.added_variables])
        start = Start([*own, *present_values([*work.charges, *work.booths])])
        reach = max(space.reach, 2 * values(work.charges).max())
        other, better = _solve_from(work, edits, space, [start], solver, run, reach)
        if not better.stopped and aim.sign * (better.objective or 0.0) > known:
            return other, better, bound.value
    work.restore(saved)
    return amounts, answer, bound.value


def _restated(work: SecondBestWorkspace, edits: Edits, aim: Aim) -> object:
    m, charges = BuiltIn(work.model), aim.space.charges
    if (
        aim.is_own
        or edits.structural
        or work.problem.distributions
        or work.problem.has_logit_routes
        or m.welfare.written is not None
    ):
        return aim.sign * edits.objective.expr
    if charges.objective == "revenue":
        return restated.revenue(m)
    return restated.welfare(m) - m.emission_cost


def _starts(
    work: SecondBestWorkspace, edits: Edits, space: SearchSpace, found: Found | None, run: Run
) -> list[Start]:
    """The search's best; then low charges, the marginal tolls and seeded points."""
    own = present_values([*work.decisions(edits), *edits.added_variables])
    count = space.charges.starts or USUAL_STARTS
    low = space.lower + 1e-3 * np.minimum(space.upper - space.lower, space.sizes)
    guesses = [low, space.marginal, *space.spread(count)][:count]
    if not (found and work.booths):
        guesses = [*([found.best.amounts] if found else []), *guesses]
        return [Start([*own, *work.values_at(each)]) for each in guesses]
    designs = {each.amounts.tobytes(): each.amounts for each in reversed(found.by_sites)}
    starts = [Start([*own, *work.values_at(each)]) for each in designs.values()]
    for sites in _sets_of_sites(work, edits, space, run) if work.beyond_search() else ():
        amounts = np.isin(space.charges.sites, sites) * (low + space.marginal) / 2
        starts.append(Start([*own, *work.values_at(amounts, sites)]))
    return starts


def _sets_of_sites(
    work: SecondBestWorkspace, edits: Edits, space: SearchSpace, run: Run
) -> list[tuple[int, ...]]:
    """An idle booth does no harm, unless it has a least charge or an edit counts it."""
    count, booth = len(work.booths), work.booths[0].parent_component()
    most = min(space.charges.max_links or 0, count)
    named = [*edits.variables, *variables_in(edits.objective.expr)]
    counted = space.lower.any() or any(each.parent_component() is booth for each in named)
    sizes = range(0 if counted else most, most + 1)
    if (sets := sum(comb(count, size) for size in sizes)) <= MOST_SETS:
        return [each for size in sizes for each in combinations(range(count), size)]
    if not space.charges.optimality_gap:
        run.note(
            f"warning: of {sets:,} sets of links, only those that are best without the edits were "
            "tried; set 'optimality_gap' to search them all"
        )
    return []


def _solve_from(
    work: SecondBestWorkspace,
    edits: Edits,
    space: SearchSpace,
    starts: list[Start],
    solver: Solver,
    run: Run,
    first_reach: float = 0.0,
) -> tuple[Floats, Answer]:
    charges, untolled = work.charges, space.references.untolled
    lower, upper = bounds(charges)
    # Of charges that do equally well, prefer the low ones.
    thrift = 0 if edits.objective_changed else THRIFT * work.baseline.components["revenue"]
    scale = 0 if edits.objective_changed else space.total_cost
    for reach in (first_reach or space.reach) * np.array([1, FURTHER]):
        top = np.where(np.isinf(upper), np.maximum(lower, space.lower) + reach, np.inf)
        work.set_reach(float(reach))
        with within(zip(charges, top.tolist(), strict=True)):
            outcome = from_each_start(work, edits, starts, solver, run, untolled, thrift, scale)
        if outcome != SOLVED and (answer := proven_infeasible(work, edits, run, work.big_m())):
            return values(charges), answer
        if outcome != NOT_FOUND or not edits.description or np.isinf(top).all():
            break
    for each in charges:
        if 0 < abs(each.value) < DUST * space.trip_cost:
            assign(each, max(each.lb or 0, 0))
    amounts = values(charges)
    answer = checked_answer(work, edits, outcome, run, untolled)
    if (reached := amounts >= top * (1 - 1e-6)).any():
        note_bound(run, "a charge is at the top of the range searched", top[reached].min())
    if work.decisions(edits) or work.own_tolls:
        return amounts, replace(answer, certified=OPTIMALITY)
    if edits.objective_changed or edits.structural:
        return amounts, answer
    assert answer.flows is not None
    return amounts, replace(answer, objective=true_aim(work.problem, amounts, answer.flows))
