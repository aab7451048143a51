"""Builds and solves a bottleneck without a toll, or under the optimal time-varying one."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from pigou.data.bottleneck.problem import BottleneckProblem
from pigou.data.bottleneck.slots import Slots
from pigou.results.bottleneck.result import Answer, BottleneckResult
from pigou.results.outcome import Outcome
from pigou.results.result import Record
from pigou.solvers.bottleneck.references import references
from pigou.solvers.run import OutOfTimeError, Run, Solver

STEP_KEYS = ("step_cost", "clock_interval", "coin", "shortest_step")


def formulations(problem: BottleneckProblem) -> tuple[str, ...]:
    return ("stretches",)


def choose_solvers(
    problem: BottleneckProblem, model: Any, wants_model: bool
) -> list[tuple[str, str]]:
    if not wants_model:
        return [
            ("first-order", "there is nothing to design"),
            ("ipopt", "it solves the same conditions"),
        ]
    choices = [("ipopt", "it solves the Pyomo model with any edits")]
    if model is None or not model.pigou.edits().description:
        choices.append(("first-order", "it finds the order of the groups afresh"))
    return choices


def build(problem: BottleneckProblem, formulation: str, run: Run) -> Any:
    from pigou.solvers.bottleneck.queue_workspace import QueueWorkspace

    return QueueWorkspace(
        _modelled(_equilibria(problem, run.inner("order of groups", run.gap)))
    ).model


def solve(problem: BottleneckProblem, model: Any, solver: Solver, run: Run, start: Any) -> Answer:
    if problem.scheme == "marginal":
        for key in (key for key in STEP_KEYS if getattr(problem.pricing, key)):
            run.note(f"'pricing.{key}' is not used: it applies only to the scheme 'steps'")
        if problem.pricing.objective != "revenue":
            run.note("'pricing.objective' is not used: it applies only to the scheme 'steps'")
    if solver.takes == "problem":
        answer = _equilibria(problem, run)
        if model is not None and model.pigou.fits(_modelled(answer)):
            model.pigou.load(_modelled(answer))
        return answer

    from pigou.solvers.backends.deadline import in_time
    from pigou.solvers.bottleneck.queue_workspace import QueueWorkspace

    answer = _equilibria(problem, run.inner("order of groups", run.gap))
    known = _modelled(answer)
    if model is None and run.seconds_left:
        with suppress(OutOfTimeError):
            model = in_time(lambda: QueueWorkspace(known).model, run)
    if model is None:
        return replace(answer, outcome=Outcome.short(run.limit_reached))
    slots, outcome = model.pigou.solve(solver, run, known)
    own = replace(slots, cap=problem.pricing.cap)
    answer = replace(answer, own=own, outcome=outcome)
    if (edits := model.pigou.edits()).objective_changed or edits.structural:
        answer = replace(answer, objective=edits.objective(exception=False))
    # The paper's convention is certified by its untolled slots.
    return (
        replace(answer, untolled=slots)
        if problem.convention == "paper" and not edits.structural
        else answer
    )


def certify(answer: Answer, record: Record) -> BottleneckResult:
    return BottleneckResult(answer, record)


def _equilibria(problem: BottleneckProblem, run: Run) -> Answer:
    known = references(problem, run)
    return Answer(*known, own=known.under(run, problem.pricing.cap))


def _modelled(answer: Answer) -> Slots:
    return answer.untolled if answer.own.problem.convention == "paper" else answer.own
