"""Chooses among the link tolls that bring about the system optimum."""

from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.models.network import first_best
from pigou.models.network.keys import Keys
from pigou.results.network.design import Design, DesignResult
from pigou.results.network.result import Answer
from pigou.results.result import EQUILIBRIUM, OPTIMALITY, Record
from pigou.routing.optima import Optima
from pigou.solvers.backends.checks import call
from pigou.solvers.backends.program import bounds
from pigou.solvers.backends.values import amended, snapshot, values
from pigou.solvers.design.back_end import call_back_end, search_run, solve_beyond_reach
from pigou.solvers.design.broken_edits import Actual, Outturn
from pigou.solvers.design.proofs import BigM, conflicts
from pigou.solvers.design.references import MISSES, References
from pigou.solvers.edits.baseline import Attachment, Edits
from pigou.solvers.network.link_workspace import origin_links, refuse_if_large
from pigou.solvers.network.start import warm_start
from pigou.solvers.run import INFEASIBLE, SOLVED, Run, Solver

NO_TOLLS = "no tolls on these links and within these bounds bring about the system optimum"
# A charge below this share of the highest is a solver's rounding.
DUST = 1e-8
# Without a time limit, the search over the optima gets this long.
SPLIT_SECONDS = 60.0


class FirstBestWorkspace(Attachment):
    def __init__(self, references: References) -> None:
        self.references, problem = references, references.problem
        assert problem.charges is not None
        self.optima = Optima(problem, references.optimum)
        tolls = sparse.vstack([problem.charges.levy, problem.fixed_toll.reshape(1, -1)], "csr")
        self.any_split = self.optima.differ_in(tolls)
        model = first_best.build(problem, Keys(problem), self.optima, self.any_split)
        super().__init__(model, problem)

    def big_m(self) -> BigM:
        """The rows that hold `reach`."""
        assert self.problem.charges is not None
        own, rows = self.baseline.components, []
        if "booth" in own:
            rows += [
                (own["at_most"][key], ((booth, 1.0), (own["charge"][key], 0.0)))
                for (key, booth), most in zip(
                    own["booth"].items(), self.problem.charges.upper, strict=True
                )
                if most == np.inf
            ]
        if self.any_split:
            rows += [
                (own["cheapest_if_used"][key], ((used, 0.0), (own["excess_cost"][key], 0.0)))
                for key, used in own["used"].items()
            ]
        return rows

    def complete(self) -> str | None:
        if not self.big_m():
            return None
        return (
            f"the model's choices hold for tolls up to about {self.model.reach.value:.3g} ('reach')"
        )

    def amounts(self) -> Floats:
        charges = list(self.baseline.components["charge"].values())
        amounts = values(charges)
        amounts[amounts <= DUST * max(amounts.max(), 1)] = 0
        return np.maximum(np.clip(amounts, *bounds(charges)), 0)

    def outturn(self, edits: Edits, amounts: Floats, flows: Flows) -> Outturn:
        assert self.problem.charges is not None
        own, trip = self.baseline.components, float(self.optima.least.mean())
        revenue = amounts @ (self.problem.charges.levy @ flows.class_flow.ravel())
        return Outturn(
            edits,
            [
                Actual(own["charge"].values(), amounts, trip),
                Actual([own["revenue"]], revenue, trip * flows.trips.sum()),
            ],
        )


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    return ("milp",) if problem.scheme == "min_booths" else ("lp",)


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    choices = [("highs", "the model is linear"), ("ipopt", "it takes any smooth model")]
    return choices[:1] if problem.scheme == "min_booths" else choices


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    return FirstBestWorkspace(_references(problem, run)).model


def _references(problem: NetworkProblem, run: Run) -> References:
    refuse_if_large(problem, "use the scheme 'marginal' or 'second_best'")
    return References(problem, run)


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Design:
    assert problem.charges is not None
    run.start = warm_start(start, problem.undesigned)
    references = _references(problem, run) if model is None else model.pigou.references
    nothing = np.zeros(len(problem.charges))

    def untolled(stopped: str, **figures: Any) -> Design:
        answer = Answer(problem.charging(nothing), references.untolled, stopped=stopped)
        return references.charged_result(nothing, answer, run, **figures)

    if reason := references.unusable(origin_links(problem), run):
        return untolled(reason, objective_bound=0.0)
    work: FirstBestWorkspace = FirstBestWorkspace(references) if model is None else model.pigou
    model, edits = work.model, work.edits()
    inner = search_run(run, SPLIT_SECONDS if work.any_split and run.time_limit == inf else inf)
    before = [value for _, value in snapshot(model)]
    outcome = _choose(work, solver, inner)
    bound = {} if outcome == SOLVED else {"objective_bound": _bound(edits, solver, inner)}
    if outcome == INFEASIBLE and references.local:
        return untolled(f"{NO_TOLLS} that was found, but that optimum is only local")
    if outcome == INFEASIBLE:
        names = conflicts(model, edits, work.big_m(), run)
        answer = Answer(problem.charging(nothing), None, stopped=NO_TOLLS, conflicts=names)
        return references.charged_result(nothing, answer, run)
    if outcome != SOLVED and before == [value for _, value in snapshot(model)]:
        return untolled(outcome, **bound)

    if problem.scheme != "min_revenue" and not (edits.objective_changed or edits.structural):
        _least_revenue_among_equals(work, solver, run)
    amounts = work.amounts()

    def fault(flows: Flows) -> str | None:
        if not (edits.structural or references.reproduced_by(flows)):
            return MISSES
        return work.outturn(edits, amounts, flows).fault

    flows, wrong = references.check(
        problem.charging(amounts), run, fault, lambda: references.optimum
    )
    if edits.structural:
        run.note(f"with {edits.structural}, the tolls need not bring about the optimum")
    answer = Answer(
        problem.charging(amounts),
        flows,
        objective=work.outturn(edits, amounts, flows).objective,
        stopped=wrong if outcome == SOLVED else outcome,
        certified=OPTIMALITY if edits.structural else EQUILIBRIUM,
    )
    return references.charged_result(amounts, answer, run, **bound)


def certify(answer: Design, record: Record) -> DesignResult:
    return DesignResult(answer, record)


def _choose(work: FirstBestWorkspace, solver: Solver, run: Run) -> str:
    """Tolls for the split that the model holds, if there are any, start the search over all."""
    model = work.model
    if work.any_split:
        held = [(each, round(each.value)) for each in work.baseline.components["used"].values()]
        with amended(model, fixed=held):
            call(solver, model, search_run(run, run.seconds_left / 2))
    outcome = solve_beyond_reach(model, work.big_m(), solver, run)
    if work.any_split and outcome not in (SOLVED, INFEASIBLE) and not run.seconds_left:
        return "the search over which vehicles take which route needs a longer time limit"
    return outcome


def _bound(edits: Edits, solver: Solver, run: Run) -> float:
    """On the objective. The built-in ones are never negative."""
    known = run.bound if solver.built_in and run.bound is not None else np.nan
    return known if edits.objective_changed else float(np.fmax(known, 0))


def _least_revenue_among_equals(work: FirstBestWorkspace, solver: Solver, run: Run) -> None:
    model = work.model
    saved, duals = work.save()
    if model.component("booth") is not None:
        held = [(each, round(each.value)) for each in model.booth.values()]
    else:
        held = [(model.highest, model.highest.value)]
    with amended(model, model.revenue, fixed=held):
        outcome = call_back_end(model, solver, search_run(run))
    if outcome != SOLVED:
        run.note(f"other tolls may do as well for less revenue ({outcome})")
    work.restore((snapshot(model) if outcome == SOLVED else saved, duals))
