"""Step tolls that an operator could post: on clock times, in whole coins, and not too short.

A step is a run of periods that a level covers. Each period pays the highest level that covers it.
"""

from collections import defaultdict
from math import ceil
from typing import Any

import pyomo.environ as pyo

from pigou.data.bottleneck.periods import ceilings, period_times, toll_levels
from pigou.data.bottleneck.slots import Slots
from pigou.models.components import Model
from pigou.models.names import offer_all_but

NAMES = (
    "periods levels time amount allowed covers begins pays toll step_begins pays_if_covered "
    "pays_the_highest pays_once toll_paid step_count few_steps revenue net_revenue span changes "
    "spans_meet change_marked short_ends_are_free few_changes within_spans"
)


def build(optimal: Slots) -> Any:
    problem, pricing = optimal.problem, optimal.problem.pricing
    model = Model("step tolls on the clock")
    add_periods(model, optimal)
    add_tolls(model)
    add_step_count(model, problem.steps_in_all)
    if (shortest := ceil((pricing.shortest_step or 0) / model.interval.value - 1e-9)) > 1:
        add_shortest_step(model, shortest)
    model.capacity = pyo.Param(initialize=problem.capacity, mutable=True, doc="Vehicles an hour.")
    model.step_cost = pyo.Param(initialize=pricing.step_cost, mutable=True, doc="Of each step.")

    @model.Expression()
    def revenue(m: Any) -> Any:
        """Capacity x the length of a period x the sum of the tolls."""
        return m.capacity * m.interval * sum(m.toll.values())

    @model.Objective(sense=pyo.maximize)
    def net_revenue(m: Any) -> Any:
        """Revenue - the cost of the steps."""
        return m.revenue - m.step_cost * m.step_count

    offer_all_but(model, NAMES)
    return model


def add_periods(model: Any, optimal: Slots) -> None:
    times = period_times(optimal)
    ceiling = ceilings(optimal, times)
    amounts = toll_levels(ceiling, optimal.problem.pricing.coin)[0]
    model.periods = pyo.RangeSet(0, len(ceiling) - 1, doc="Clock intervals, in order of time.")
    model.levels = pyo.Set(initialize=range(len(amounts)), doc="The tolls to choose from.")
    model.interval = pyo.Param(
        initialize=float(times[1] - times[0]), mutable=True, doc="A period's hours."
    )
    for name, index, values, doc in (
        ("time", model.periods, times[:-1], "When a period starts."),
        ("ceiling", model.periods, ceiling, "The highest toll that a period can bear throughout."),
        ("amount", model.levels, amounts, "A level's toll."),
    ):
        entries = dict(zip(index, values.tolist(), strict=True))
        model.add_component(name, pyo.Param(index, initialize=entries, doc=doc))
    model.allowed = pyo.Set(
        dimen=2,
        initialize=[
            (level, period)
            for level in model.levels
            for period in model.periods
            if model.amount[level] <= model.ceiling[period]
        ],
        doc="Each level, with the periods that can bear it.",
    )


def covers(m: Any, level: int, period: int) -> Any:
    return m.covers[level, period] if (level, period) in m.allowed else 0


def add_tolls(model: Any) -> None:
    model.covers = pyo.Var(
        model.allowed, within=pyo.Binary, initialize=0, doc="Whether a level covers a period."
    )
    model.pays = pyo.Var(
        model.allowed, within=pyo.UnitInterval, initialize=0, doc="Whether a period pays a level."
    )
    model.toll = pyo.Var(
        model.periods, within=pyo.NonNegativeReals, initialize=0, doc="The toll in a period."
    )
    levels = defaultdict(list)
    for level, period in model.allowed:
        levels[period].append(level)

    @model.Constraint(model.allowed)
    def pays_if_covered(m: Any, level: int, period: int) -> Any:
        """A period pays a level only if that level covers it."""
        return m.pays[level, period] <= m.covers[level, period]

    @model.Constraint(model.allowed)
    def pays_the_highest(m: Any, level: int, period: int) -> Any:
        """A period's toll >= any level that covers it."""
        return m.toll[period] >= m.amount[level] * m.covers[level, period]

    @model.Constraint(model.periods)
    def pays_once(m: Any, period: int) -> Any:
        """A period pays at most one level."""
        paid = [m.pays[level, period] for level in levels[period]]
        return sum(paid) <= 1 if paid else pyo.Constraint.Skip

    @model.Constraint(model.periods)
    def toll_paid(m: Any, period: int) -> Any:
        """A period's toll = the level that it pays."""
        return m.toll[period] == sum(m.amount[at] * m.pays[at, period] for at in levels[period])


