"""Builds and solves a bottleneck without a toll, or under the optimal time-varying one."""

from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.bottleneck.peak import check_positive
from pigou.data.bottleneck.problem import BottleneckProblem, Slots
from pigou.data.bottleneck.steps import joined
from pigou.data.errors import EditError
from pigou.results.bottleneck import certificate
from pigou.results.bottleneck.result import Answer, BottleneckResult
from pigou.results.result import Record
from pigou.solvers.bottleneck.auction import equilibrium
from pigou.solvers.run import INFEASIBLE, SOLVED, Run, Solver


def reference_slots(problem: BottleneckProblem, run: Run) -> tuple[Slots, Slots]:
    """The equilibria without a toll and under the optimal one."""
    untolled = equilibrium(problem, run, queueing=True)
    source = problem.scenario.source if problem.scenario else "the model"
    for stretch, group in enumerate(untolled.group):
        first = untolled.trips(stretch, untolled.start[stretch])[1]
        last = untolled.trips(stretch, untolled.end[stretch])[0]
        check_positive(problem.groups[group], float(first), float(last), source)
    if problem.values_queues_alike:
        return untolled, replace(untolled, queueing=False)
    return untolled, equilibrium(problem, run, queueing=False, cost=untolled.cost)


def formulations(problem: BottleneckProblem) -> tuple[str, ...]:
    return ("stretches",)


def choose_solvers(
    problem: BottleneckProblem, model: Any, wants_model: bool
) -> list[tuple[str, str]]:
    if wants_model:
        return [("ipopt", "it solves the Pyomo model with any edits")]
    return [("first-order", "there is nothing to design")]


def build(problem: BottleneckProblem, formulation: str, run: Run) -> Any:
    from pigou.solvers.bottleneck.workspace import QueueWorkspace

    untolled, optimal = reference_slots(problem, run.inner("order of groups", run.gap))
    by_toll = problem.scheme == "marginal" and problem.convention != "paper"
    return QueueWorkspace(optimal if by_toll else untolled).model


def solve(problem: BottleneckProblem, model: Any, solver: Solver, run: Run, start: Any) -> Answer:
    by_model = solver.takes == "model"
    untolled, optimal = reference_slots(
        problem, run.inner("order of groups", run.gap) if by_model else run
    )
    answer = Answer(untolled, optimal, optimal if problem.scheme == "marginal" else untolled)
    if by_model:
        work = (build(problem, "", run) if model is None else model).pigou
        known = untolled if work.slots.queueing else optimal
        same = np.array_equal(known.group, work.slots.group) and joined(known) == joined(work.slots)
        outcome = solver.function(work.model, run)
        slots = work.read_slots()
        run.record(gap := certificate.certify(slots).gap)
        if gap > run.gap and not same:
            raise EditError(
                "the edited parameters change the order in which the groups travel; "
                "change the problem and build again"
            )
        if outcome == INFEASIBLE:
            answer = replace(
                answer, feasible=False, stopped="the equilibrium breaks the model's constraints"
            )
        else:
            answer = replace(
                answer,
                untolled=slots if slots.queueing else untolled,
                own=replace(slots, queueing=problem.scheme == "none"),
                stopped=None if outcome == SOLVED else outcome,
            )
    return answer


def certify(answer: Answer, record: Record) -> BottleneckResult:
    return BottleneckResult(answer, record)
