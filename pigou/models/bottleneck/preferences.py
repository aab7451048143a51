"""What both continuous bottleneck models have: the groups, and their marginal utilities."""

from typing import Any

import pyomo.environ as pyo

from pigou.data.bottleneck.problem import BottleneckProblem
from pigou.data.bottleneck.slots import Slots

ENDS = ("start", "end")


def add_preferences(model: Any, problem: BottleneckProblem) -> None:
    """A marginal utility is a line, which at each of its knots jumps and bends."""
    lines = {
        (group.name, place): utility
        for group in problem.groups
        for place, utility in (("home", group.home), ("work", group.work))
    }
    knots = {
        (*key, number): knot
        for key, utility in lines.items()
        for number, knot in enumerate(utility.knots, start=1)
    }
    ideal = {group.name: group.ideal_time for group in problem.groups}
    model.groups = pyo.Set(initialize=list(ideal), doc="The groups of commuters.")
    model.places = pyo.Set(initialize=("home", "work"), doc="Where time is worth something.")
    model.ends = pyo.Set(initialize=ENDS, doc="Of a stretch or a step.")
    model.knots = pyo.Set(dimen=3, initialize=list(knots), doc="By group, place and number.")
    model.ideal_time = pyo.Param(
        model.groups, initialize=ideal, mutable=True, doc="When work becomes worth more than home."
    )
    for name, values, doc in (
        ("intercept", [each.intercept for each in lines.values()], "The line's value at time 0."),
        ("slope", [each.slope for each in lines.values()], "Its rise in an hour."),
    ):
        entries = dict(zip(lines, values, strict=True))
        model.add_component(
            name, pyo.Param(model.groups, model.places, initialize=entries, mutable=True, doc=doc)
        )
    counts = {key: len(utility.knots) for key, utility in lines.items()}
    model.knot_count = pyo.Param(
        model.groups, model.places, initialize=counts, doc="Its number of knots."
    )
    for part, (name, doc) in enumerate(
        (
            ("knot_time", "When the marginal utility changes."),
            ("jump", "Its jump at a knot."),
            ("bend", "The rise in its slope at a knot."),
        )
    ):
        by_knot = {key: knot[part] for key, knot in knots.items()}
        model.add_component(name, pyo.Param(model.knots, initialize=by_knot, mutable=True, doc=doc))


def add_demand(model: Any, problem: BottleneckProblem) -> None:
    demand = {each.name: each.demand for each in problem.groups}
    model.capacity = pyo.Param(mutable=True, initialize=problem.capacity, doc="Vehicles an hour.")
    model.demand = pyo.Param(model.groups, mutable=True, initialize=demand, doc="Commuters.")


def add_stretches(m: Any, block: Any, slots: Slots) -> None:
    """The order in which the groups travel."""
    block.stretches = pyo.RangeSet(
        0, len(slots.group) - 1, doc="Runs of slots that one group uses, in order of time."
    )
    users = {at: slots.problem.groups[group].name for at, group in enumerate(slots.group)}
    block.user = pyo.Param(
        block.stretches, initialize=users, within=m.groups, doc="The group in a stretch."
    )


def knots_of(m: Any, group: str, place: str) -> list[tuple[str, str, int]]:
    return [(group, place, 1 + number) for number in range(m.knot_count[group, place])]


def hours_after(time: Any, knot_time: Any) -> Any:
    return (time - knot_time + abs(time - knot_time)) / 2


def utility(m: Any, group: str, place: str, time: Any, past: Any = None) -> Any:
    """The integral of a marginal utility from the ideal time to this one.

    `past(knot)` may stand for the hours past a jump, which have a kink.
    """
    ideal, slope = m.ideal_time[group], m.slope[group, place]
    total = (m.intercept[group, place] + slope * ideal) * (time - ideal)
    if slope.value:
        total += slope / 2 * (time - ideal) ** 2
    for knot in knots_of(m, group, place):
        now = hours_after(time, m.knot_time[knot])
        then = ideal - m.knot_time[knot] if ideal.value > m.knot_time[knot].value else 0
        if m.jump[knot].value:
            total += m.jump[knot] * ((past(knot) if past else now) - then)
        if m.bend[knot].value:
            total += m.bend[knot] / 2 * (now**2 - then**2)
    return total


def utility_area(m: Any, group: str, place: str, time: Any) -> Any:
    """An antiderivative of `utility`."""
    ideal, slope = m.ideal_time[group], m.slope[group, place]
    total = (m.intercept[group, place] + slope * ideal) / 2 * (time - ideal) ** 2
    if slope.value:
        total += slope / 6 * (time - ideal) ** 3
    for knot in knots_of(m, group, place):
        now = hours_after(time, m.knot_time[knot])
        then = ideal - m.knot_time[knot] if ideal.value > m.knot_time[knot].value else 0
        if m.jump[knot].value:
            total += m.jump[knot] * (now**2 / 2 - then * (time - ideal))
        if m.bend[knot].value:
            total += m.bend[knot] / 2 * (now**3 / 3 - then**2 * (time - ideal))
    return total
