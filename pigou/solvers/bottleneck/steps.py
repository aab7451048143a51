"""Builds and solves a bottleneck's step tolls."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.bottleneck.problem import NO_TOLL, BottleneckProblem, Slots, Timetable
from pigou.data.bottleneck.steps import joined, net_revenue
from pigou.data.errors import SolverError
from pigou.results.bottleneck import certificate
from pigou.results.bottleneck.result import Answer, BottleneckResult
from pigou.results.result import Record
from pigou.solvers.backends.complementarity import WARM
from pigou.solvers.backends.values import assign, restore, snapshot
from pigou.solvers.bottleneck.auction import equilibrium
from pigou.solvers.bottleneck.levels import best_steps
from pigou.solvers.bottleneck.queue import reference_slots
from pigou.solvers.bottleneck.workspace import StepWorkspace
from pigou.solvers.run import INFEASIBLE, SOLVED, BackEnd, Run, Solver

# Grids of levels for a model's starting point, and further starts for an edited model.
START_ROUNDS, RANDOM_STARTS = 2, 5
# Hours. A window that ends this near a boundary ends on it.
TOUCHING = 1e-6
SCENARIOS = {(False, False): "I", (True, False): "II", (False, True): "III", (True, True): "IV"}


def formulations(problem: BottleneckProblem) -> tuple[str, ...]:
    return ("milp",) if problem.pricing.on_the_clock else ("nlp", "milp")


def choose_solvers(
    problem: BottleneckProblem, model: Any, wants_model: bool
) -> list[tuple[str, str]]:
    if problem.pricing.on_the_clock or (model is not None and model.pigou.steps is None):
        return [("highs", "the steps are whole choices")]
    return [("ipopt", "it solves the Pyomo model with any edits")]


def build(problem: BottleneckProblem, formulation: str, run: Run) -> Any:
    untolled, optimal = reference_slots(problem, run.inner("equilibrium", run.gap))
    steps = None if formulation == "milp" else best_steps(optimal, START_ROUNDS, run)
    return StepWorkspace(untolled, optimal, steps).model


def solve(problem: BottleneckProblem, model: Any, solver: Solver, run: Run, start: Any) -> Answer:
    pricing = problem.pricing
    if model is None and solver.takes == "model":
        model = build(problem, formulations(problem)[0], run)
    if solver.takes == "model":
        answer, timetable = _by_model(model.pigou, solver.function, run)
    else:
        untolled, optimal = reference_slots(problem, run.inner("equilibrium", run.gap))
        run.start = optimal
        timetable = solver.function(problem, run)
        if not isinstance(timetable, Timetable):
            raise SolverError(
                f"{solver.name} returned {type(timetable).__name__}, not pigou.Timetable"
            )
        answer = Answer(untolled, optimal, untolled, stopped=run.unproven)
    own = replace(answer.untolled, timetable=timetable)
    inner = run.inner("equilibrium", run.gap, time_limit=np.inf)
    if problem.convention != "paper" and certificate.certify(own).gap > min(run.gap, 1e-9):
        own = equilibrium(problem, inner, True, timetable, answer.untolled.cost)
    run.record(certificate.certify_under(own, answer.untolled).gap)
    if not problem.values_queues_alike:
        run.notes.append(
            "the groups value queueing differently, so the steps change who travels when, and "
            "the queue cost removed is not the revenue"
        )
    count = _count(timetable)
    figures = {"steps": count, "scenario": _scenario(answer.optimal, timetable), **answer.figures}
    objective = problem.capacity * float(np.diff(timetable.times) @ timetable.tolls)
    objective = (
        objective - pricing.step_cost * count if answer.objective is None else answer.objective
    )
    return replace(answer, own=own, objective=objective, figures=figures)


def certify(answer: Answer, record: Record) -> BottleneckResult:
    return BottleneckResult(answer, record)


def _by_model(work: Any, back_end: BackEnd, run: Run) -> tuple[Answer, Timetable]:
    edits, answer = work.edits(), Answer(work.untolled, work.optimal, work.untolled)
    if work.steps is None and not work.problem.pricing.clock_interval:
        run.notes.append("'pricing.clock_interval' is taken as 5 minutes")
    if work.steps == []:
        return answer, NO_TOLL
    warm = {**WARM, "mu_init": 1e-3} if work.steps and run.solver == "ipopt" else {}
    first = run.inner(run.solver, run.gap, options={**warm, **run.options})
    outcome = back_end(work.model, first)
    if work.steps and edits.description:
        outcome = _from_more_starts(work, edits.objective, outcome, back_end, run)
    if outcome == INFEASIBLE:
        none = "no steps satisfy the model's constraints"
        return replace(answer, feasible=False, stopped=none), NO_TOLL
    objective, stopped = pyo.value(edits.objective), None if outcome == SOLVED else outcome
    figures = {"objective_bound": first.bound} if stopped and first.bound is not None else {}
    if work.steps and not (stopped or edits.description):
        on_grid = net_revenue(work.optimal, work.steps)
        if objective < on_grid - 1e-7 * abs(on_grid):
            stopped = f"a search over a grid of tolls did better, with {on_grid:,.2f}"
    return replace(
        answer, objective=objective, stopped=stopped, figures=figures
    ), work.read_timetable()


def _from_more_starts(work: Any, objective: Any, outcome: str, back_end: BackEnd, run: Run) -> str:
    """An edit can move the optimum far from the unedited one."""
    model, random = work.model, np.random.default_rng(0)
    found = [(outcome, int(objective.sense) * pyo.value(objective), snapshot(model))]
    for _ in range(RANDOM_STARTS):
        if run.limit_reached:
            break
        lower = random.uniform(0.2, 1.2)
        for at, step in enumerate(work.steps, start=1):
            assign(model.toll[at], step.toll * lower)
            for variable in (model.start[at], model.end[at]):
                assign(variable, random.uniform(variable.lb, variable.ub))
        found.append(
            (back_end(model, run), int(objective.sense) * pyo.value(objective), snapshot(model))
        )
    outcome, _, best = min(found, key=lambda each: (each[0] != SOLVED, each[1]))
    restore(best)
    run.notes.append(f"the edited model's optimum is local: the best from {len(found)} starts")
    return outcome


def _count(timetable: Timetable) -> int:
    """The fewest stacked rectangles that make up the timetable."""
    count, standing = 0, [0.0]
    for toll in timetable.tolls:
        while standing[-1] > toll + 1e-7:
            standing.pop()
        if toll > standing[-1] + 1e-7:
            count += 1
            standing.append(toll)
    return count


def _scenario(optimal: Slots, timetable: Timetable) -> str | None:
    """Li, Lam and Wong's name for whether each of two groups' steps reaches their boundary."""
    pricing = optimal.problem.pricing
    if len(optimal.group) != 2 or not pricing.per_group or pricing.on_the_clock:
        return None
    if not joined(optimal)[1]:
        return "I"
    before, after = timetable.at(optimal.end[0] + np.array([-TOUCHING, TOUCHING])) > 0
    return SCENARIOS[bool(before), bool(after)]
