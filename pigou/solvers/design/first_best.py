"""Chooses among the link tolls that bring about the system optimum."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.design import Design, DesignResult
from pigou.results.network.result import Answer
from pigou.results.optimality import optimality
from pigou.results.result import EQUILIBRIUM, OPTIMALITY, Record
from pigou.solvers.backends.values import amended, snapshot
from pigou.solvers.design.back_end import call_back_end, note_reach, search_run, solve_beyond_reach
from pigou.solvers.design.first_best_workspace import FirstBestWorkspace
from pigou.solvers.design.proofs import conflicts
from pigou.solvers.design.references import MISSES, References
from pigou.solvers.design.tightening import unproven
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.network.link_workspace import origin_links, refuse_if_large
from pigou.solvers.network.start import warm_start
from pigou.solvers.run import INFEASIBLE, SOLVED, OutOfTimeError, Run, Solver

NO_TOLLS = "no tolls on these links and within these bounds bring about the system optimum"
# Without a time limit, the search over the optima gets this long.
SPLIT_SECONDS = 60.0


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    return ("milp",) if problem.scheme == "min_booths" else ("lp",)


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    choices = [("highs", "the model is linear"), ("ipopt", "it takes any smooth model")]
    return choices[:1] if problem.scheme == "min_booths" else choices


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    return FirstBestWorkspace(_references(problem, run), run).model


def _references(problem: NetworkProblem, run: Run) -> References:
    refuse_if_large(problem, "use the scheme 'marginal' or 'second_best'")
    return References(problem, run)


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Design:
    assert problem.charges is not None
    run.start = warm_start(start, problem.undesigned)
    references = _references(problem, run) if model is None else model.pigou.references
    nothing = np.zeros(len(problem.charges))

    def result(amounts: Floats, answer: Answer, bound: float, maximise: bool = False) -> Design:
        objective = np.nan if answer.objective is None else answer.objective
        own = optimality(objective, bound, 0.0, maximise=maximise)
        if answer.flows and np.isnan(objective):
            own["objective_bound"] = bound
        figures = references.with_welfare_gap(answer, own)
        if answer.flows and not answer.stopped:
            answer = replace(answer, stopped=unproven(problem, figures["optimality_gap"]))
        return references.charged_result(amounts, answer, run, **figures)

    def untolled(stopped: str, bound: float = np.nan) -> Design:
        answer = Answer(problem.charging(nothing), references.untolled, stopped=stopped)
        return result(nothing, answer, bound)

    try:
        if model is None:
            references.insist(origin_links(problem), run)
            model = FirstBestWorkspace(references, run).model
        else:
            model.pigou.follow(run)
            model.pigou.references.insist(origin_links(problem) / 2, run)
    except OutOfTimeError as error:
        references = references.of(problem, run)
        return untolled(str(error), 0.0)
    work: FirstBestWorkspace = model.pigou
    references, edits = work.references, work.edits()
    inner = search_run(run, SPLIT_SECONDS if work.any_split and run.time_limit == inf else inf)
    before = [value for _, value in snapshot(model)]
    outcome = solve_beyond_reach(model, work.big_m(), solver, inner)
    if work.any_split and outcome not in (SOLVED, INFEASIBLE) and not inner.seconds_left:
        outcome = "the search over which vehicles take which route needs a longer time limit"
    bound = _bound(work, edits, solver, inner)
    if outcome == INFEASIBLE and (references.local or work.has_others):
        doubt = "that optimum is only local" if references.local else "there are others"
        return untolled(f"{NO_TOLLS} that was found, but {doubt}")
    if outcome == INFEASIBLE:
        names = conflicts(model, edits, work.big_m(), run)
        answer = Answer(problem.charging(nothing), None, stopped=NO_TOLLS, conflicts=names)
        return result(nothing, answer, np.nan)
    if outcome != SOLVED and before == [value for _, value in snapshot(model)]:
        return untolled(outcome, bound)

    if problem.scheme != "min_revenue" and not (edits.objective_changed or edits.structural):
        _least_revenue_among_equals(work, solver, run)
    amounts = work.amounts()

    def fault(flows: Flows) -> str | None:
        if not (edits.structural or references.reproduced_by(flows)):
            return MISSES
        return work.outturn(edits, amounts, flows).fault

    flows, wrong = references.check(problem.charging(amounts), run, fault, work.flows)
    if work.has_others:
        run.note("the optimum is not unique, and another might take lower tolls")
    if edits.structural:
        run.note(f"with {edits.structural}, the tolls need not bring about the optimum")
    answer = Answer(
        problem.charging(amounts),
        flows,
        objective=work.outturn(edits, amounts, flows).objective,
        stopped=wrong if outcome == SOLVED else outcome,
        certified=OPTIMALITY if edits.structural else EQUILIBRIUM,
    )
    note_reach(model, work.big_m(), run)
    if outcome == SOLVED and not (wrong or work.has_others):
        bound = answer.objective or 0.0
    return result(amounts, answer, bound, edits.objective.sense < 0)


def certify(answer: Design, record: Record) -> DesignResult:
    return DesignResult(answer, record)


def _bound(work: FirstBestWorkspace, edits: Edits, solver: Solver, run: Run) -> float:
    """On the objective, from a search that fell short. The built-in ones are never negative."""
    proven = solver.built_in and not work.has_others
    known = run.bound if proven and run.bound is not None else np.nan
    return known if edits.objective_changed else float(np.fmax(known, 0))


def _least_revenue_among_equals(work: FirstBestWorkspace, solver: Solver, run: Run) -> None:
    model = work.model
    saved, duals = work.save()
    if "booth" in work.own:
        held = [(each, round(each.value)) for each in model.booth.values()]
    else:
        held = [(model.highest, model.highest.value)]
    with amended(model, model.revenue, fixed=held):
        outcome = call_back_end(model, solver, search_run(run))
    if outcome != SOLVED:
        run.note(f"other tolls may do as well for less revenue ({outcome})")
    work.restore((snapshot(model) if outcome == SOLVED else saved, duals))
