"""Finds the best charges where only some links or cordons may be tolled."""

from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.errors import EditError
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.design import Design, DesignResult
from pigou.results.network.result import Answer
from pigou.results.result import Record
from pigou.solvers.backends.deadline import in_time
from pigou.solvers.backends.scip import library
from pigou.solvers.design.aim import Aim, gain_by_links
from pigou.solvers.design.back_end import no_time_for, note_bound, too_short
from pigou.solvers.design.mpec.solving import first_search, solve_model, tighten_model
from pigou.solvers.design.mpec.workspace import RankedWorkspace, SecondBestWorkspace
from pigou.solvers.design.references import References
from pigou.solvers.design.search.landscape import true_aim
from pigou.solvers.design.search.space import SearchSpace, search_gap
from pigou.solvers.design.search.whole import Found, search, valued_again
from pigou.solvers.design.tightening import BLUR, too_large, unproven
from pigou.solvers.design.upper_level import SMALL
from pigou.solvers.network.link_workspace import origin_links, refuse_if_large
from pigou.solvers.network.start import warm_start
from pigou.solvers.registry import find_solver
from pigou.solvers.run import OutOfTimeError, Run, Solver

# Up to this many origins x links, the model is worth trying when the search has failed.
MODERATE = 5000
# The search is repeated, so many times, while this share of the trips takes paths that it lacked.
MOST_SEARCHES, NEW_SHARE = 6, 1e-3
# Handing a model over and checking the answer take some times as long as building it.
BUILDING_SHARE = 0.2


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    return ("mpec",)


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    assert problem.charges is not None
    by_search, size = ("paths", "its search needs no back end"), origin_links(problem)
    # A second solver would only repeat a proof that fell short.
    proves = bool(problem.charges.optimality_gap)
    if wants_model:
        plain = model is not None and not (proves or model.pigou.beyond_search())
        return [("ipopt", "it solves the Pyomo model with any edits"), *[by_search] * plain]
    if proves:
        return [("paths", "its search finds the charges, and SCIP bounds the model")]
    if problem.distributions:
        return [("paths", "the model of a distributed value of time would have to list every path")]
    if problem.has_logit_routes:
        return [("paths", "it lists the paths of logit route choice")]
    if size <= SMALL:
        return [("ipopt", "the problem is small"), by_search]
    large = ("paths", "the network is too large for a program with equilibrium constraints")
    return [large, *[("ipopt", "it solves the Pyomo model")] * (size <= MODERATE)]


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    refuse_if_large(problem, "use the solver 'paths'")
    space = _first_space(problem, run)
    return new_workspace(_search(space, run)[0] if problem.has_logit_routes else space).model


def new_workspace(space: SearchSpace) -> SecondBestWorkspace:
    if space.problem.has_logit_routes:
        from pigou.solvers.design.mpec.logit import LogitWorkspace

        return LogitWorkspace(space)
    return (RankedWorkspace if space.problem.distributions else SecondBestWorkspace)(space)


def _workspace_in_time(space: SearchSpace, run: Run) -> SecondBestWorkspace | None:
    inner = run.inner("model", run.gap, time_limit=BUILDING_SHARE * run.seconds_left)
    try:
        return in_time(lambda: new_workspace(space), inner)
    except OutOfTimeError:
        return None


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Design:
    charges, work = problem.charges, None if model is None else model.pigou
    assert charges is not None
    run.start = warm_start(start, problem.undesigned)
    if solver.takes == "model":
        refuse_if_large(problem, "use the solver 'paths'")
    elif work and (edit := work.beyond_search()):
        raise EditError(f"{solver.name} would ignore {edit}; solve this model with ipopt")
    if charges.optimality_gap:
        library()
    if work is None and problem.has_logit_routes and solver.takes == "model":
        work = build(problem, "mpec", run).pigou
        problem = work.problem
    if work:
        work.references = work.references.of(problem, run)
    space, found = SearchSpace(work.references) if work else _first_space(problem, run), None
    rows = 2 * origin_links(problem) * (work is not None and solver.takes == "model")
    if reason := no_time_for(rows, run):
        amounts = np.zeros(len(charges))
        answer = Answer(space.problem.charging(amounts), space.references.untolled, stopped=reason)
    elif solver.takes == "problem":
        space, found = (space, search(space, run)) if work else _search(space, run)
        amounts, answer = found.best.amounts, _checked(found, space, work, run)
    elif work:
        found, amounts, answer = solve_model(work, space, solver, run)
    else:
        found = first_search(space, run)
        if work := _workspace_in_time(space, run):
            found, amounts, answer = solve_model(work, space, solver, run, found)
        else:
            run.note(f"the charges are the search's, and {solver.name} has not refined them")
            stopped = found._replace(stopped=too_short(run))
            amounts, answer = found.best.amounts, _checked(stopped, space, None, run)
    amounts, answer, figures = _bounded(Aim(space, work), amounts, answer, solver, run)

    local = not figures["optimality_gap"] <= (charges.optimality_gap or 0)
    if answer.flows and local:
        run.note("the optimum is local: 'optimality_gap' is the most that others could add")
    references = space.references
    if work and work.decisions(work.edits()):
        references = references.of(work.problem, run)
    design = references.charged_result(amounts, answer, run, local=local, **figures)
    if charges.max_links:
        fewer = enumerate(found.by_sites[:-1] if found else ())
        designs = {most: (each.amounts, each.flows) for most, each in fewer}
        designs |= {charges.max_links: (amounts, answer.flows)} if answer.flows else {}
        design.tables["gain_by_links"] = gain_by_links(space, designs)
    return design


