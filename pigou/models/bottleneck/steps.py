"""The step toll that takes most revenue, and so removes most queueing, under the optimal toll."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from pigou.data.bottleneck.problem import Slots
from pigou.data.bottleneck.steps import Step, valley


def build(optimal: Slots, steps: list[Step]) -> Any:
    """The steps say which stands on which, and are the starting point."""
    problem = optimal.problem
    model = pyo.ConcreteModel("step tolls")
    model.steps = pyo.RangeSet(1, len(steps))
    step = dict(enumerate(steps, start=1))

    def within(stretch: int) -> tuple[float, float]:
        return float(optimal.start[stretch]), float(optimal.end[stretch])

    def optimal_toll(stretch: int, time: Any) -> Any:
        """A jump in utility makes a kink, which a variable for the hours past it takes out."""
        group = problem.groups[optimal.group[stretch]]
        knots = group.net_utility.knots
        smooth = replace(
            group.net_utility, knots=tuple((at, 0.0, bend) for at, _, bend in knots if bend)
        )
        cost = smooth.area(time) - float(group.net_utility.area(group.ideal_time))
        for at, jump, _ in knots:
            if jump:
                hours = model.hours_past.add()
                hours.value = max(time.value - at, 0)
                model.past.add(hours >= time - at)
                cost += jump * hours
        return float(optimal.cost[optimal.group[stretch]]) - cost

    def highest(each: Step) -> float | None:
        """The optimal toll is concave within a stretch, so only its valleys lie in between."""
        limits = [valley(optimal, stretch) for stretch in range(each.first, each.last)]
        return min([*limits, *filter(None, [problem.pricing.max_toll])], default=None)

    model.start = pyo.Var(model.steps, bounds=lambda _, at: within(step[at].first))
    model.end = pyo.Var(model.steps, bounds=lambda _, at: within(step[at].last))
    model.toll = pyo.Var(model.steps, bounds=lambda _, at: (0, highest(step[at])))
    for at, each in step.items():
        for variable, value in zip((model.start, model.end, model.toll), each, strict=False):
            variable[at].set_value(float(value), skip_validation=True)

    model.hours_past = pyo.VarList(within=pyo.NonNegativeReals)
    model.past = pyo.ConstraintList(doc="Hours past a jump in utility >= the time - the jump's.")

    @model.Constraint(model.steps, ("start", "end"))
    def inscribed(m: Any, at: int, end: str) -> Any:
        """At either end of its window, a step's toll <= the optimal toll."""
        stretch = step[at].first if end == "start" else step[at].last
        return m.toll[at] <= optimal_toll(stretch, m.component(end)[at])

    model.nested = pyo.ConstraintList(doc="Steps lie side by side, within the step below them.")
    model.stacked = pyo.Constraint(model.steps, doc="A step's toll >= that of the step below it.")
    for below in range(len(steps) + 1):
        above = sorted((at for at in step if step[at].below + 1 == below), key=step.__getitem__)
        times = [time[at] for at in above for time in (model.start, model.end)]
        if below and above:
            times = [model.start[below], *times, model.end[below]]
            for at in above:
                model.stacked[at] = model.toll[at] >= model.toll[below]
        for earlier, later in pairwise(times):
            if earlier.ub > later.lb:
                model.nested.add(earlier <= later)

    @model.Expression()
    def revenue(m: Any) -> Any:
        """Capacity x the sum over steps of window x the rise above the step below."""
        rise = {
            at: m.toll[at] - (m.toll[each.below + 1] if each.below >= 0 else 0)
            for at, each in step.items()
        }
        return problem.capacity * sum(rise[at] * (m.end[at] - m.start[at]) for at in m.steps)

    cost = problem.pricing.step_cost * len(steps)
    model.net_revenue = pyo.Objective(expr=model.revenue - cost, sense=pyo.maximize)
    return model
