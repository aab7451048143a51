"""Chooses among the link tolls that bring about the system optimum."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.network.problem import NetworkProblem
from pigou.models.network import first_best
from pigou.models.network.keys import Keys
from pigou.results.network.design import Design, DesignResult
from pigou.results.network.result import Answer
from pigou.results.result import Record
from pigou.solvers.backends.values import amended, assign, restore, snapshot, values
from pigou.solvers.design.references import ROUGH_OPTIMUM, References, call_back_end
from pigou.solvers.edits.baseline import Attachment
from pigou.solvers.network.link_workspace import refuse_if_large
from pigou.solvers.network.start import warm_start
from pigou.solvers.run import INFEASIBLE, SOLVED, BackEnd, Run, Solver

NO_TOLLS = "no tolls on these links and within these bounds bring about the system optimum"
# A charge below this share of the highest is a solver's rounding.
DUST = 1e-8


class FirstBestWorkspace(Attachment):
    def __init__(self, problem: NetworkProblem, run: Run) -> None:
        refuse_if_large(problem, "use the scheme 'marginal' or 'second_best'")
        self.references = References(problem, run)
        super().__init__(first_best.build(problem, Keys(problem), self.references.optimum), problem)


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    return ("milp",) if problem.scheme == "min_booths" else ("lp",)


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    return [("highs", "the model is linear")]


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    return FirstBestWorkspace(problem, run).model


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Design:
    if model is None:
        run.start = warm_start(start, problem.undesigned)
        model = build(problem, "", run)
    references, edits = model.pigou.references, model.pigou.edits()
    for variable in model.charge.values():
        if not variable.fixed:
            variable.set_value(None)
    outcome, bound = ROUGH_OPTIMUM, 0.0
    if references.exact:
        outcome, bound = call_back_end(model, solver.function, run)
    if outcome == INFEASIBLE:
        nothing = np.zeros(len(model.charge))
        return references.charged_result(
            nothing, Answer(problem.charging(nothing), None, stopped=NO_TOLLS), run
        )

    found = all(each.value is not None for each in model.charge.values())
    if found and problem.scheme != "min_revenue" and not edits.objective_changed:
        _least_revenue_among_equals(model, solver.function, run)
    amounts = values(model.charge.values())
    amounts[amounts <= DUST * max(amounts.max(), 1)] = 0
    flows = references.check(problem.charging(amounts), run)
    stopped = None if outcome == SOLVED else outcome
    if not (stopped or references.reproduced_by(flows)):
        stopped = "the tolls miss the optimum when they are charged"
    objective = pyo.value(edits.objective, exception=False) if found else None
    figures = {} if outcome == SOLVED else {"objective_bound": bound}
    answer = Answer(
        problem.charging(amounts),
        flows,
        objective=objective,
        stopped=stopped,
        unproven=bool(stopped),
    )
    return references.charged_result(amounts, answer, run, **figures)


def certify(answer: Design, record: Record) -> DesignResult:
    return DesignResult(answer, record)


def _least_revenue_among_equals(model: Any, back_end: BackEnd, run: Run) -> None:
    saved, booths = snapshot(model), list(getattr(model, "booth", {}).values())
    for booth in booths:
        assign(booth, round(booth.value))
    held = [(each, each.value) for each in booths] or [(model.highest, model.highest.value)]
    with amended(model, model.revenue, fixed=held):
        outcome, _ = call_back_end(model, back_end, run)
    if outcome != SOLVED:
        restore(saved)
