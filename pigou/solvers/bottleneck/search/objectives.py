"""The best steps for each of the objectives, without edits."""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.bottleneck.problem import OBJECTIVES, WELFARE_WEIGHT, BottleneckProblem, Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.data.bottleneck.steps import as_design
from pigou.routing.compiled import watching_compilation
from pigou.solvers.bottleneck.extremes import NOTHING, extremes
from pigou.solvers.bottleneck.levels import EXACT_ROUNDS, START_ROUNDS, best_steps
from pigou.solvers.bottleneck.references import References, references
from pigou.solvers.bottleneck.search.estimates import Estimator, Figures
from pigou.solvers.bottleneck.search.evolution import Found, evolve
from pigou.solvers.bottleneck.search.space import Space
from pigou.solvers.run import Run

QUICK, THOROUGH = 0.2, 1.0
# With more groups an estimate takes longer, and fewer are made.
MANY_GROUPS = 12


def differential_evolution(problem: BottleneckProblem, run: Run) -> Timetable:
    known = references(problem, run.inner("equilibrium", run.gap))
    design = firmed(known, best_designs(known, run, THOROUGH)[0], run)
    run.unproven = run.limit_reached
    return Timetable.of_steps(design)


def best_designs(known: References, run: Run, effort: float) -> list[Floats]:
    """Distinct designs with one number of steps, the best first, that are nearly as good."""
    problem = known.optimal.problem
    pricing, effort = problem.pricing, scaled(effort, problem)
    if problem.revenue_is_best and not pricing.on_the_clock:
        return [as_design(best_steps(known.optimal, EXACT_ROUNDS // 2, run))]
    most = problem.steps_in_all
    if not pricing.step_cost:
        return _promising(_search(known, most, run, effort))

    tried = {0: [Found(0.0, np.zeros((0, 3)), np.zeros(0))]}

    def net(count: int) -> float:
        if count not in tried:
            tried[count] = _search(known, count, run, effort)
        return tried[count][0].merit * known.stake - pricing.step_cost * count

    count = max(len(_inscribed(known, most, pricing.step_cost, run)[0]), 1)
    for way in (1, -1):
        while 0 <= count + way <= most and net(count) < net(count + way) and not run.limit_reached:
            count += way
    return _promising(tried[max(tried, key=net)])


def scaled(effort: float, problem: BottleneckProblem) -> float:
    return effort * min(1, MANY_GROUPS / len(problem.groups))


def _promising(found: list[Found]) -> list[Floats]:
    return [each.design for each in found if each.is_near(found[0])]


def under(known: References, design: Floats, run: Run) -> Slots:
    """The equilibrium under a design, from an estimate of its trip costs."""
    with compiling(run):
        nodes = Space(known, np.zeros(0, dtype=int)).nodes
        cost = Estimator(known.untolled, nodes)(design[None]).trip_cost[0]
    near = replace(known.untolled, cost=cost) if np.isfinite(cost).all() else None
    return known.under(run.inner("equilibrium", run.gap), 0.0, Timetable.of_steps(design), near)


def firmed(known: References, design: Floats, run: Run) -> Floats:
    """With each toll raised by the least queue that those who pay it may meet, unless that loses.

    A window that some groups fill exactly has equilibria with longer and shorter queues. The
    highest toll that they will pay leaves only the best of those.
    """
    problem, timetable = known.optimal.problem, Timetable.of_steps(design)
    if problem.inscribed or not (len(timetable.tolls) and run.seconds_left):
        return design
    cheapest, dearest = extremes(under(known, design, run), run)
    hours = problem.demand.sum() / problem.capacity
    marks = np.unique([*dearest.start, *dearest.end, *timetable.times])
    real = np.diff(marks) > NOTHING * hours
    ends = np.array([marks[:-1][real], marks[1:][real]])
    stretch = dearest.stretch_at(middle := ends.mean(axis=0))
    user = dearest.group[stretch]
    ceiling = np.min(dearest.cost[user] - problem.net_utility.area(user, ends), axis=0)
    pays = (design[:, :1] < middle) & (middle < design[:, 1:2])
    pays &= np.cumsum(pays, axis=0) == 1
    tolls = np.min(np.where(pays, ceiling * (stretch >= 0), np.inf), axis=1)
    rises = np.isfinite(tolls) & (tolls > design[:, 2] + NOTHING * dearest.cost.mean())
    if not rises.any():
        return design
    raised = np.column_stack([design[:, :2], np.where(rises, tolls, design[:, 2])])
    raised = Space(known, np.zeros(len(design), dtype=int)).allowed(raised[None])[0][0]
    slots = known.under(run.inner("equilibrium", run.gap), 0.0, Timetable.of_steps(raised), dearest)
    name = OBJECTIVES[problem.pricing.objective]
    loss = known.figures(cheapest)[name] - known.figures(slots)[name]
    return raised if loss <= NOTHING * known.stake else design


def compiling(run: Run) -> AbstractContextManager[None]:
    return watching_compilation(run.announce, run.discount)


def seeds(space: Space, run: Run) -> list[Floats]:
    return [space.made_up(each) for each in _inscribed(space.known, len(space.region), 0.0, run)]


def _inscribed(known: References, count: int, step_cost: float, run: Run) -> list[Floats]:
    """The steps of most revenue under the optimal toll, and under the cost of the queue."""
    untolled, optimal = known.with_pricing(steps=count, per_group=False, step_cost=step_cost)
    curves = [optimal] if optimal.problem.values_queues_alike else [optimal, untolled]
    return [
        as_design(best_steps(each, START_ROUNDS, run.inner("levels", run.gap))) for each in curves
    ]


def _search(known: References, count: int, run: Run, effort: float) -> list[Found]:
    space, untolled = Space(known, np.zeros(count, dtype=int)), known.untolled
    problem, starts = space.problem, seeds(space, run)
    if problem.inscribed:
        unit = problem.capacity / known.stake
        return evolve(space, lambda _, area, __: unit * area, starts, run, effort)
    with compiling(run):
        estimate = Estimator(untolled, space.nodes)
        return evolve(
            space,
            lambda designs, *_: _gain(untolled, estimate(designs)) / known.stake,
            starts,
            run,
            effort,
        )


def _gain(untolled: Slots, figures: Figures) -> Floats:
    problem = untolled.problem
    gain = (untolled.cost - figures.trip_cost) @ problem.demand + figures.revenue
    if problem.pricing.objective == "queue":
        return (1 + WELFARE_WEIGHT) * gain + figures.schedule_cost - untolled.totals[0].sum()
    return gain
