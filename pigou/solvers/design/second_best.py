"""Finds the best charges where only some links or cordons may be tolled."""

from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.errors import EditError
from pigou.data.network.problem import NetworkProblem
from pigou.models.design import second_best
from pigou.models.network.demand import DemandForm
from pigou.models.network.keys import Keys
from pigou.results.network.design import Design, DesignResult
from pigou.results.network.result import Answer
from pigou.results.result import OPTIMALITY, Record
from pigou.solvers.backends.program import bounds
from pigou.solvers.backends.values import assign, values
from pigou.solvers.design.back_end import FURTHER, no_time_for
from pigou.solvers.design.conditions_workspace import ConditionsWorkspace
from pigou.solvers.design.lower_level import checked_answer, proven_infeasible
from pigou.solvers.design.references import References
from pigou.solvers.design.search import SearchSpace, search_charges, search_gap, true_aim
from pigou.solvers.design.upper_level import (
    NOT_FOUND,
    SMALL,
    Start,
    from_each_start,
    present_values,
    within,
)
from pigou.solvers.network.link_workspace import origin_links, refuse_if_large
from pigou.solvers.network.start import warm_start
from pigou.solvers.run import SOLVED, Run, Solver

# Up to this many origins x links, the model is worth trying when the search has failed.
MODERATE = 5000
# A charge below this share of a trip's cost is a solver's rounding.
DUST = 1e-6
THRIFT = 1e-7


class SecondBestWorkspace(ConditionsWorkspace):
    def __init__(self, references: References) -> None:
        super().__init__(references.problem, "variable")
        self.references = references
        self.load_equilibrium(self.problem.undesigned, references.untolled)

    def formulate(self, problem: NetworkProblem, keys: Keys, form: DemandForm) -> Any:
        return second_best.build(problem, keys)

    @property
    def charges(self) -> list[Any]:
        return list(self.baseline.components["charge"].values())

    def scheme_charged(self, problem: NetworkProblem) -> NetworkProblem:
        return problem.charging(values(self.charges))

    def beyond_search(self) -> str | None:
        """The first edit that only the model can follow, in words."""
        edits = self.edits()
        own = [*self.decisions(edits), *self.own_tolls]
        return edits.description or (f"'{own[0].name}'" if own else None)


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    return ("mpec",)


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    search, size = ("paths", "its search needs no back end"), origin_links(problem)
    if wants_model:
        plain = model is not None and not model.pigou.beyond_search()
        return [("ipopt", "it solves the Pyomo model with any edits"), *[search] * plain]
    if size <= SMALL:
        return [("ipopt", "the problem is small"), search]
    large = ("paths", "the network is too large for a program with equilibrium constraints")
    return [large, *[("ipopt", "it solves the Pyomo model")] * (size <= MODERATE)]


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    refuse_if_large(problem, "use the solver 'paths'")
    return SecondBestWorkspace(References(problem, run, search_gap(problem))).model


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Design:
    assert problem.charges is not None
    run.start = warm_start(start, problem.undesigned)
    if solver.takes == "model":
        refuse_if_large(problem, "use the solver 'paths'")
    elif model is not None and (edit := model.pigou.beyond_search()):
        raise EditError(f"{solver.name} would ignore {edit}; solve this model with ipopt")
    if model is None:
        references = References(problem, run, search_gap(problem))
    else:
        references = model.pigou.references = model.pigou.references.of(problem, run)
    space = SearchSpace(references)
    if reason := no_time_for(2 * origin_links(problem) * (solver.takes == "model"), run):
        amounts = np.zeros(len(problem.charges))
        answer = Answer(problem.charging(amounts), references.untolled, stopped=reason)
    elif solver.takes == "problem":
        amounts, answer = _by_search(references, space, model, run)
    else:
        work = SecondBestWorkspace(references) if model is None else model.pigou
        amounts, answer = _by_model(work, references, space, solver, run)
        if work.decisions(work.edits()):
            references = references.of(work.problem, run)
    if answer.flows:
        run.note(f"the optimum is local: the best from {problem.charges.starts} start(s)")
    return references.charged_result(amounts, answer, run, local=True)


def certify(answer: Design, record: Record) -> DesignResult:
    return DesignResult(answer, record)


def _by_search(
    references: References, space: SearchSpace, model: Any, run: Run
) -> tuple[Floats, Answer]:
    problem = references.problem
    amounts, stopped = search_charges(references, run)
    amounts = np.where(amounts < DUST * space.trip_cost, space.lower, amounts)
    charged = problem.charging(amounts)
    flows, _ = references.check(charged, run, lambda _: None)
    _warn_at_top(amounts, np.where(np.isinf(space.charges.upper), space.upper, np.inf), run)
    if model is not None:
        model.dual.clear()
        for variable, amount in zip(model.pigou.charges, amounts, strict=True):
            assign(variable, amount)
        model.pigou.load_equilibrium(charged, flows)
    return amounts, Answer(
        charged, flows, objective=true_aim(problem, amounts, flows), stopped=stopped
    )


def _by_model(
    work: SecondBestWorkspace, references: References, space: SearchSpace, solver: Solver, run: Run
) -> tuple[Floats, Answer]:
    edits, charges = work.edits(), work.charges
    decisions, (lower, upper) = work.decisions(edits), bounds(charges)
    own = present_values([*decisions, *edits.added_variables])
    starts = [Start([*own, *zip(charges, each, strict=True)]) for each in space.starts()]
    # Of charges that do equally well, prefer the low ones.
    thrift = 0 if edits.objective_changed else THRIFT * work.baseline.components["revenue"]
    scale = 0 if edits.objective_changed else space.total_cost
    for reach in (space.reach, FURTHER * space.reach):
        top = np.where(np.isinf(upper), np.maximum(lower, 0) + reach, np.inf)
        with within(zip(charges, top.tolist(), strict=True)):
            outcome = from_each_start(
                work, edits, starts, solver, run, references.untolled, thrift, scale
            )
        if outcome != SOLVED and (answer := proven_infeasible(work, edits, run)):
            return values(charges), answer
        if outcome != NOT_FOUND or not edits.description or np.isinf(top).all():
            break
    for each in charges:
        if 0 < abs(each.value) < DUST * space.trip_cost:
            assign(each, max(each.lb or 0, 0))
    amounts = values(charges)
    answer = checked_answer(work, edits, outcome, run, references.untolled)
    _warn_at_top(amounts, top, run)
    if decisions or work.own_tolls:
        return amounts, replace(answer, certified=OPTIMALITY)
    if edits.objective_changed or edits.structural:
        return amounts, answer
    assert answer.flows is not None
    return amounts, replace(answer, objective=true_aim(work.problem, amounts, answer.flows))


def _warn_at_top(amounts: Floats, top: Floats, run: Run) -> None:
    if (amounts >= top * (1 - 1e-6)).any():
        run.note("warning: a charge is at the top of the range searched; set 'max_toll'")
