"""Builds and solves the problems that ration by price: targets, and tradable credits."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.network.problem import NetworkProblem
from pigou.data.network.rationing import Credits
from pigou.results.network.result import Answer
from pigou.results.rationing.result import CreditResult, Rationed, RationedResult, TargetResult
from pigou.results.result import Record
from pigou.solvers.network import equilibrium
from pigou.solvers.network.start import warm_start
from pigou.solvers.rationing.least import are_pinned, lower_to_least
from pigou.solvers.rationing.prices import HOPELESS, Prices
from pigou.solvers.rationing.proofs import CAP_IT, refuted_at_once
from pigou.solvers.run import Run, Solver

Method = Callable[[Prices, Run], Answer]


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    return tuple(each for each in equilibrium.formulations(problem) if each != "conditions")


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    if model is None:
        choices = equilibrium.choose_solvers(problem, None, wants_model)
        if problem.is_additive or choices[0][0] == "paths":
            return choices
        engine = "paths", "with distributed values of time a back end needs many solves"
        return [engine, *(each for each in choices if each[0] != "paths")]
    with model.pigou.limits.as_edits():
        return equilibrium.choose_solvers(problem, model, wants_model)


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    from pigou.solvers.rationing.workspace import ModelLimits

    model = equilibrium.build(problem, formulation, run)
    model.pigou.limits = ModelLimits(model.pigou)
    return model


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Rationed:
    run.start = warm_start(start, problem)
    if model is None and solver.takes == "problem":
        from pigou.solvers.rationing.by_engine import solve_by_engine

        return find_prices(Prices(problem), solve_by_engine, run)
    from pigou.solvers.rationing.by_model import solve_model

    model = build(problem, formulations(problem)[0], run) if model is None else model
    return solve_model(model.pigou.limits, solver, run, find_prices)


def certify(answer: Rationed, record: Record) -> RationedResult:
    is_market = isinstance(answer.problem.rationing, Credits)
    return (CreditResult if is_market else TargetResult)(answer, record)


def find_prices(prices: Prices, method: Method, run: Run) -> Rationed:
    problem = prices.problem
    answer = refuted_at_once(prices) or method(prices, run)
    found = Rationed(problem, prices.amounts, answer)
    if answer.flows is None or answer.unproven:
        return found
    if not run.history[-1][1] <= run.gap:
        return replace(found, answer=replace(answer, stopped=_shortfall(prices) or answer.stopped))
    if are_pinned(prices, answer.flows):
        return found

    def settle() -> Answer | None:
        nonlocal answer
        gap = min(run.gap, 0.01 * prices.margin or np.inf)
        limit = run.max_iterations - len(run.history)
        inner = run.inner(
            run.solver, gap, start=answer.flows, options=run.options, max_iterations=limit
        )
        prices.forget()
        answer = method(prices, inner)
        for _, reached in inner.history:
            run.record(reached)
        return answer if answer.flows and inner.history[-1][1] <= gap else None

    if least := lower_to_least(prices, settle):
        return Rationed(problem, prices.amounts, least)
    stopped = "these charges hold the limits, but lower ones might, and those were not found"
    return replace(found, answer=replace(found.answer, stopped=stopped, unproven=True))


def _shortfall(prices: Prices) -> str | None:
    for charge in np.flatnonzero(prices.beyond(HOPELESS))[:1]:
        limit = prices.rationing.describe(prices.problem, prices.lead[charge])
        exempt = "; those who pay nothing may fill it alone" * (not prices.rationing.paid.all())
        return (
            f"a charge of {prices.amounts[charge]:,.0f} does not hold the limit on {limit}, "
            f"though it is not proven that none does{exempt}"
        ) + CAP_IT * (not isinstance(prices.rationing, Credits))
    return None
