"""Chooses the user's own variables for a goal, given that drivers answer with an equilibrium."""

from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.network.problem import NetworkProblem
from pigou.results.network.result import Answer, NetworkResult
from pigou.results.result import OPTIMALITY, Record
from pigou.solvers.backends.program import bounds
from pigou.solvers.backends.values import assign
from pigou.solvers.design.back_end import no_time_for
from pigou.solvers.design.conditions_workspace import ConditionsWorkspace
from pigou.solvers.design.lower_level import checked_answer, proven_infeasible
from pigou.solvers.design.references import equilibrium
from pigou.solvers.design.upper_level import GAP, SMALL, Start, from_each_start, present_values
from pigou.solvers.network.link_workspace import origin_links
from pigou.solvers.network.start import warm_start
from pigou.solvers.run import SOLVED, Run, Solver

TASK = "conditions"
# The search also starts these shares of the way up the variables' ranges.
SHARES = (0.25, 0.75)


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    return (TASK,)


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    return [("ipopt", "the model has complementarity conditions")]


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    work = ConditionsWorkspace(problem, run.options.get("demand_form", "variable"))
    work.task = TASK
    work.load_equilibrium(problem, equilibrium(problem, run, GAP)[0])
    return work.model


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Answer:
    work: ConditionsWorkspace = model.pigou
    edits, flows = work.edits(), warm_start(start, problem)
    decisions = work.decisions(edits)
    for variable, value in present_values([*decisions, *edits.added_variables]):
        assign(variable, value)
    small = origin_links(problem) <= SMALL
    starts = _starts([each for each in decisions if each.is_continuous()])
    # On a large network the other starts take long, and seldom do better.
    for tried in [starts] if small else [starts[:1], starts[1:2]]:
        if tried:
            outcome = no_time_for(origin_links(problem), run) or from_each_start(
                work, edits, tried, solver, run, flows
            )
        if outcome == SOLVED:
            break
    if outcome != SOLVED and (answer := proven_infeasible(work, edits, run)):
        return answer
    if outcome == SOLVED and not edits.structural:
        run.note(
            "the flows are an equilibrium, solved afresh at the chosen values. Those values meet "
            f"the first-order conditions of the model, and are the best from {len(tried)} "
            "start(s); a better choice elsewhere is not ruled out"
        )
    return replace(checked_answer(work, edits, outcome, run, None), certified=OPTIMALITY)


def certify(answer: Answer, record: Record) -> NetworkResult:
    return NetworkResult(answer, record)


def _starts(decisions: list[Any]) -> list[Start]:
    present, (lower, upper) = present_values(decisions), bounds(decisions)
    starts = [Start(present, smooth=True), Start(present)] if decisions else [Start(present)]
    bounded = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper))
    for share in SHARES if len(bounded) else ():
        spread = [(decisions[at], lower[at] + share * (upper[at] - lower[at])) for at in bounded]
        starts.append(Start([*present, *spread]))
    return starts
