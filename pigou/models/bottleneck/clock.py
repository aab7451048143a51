"""Step tolls that an operator could post: on clock times, in whole coins, and not too short.

A step is a run of periods that a level covers. Each period pays the highest level that covers it.
"""

from math import ceil
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.bottleneck.problem import Slots
from pigou.data.bottleneck.steps import joined
from pigou.data.errors import SolverError

DEFAULT_INTERVAL = 1 / 12
MOST_PERIODS = 1000
# Up to this many, every whole number of coins is a level, which leaves edits more to choose from.
FEW_LEVELS = 60


def period_times(optimal: Slots) -> Floats:
    interval = optimal.problem.pricing.clock_interval or DEFAULT_INTERVAL
    first, last = np.floor(optimal.start[0] / interval), np.ceil(optimal.end[-1] / interval)
    if last - first > MOST_PERIODS:
        raise SolverError(
            f"the peak has {last - first:,.0f} clock intervals, and the limit is {MOST_PERIODS:,}; "
            "raise 'pricing.clock_interval'"
        )
    return interval * np.arange(first, last + 1)


def ceilings(optimal: Slots, times: Floats) -> Floats:
    """The highest toll that each period can bear throughout."""
    pricing = optimal.problem.pricing
    ceiling = np.minimum(optimal.spare_at(times[:-1]), optimal.spare_at(times[1:]))
    touching = [*joined(optimal), False]
    for stretch, ends in enumerate(zip(optimal.start, optimal.end, strict=True)):
        for side, time in enumerate(ends):
            own = (times[:-1] < time) & (time < times[1:])
            toll = optimal.spare(stretch, time) * touching[stretch + side]
            ceiling[own] = np.minimum(ceiling[own], max(toll, 0))
    ceiling = np.minimum(ceiling, pricing.max_toll or np.inf)
    return pricing.coin * np.floor(ceiling / pricing.coin + 1e-9) if pricing.coin else ceiling


def build(optimal: Slots) -> Any:
    problem, pricing, times = optimal.problem, optimal.problem.pricing, period_times(optimal)
    ceiling, interval = ceilings(optimal, times), float(times[1] - times[0])
    levels = np.unique(ceiling[ceiling > 1e-9])
    if pricing.coin and ceiling.max() <= FEW_LEVELS * pricing.coin:
        levels = pricing.coin * np.arange(1, round(ceiling.max() / pricing.coin) + 1)
    allowed = np.argwhere(levels[:, None] <= ceiling).tolist()

    model = pyo.ConcreteModel("step tolls on the clock")
    model.periods, model.levels = (
        pyo.RangeSet(0, len(ceiling) - 1),
        pyo.Set(initialize=range(len(levels))),
    )
    model.time = pyo.Param(model.periods, initialize=dict(enumerate(times[:-1].tolist())))
    model.amount = pyo.Param(model.levels, initialize=dict(enumerate(levels.tolist())))
    model.allowed = pyo.Set(dimen=2, initialize=[tuple(each) for each in allowed])
    model.covers = pyo.Var(model.allowed, within=pyo.Binary, initialize=0)
    model.begins = pyo.Var(model.allowed, within=pyo.UnitInterval, initialize=0)
    model.pays = pyo.Var(model.allowed, within=pyo.UnitInterval, initialize=0)
    model.toll = pyo.Var(model.periods, within=pyo.NonNegativeReals, initialize=0)

    def covers(level: int, period: int) -> Any:
        return model.covers[level, period] if (level, period) in model.allowed else 0

    def own_levels(period: int) -> list[int]:
        return [level for level in model.levels if (level, period) in model.allowed]

    @model.Constraint(model.allowed)
    def step_begins(m: Any, level: int, period: int) -> Any:
        """A step begins where a level covers a period but not the one before."""
        return m.begins[level, period] >= covers(level, period) - covers(level, period - 1)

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
        own = own_levels(period)
        return sum(m.pays[level, period] for level in own) <= 1 if own else pyo.Constraint.Skip

    @model.Constraint(model.periods)
    def toll_paid(m: Any, period: int) -> Any:
        """A period's toll = the level that it pays."""
        return m.toll[period] == sum(m.amount[at] * m.pays[at, period] for at in own_levels(period))

    model.step_count = pyo.Expression(expr=sum(model.begins.values()))
    most = pricing.most_steps * (len(problem.groups) if pricing.per_group else 1)
    if allowed:
        model.few_steps = pyo.Constraint(expr=model.step_count <= most)
    if (shortest := ceil((pricing.shortest_step or 0) / interval - 1e-9)) > 1:
        add_shortest_step(model, covers, ceiling, shortest, most)

    model.revenue = pyo.Expression(expr=problem.capacity * interval * sum(model.toll.values()))
    net = model.revenue - pricing.step_cost * model.step_count
    model.net_revenue = pyo.Objective(expr=net, sense=pyo.maximize)
    return model


def add_shortest_step(model: Any, covers: Any, ceiling: Floats, shortest: int, most: int) -> None:
    """The periods are cut into spans of one toll each. The untolled first and last may be short."""
    count = len(ceiling)
    lowest = {
        (first, stop): float(ceiling[first:stop].min()) * (stop - first >= shortest)
        for first in range(count)
        for stop in range(first + 1, count + 1)
        if stop - first >= shortest or first == 0 or stop == count
    }
    model.span = pyo.Var(list(lowest), within=pyo.Binary, initialize=0)
    model.span[0, count].value = 1
    leaving: list[list[Any]] = [[] for _ in range(count + 1)]
    entering: list[list[Any]] = [[] for _ in range(count + 1)]
    for (first, stop), span in model.span.items():
        leaving[first].append(span)
        entering[stop].append(span)
    model.changes = pyo.Var(range(count + 1), within=pyo.Binary, initialize=0)
    model.changes[0].value = model.changes[count].value = 1

    @model.Constraint(range(count + 1), ("before", "after"))
    def spans_meet(m: Any, time: int, side: str) -> Any:
        """A span ends, and another starts, at each change and at no other time."""
        spans = (entering if side == "before" else leaving)[time]
        return m.changes[time] == (sum(spans) if spans else 1)

    @model.Constraint(model.allowed, (-1, 1))
    def change_marked(m: Any, level: int, period: int, side: int) -> Any:
        """There is a change wherever a level's cover begins or ends."""
        return m.changes[period + (side > 0)] >= covers(level, period) - covers(
            level, period + side
        )

    @model.Constraint(model.periods)
    def short_ends_are_free(m: Any, period: int) -> Any:
        """A first or last span that is too short has no toll."""
        short = [key for key in lowest if key[1] - key[0] < shortest and key[0] <= period < key[1]]
        if not short:
            return pyo.Constraint.Skip
        return m.toll[period] <= float(ceiling[period]) * (1 - sum(m.span[key] for key in short))

    # These two hold anyway, and make the relaxation tight.
    model.few_changes = pyo.Constraint(expr=sum(model.changes.values()) <= 2 * most + 2)
    room = sum(
        toll * (stop - first) * model.span[first, stop] for (first, stop), toll in lowest.items()
    )
    model.within_spans = pyo.Constraint(expr=sum(model.toll.values()) <= room)