def add_step_count(model: Any, most: int) -> None:
    model.most_steps = pyo.Param(initialize=most, mutable=True, doc="The steps allowed, in all.")
    model.begins = pyo.Var(
        model.allowed, within=pyo.UnitInterval, initialize=0, doc="Whether a step begins here."
    )

    @model.Constraint(model.allowed)
    def step_begins(m: Any, level: int, period: int) -> Any:
        """A step begins where a level covers a period but not the one before."""
        return m.begins[level, period] >= covers(m, level, period) - covers(m, level, period - 1)

    @model.Expression()
    def step_count(m: Any) -> Any:
        """The number of steps that begin."""
        return sum(m.begins.values())

    @model.Constraint()
    def few_steps(m: Any) -> Any:
        """The number of steps <= the most allowed."""
        return m.step_count <= m.most_steps if m.allowed else pyo.Constraint.Skip


def add_shortest_step(model: Any, shortest: int) -> None:
    """The periods are cut into spans of one toll each. The untolled first and last may be short."""
    count, lowest = len(model.periods), {}
    for first in model.periods:
        least = model.ceiling[first]
        for stop in range(first + 1, count + 1):
            least = min(least, model.ceiling[stop - 1])
            if stop - first >= shortest or first == 0 or stop == count:
                lowest[first, stop] = least * (stop - first >= shortest)
    model.shortest = pyo.Param(initialize=shortest, doc="The fewest periods between two changes.")
    model.moments = pyo.RangeSet(0, count, doc="The start of each period, and the end of the last.")
    model.spans = pyo.Set(dimen=2, initialize=list(lowest), doc="From one moment to another.")
    model.span_ceiling = pyo.Param(
        model.spans, initialize=lowest, doc="The highest toll that a span can bear throughout."
    )
    model.span = pyo.Var(
        model.spans,
        within=pyo.Binary,
        initialize=lambda _, *span: int(span == (0, count)),
        doc="Whether a span is used.",
    )
    model.changes = pyo.Var(
        model.moments,
        within=pyo.Binary,
        initialize=lambda _, moment: int(moment in (0, count)),
        doc="Whether the toll may change at a moment.",
    )
    meeting = defaultdict(list)
    for first, stop in model.spans:
        meeting[first, "after"].append((first, stop))
        meeting[stop, "before"].append((first, stop))
    short = [(first, stop) for first, stop in model.spans if stop - first < model.shortest.value]

    @model.Constraint(model.moments, ("before", "after"))
    def spans_meet(m: Any, moment: int, side: str) -> Any:
        """A span ends, and another starts, at each change and at no other time."""
        spans = [m.span[each] for each in meeting[moment, side]]
        return m.changes[moment] == (sum(spans) if spans else 1)

    @model.Constraint(model.allowed, (-1, 1))
    def change_marked(m: Any, level: int, period: int, side: int) -> Any:
        """There is a change wherever a level's cover begins or ends."""
        here, beside = covers(m, level, period), covers(m, level, period + side)
        return m.changes[period + (side > 0)] >= here - beside

    @model.Constraint(model.periods)
    def short_ends_are_free(m: Any, period: int) -> Any:
        """A first or last span that is too short has no toll."""
        own = [m.span[first, stop] for first, stop in short if first <= period < stop]
        return m.toll[period] <= m.ceiling[period] * (1 - sum(own)) if own else pyo.Constraint.Skip

    @model.Constraint()
    def few_changes(m: Any) -> Any:
        """Each step makes two changes at most. This holds anyway, and tightens the relaxation."""
        return sum(m.changes.values()) <= 2 * m.most_steps + 2

    @model.Constraint()
    def within_spans(m: Any) -> Any:
        """The tolls sum to no more than the spans can bear. This too only tightens."""
        room = sum(m.span_ceiling[a, b] * (b - a) * m.span[a, b] for a, b in m.spans)
        return sum(m.toll.values()) <= room