def certify(answer: Design, record: Record) -> DesignResult:
    return DesignResult(answer, record)


def _first_space(problem: NetworkProblem, run: Run) -> SearchSpace:
    if problem.has_logit_routes:
        from pigou.solvers.design.search.logit_sets import with_one_set

        problem = with_one_set(problem, run)[0]
    return SearchSpace(References(problem, run, search_gap(problem)))


def _search(space: SearchSpace, run: Run) -> tuple[SearchSpace, Found]:
    """Logit sets then gain the paths that the charges call for, and so the space may change."""
    for _ in range(MOST_SEARCHES):
        found = search(space, run)
        if not space.problem.has_logit_routes:
            break
        from pigou.solvers.design.search.logit_sets import with_one_set

        problem, share = with_one_set(space.problem, run, found.best.amounts, found.best.flows)
        if problem is space.problem:
            break
        space = SearchSpace(References(problem, run, space.gap))
        found = valued_again(found, space, run)
        if share <= NEW_SHARE or found.stopped:
            break
    else:
        run.note("warning: the sets of paths were still growing, so other charges may do better")
    return space, found


def _checked(
    found: Found, space: SearchSpace, work: SecondBestWorkspace | None, run: Run
) -> Answer:
    """The equilibrium that drivers reach under the search's charges."""
    problem, amounts, searched = space.problem, found.best.amounts, found.best.flows
    charged, aim = problem.charging(amounts), true_aim(problem, amounts, searched)

    def fault(flows: Flows) -> str | None:
        short = true_aim(problem, amounts, flows) < aim - 100 * space.noise
        return f"has less {space.charges.objective}" if short else None

    flows, _ = space.references.check(charged, run, fault, lambda: searched)
    if (reached := np.isinf(space.charges.upper) & (amounts >= space.upper * (1 - 1e-6))).any():
        note_bound(run, "a charge is at the top of the range searched", amounts[reached].min())
    if work:
        work.load_design(amounts, charged, flows)
    return Answer(
        charged, flows, objective=true_aim(problem, amounts, flows), stopped=found.stopped
    )


def _bounded(
    aim: Aim, amounts: Floats, answer: Answer, solver: Solver, run: Run
) -> tuple[Floats, Answer, dict[str, float]]:
    """With the optimality gap, narrowed to what was asked. That may turn up better charges."""
    space, bound = aim.space, aim.quick_bound(run)
    asked, figures = space.charges.optimality_gap, aim.figures(answer, bound, space.noise)
    if not (asked and answer.flows) or (figures["optimality_gap"] <= asked and not answer.stopped):
        return amounts, answer, figures
    if not (too_large(space.problem) or no_time_for(origin_links(space.problem), run)):
        work = aim.work or new_workspace(space)
        back_end = solver if solver.takes == "model" else find_solver("ipopt")
        amounts, answer, proven = tighten_model(work, aim, amounts, answer, back_end, run)
        figures = aim.figures(answer, min(bound, proven), BLUR * space.total_cost)
    stopped = answer.stopped or unproven(space.problem, figures["optimality_gap"])
    return amounts, replace(answer, stopped=stopped), figures
