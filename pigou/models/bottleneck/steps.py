"""The step toll that takes most revenue, and so removes most queueing, under the optimal toll."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from pigou.data.bottleneck.slots import Slots
from pigou.data.bottleneck.steps import Step, valleys
from pigou.models.bottleneck.preferences import add_preferences, add_stretches, knots_of, utility
from pigou.models.components import Model
from pigou.models.names import offer_all_but

NAMES = "steps start end toll hours_past past inscribed nested stacked revenue net_revenue"

GROUND = 0


def build(optimal: Slots, steps: list[Step]) -> Any:
    """The steps say which stands on which, and in which stretches each starts and ends."""
    problem, model = optimal.problem, Model("step tolls")
    add_preferences(model, problem)
    add_stretches(model, optimal)
    add_steps(model, steps, problem.pricing.max_toll)
    add_places(model, optimal, steps)
    add_optimal_toll(model, optimal)
    add_stacking(model, steps)
    model.capacity = pyo.Param(initialize=problem.capacity, mutable=True, doc="Vehicles an hour.")
    model.step_cost = pyo.Param(
        initialize=problem.pricing.step_cost, mutable=True, doc="Of each step."
    )

    @model.Expression()
    def revenue(m: Any) -> Any:
        """Capacity x the sum over steps of window x the rise above the step below."""
        return m.capacity * sum(
            (m.toll[step] - (m.toll[m.below[step]] if m.below[step] != GROUND else 0))
            * (m.end[step] - m.start[step])
            for step in m.steps
        )

    @model.Objective(sense=pyo.maximize)
    def net_revenue(m: Any) -> Any:
        """Revenue - the cost of the steps."""
        return m.revenue - m.step_cost * len(m.steps)

    offer_all_but(model, NAMES)
    return model


def time_of(m: Any, step: int, end: str) -> Any:
    return m.start[step] if end == "start" else m.end[step]


def add_steps(model: Any, steps: list[Step], max_toll: float | None) -> None:
    model.steps = pyo.RangeSet(1, len(steps), doc="Numbered from each group's highest.")
    model.start = pyo.Var(model.steps, doc="When a step's window opens.")
    model.end = pyo.Var(model.steps, doc="When it closes.")
    model.toll = pyo.Var(model.steps, bounds=(0, max_toll), doc="The toll within the window.")


def add_places(model: Any, optimal: Slots, steps: list[Step]) -> None:
    """Each end of a step stays in one stretch, within which the optimal toll is concave."""
    between = valleys(optimal)
    times = zip(optimal.start.tolist(), optimal.end.tolist(), strict=True)
    model.slot = pyo.Param(
        model.stretches,
        model.ends,
        initialize=_by_end(model, times, first=0),
        mutable=True,
        doc="The time at an end of a stretch.",
    )
    model.place = pyo.Param(
        model.steps,
        model.ends,
        initialize=_by_end(model, [(each.first, each.last) for each in steps], first=1),
        doc="The stretch in which an end of a step lies.",
    )
    model.valley = pyo.Param(
        model.stretches,
        initialize=dict(enumerate(between.tolist())),
        mutable=True,
        doc="The optimal toll between a stretch and the next.",
    )

    @model.Constraint(model.steps, model.ends)
    def within_stretch(m: Any, step: int, end: str) -> Any:
        """An end of a step lies between the ends of its stretch."""
        stretch = m.place[step, end]
        return m.slot[stretch, "start"], time_of(m, step, end), m.slot[stretch, "end"]

    @model.Constraint(model.steps)
    def under_valleys(m: Any, step: int) -> Any:
        """A step's toll <= the optimal toll between any two stretches that it spans."""
        spanned = [m.valley[at] for at in range(m.place[step, "start"], m.place[step, "end"])]
        return m.toll[step] <= min(spanned, key=pyo.value) if spanned else pyo.Constraint.Skip


def _by_end(model: Any, pairs: Any, first: int) -> dict[tuple[int, str], Any]:
    return {
        (number, end): value
        for number, pair in enumerate(pairs, first)
        for end, value in zip(model.ends, pair, strict=True)
    }


def add_optimal_toll(model: Any, optimal: Slots) -> None:
    """A jump in utility makes a kink, which a variable for the hours past it takes out."""
    costs = dict(zip(model.groups, optimal.cost.tolist(), strict=True))
    model.trip_cost = pyo.Param(
        model.groups, initialize=costs, mutable=True, doc="Under the optimal toll."
    )
    jumps = [
        (step, end, *knot)
        for step, end in model.place
        for place in model.places
        for knot in knots_of(model, model.user[model.place[step, end]], place)
        if model.jump[knot].value
    ]
    model.jumps = pyo.Set(
        dimen=5, initialize=jumps, doc="Each end of a step, with its group's jumps."
    )
    model.hours_past = pyo.Var(
        model.jumps, within=pyo.NonNegativeReals, doc="By which an end of a step is past a jump."
    )

    @model.Constraint(model.jumps)
    def past(m: Any, step: int, end: str, *knot: Any) -> Any:
        """Hours past a jump in utility >= the time - the jump's."""
        return m.hours_past[step, end, *knot] >= time_of(m, step, end) - m.knot_time[knot]

    @model.Constraint(model.steps, model.ends)
    def inscribed(m: Any, step: int, end: str) -> Any:
        """At either end of its window, a step's toll <= trip cost - schedule cost."""
        group, time = m.user[m.place[step, end]], time_of(m, step, end)
        home, work = (
            utility(m, group, place, time, lambda knot: m.hours_past[step, end, *knot])
            for place in m.places
        )
        return m.toll[step] <= m.trip_cost[group] - (work - home)


def add_stacking(model: Any, steps: list[Step]) -> None:
    below = {number: each.below + 1 for number, each in enumerate(steps, start=1)}
    model.below = pyo.Param(model.steps, initialize=below, doc="The step below, or 0 for none.")
    standing: dict[int, list[tuple[int, str]]] = defaultdict(list)
    for step in sorted(below, key=lambda number: steps[number - 1]):
        standing[below[step]] += [(step, "start"), (step, "end")]
    pairs = [
        (*earlier, *later)
        for base, ends in standing.items()
        for earlier, later in pairwise(
            ends if base == GROUND else [(base, "start"), *ends, (base, "end")]
        )
        if model.place[earlier] == model.place[later]
    ]
    model.neighbours = pyo.Set(
        dimen=4, initialize=pairs, doc="An end of a step, and the next in the same stretch."
    )

    @model.Constraint(model.neighbours)
    def nested(m: Any, step: int, end: str, next_step: int, next_end: str) -> Any:
        """Steps lie side by side, within the step below them."""
        return time_of(m, step, end) <= time_of(m, next_step, next_end)

    @model.Constraint(model.steps)
    def stacked(m: Any, step: int) -> Any:
        """A step's toll >= that of the step below it."""
        if m.below[step] == GROUND:
            return pyo.Constraint.Skip
        return m.toll[step] >= m.toll[m.below[step]]
