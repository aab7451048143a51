"""The equilibrium under step tolls, for one order in which the groups travel.

The peak is cut into stretches, each with one toll and one user or none. A *boundary* between two is
an end of a step, a jump in some group's utility, or free to move until the two queues match.
"""

from typing import Any

import pyomo.environ as pyo

from pigou.data.bottleneck.layout import Layout
from pigou.data.bottleneck.slots import Slots
from pigou.models.bottleneck.preferences import utility, utility_area
from pigou.models.bottleneck.steps import GROUND, full_revenue, time_of


def build_unchanged(m: Any, optimal: Slots) -> Any:
    """Steps under the optimal toll only replace queueing, if all groups value that alike."""
    order = pyo.Block(concrete=True, doc=m.order.doc)
    order.revenue = pyo.Expression(expr=full_revenue(m), doc="The bottleneck stays full.")
    order.schedule_cost = pyo.Expression(
        expr=float(optimal.totals[0].sum()), doc="Everyone keeps their slot."
    )

    @order.Constraint(m.groups)
    def unchanged(b: Any, group: str) -> Any:
        """The trip cost = that under the optimal toll."""
        return m.trip_cost[group] == m.trip_cost_optimal[group]

    return order


def build_order(m: Any, layout: Layout) -> Any:
    """A block to take the place of `m.order`."""
    order = pyo.Block(concrete=True, doc=m.order.doc)
    add_stretches(m, order, layout)
    add_boundaries(m, order, layout)
    add_choice(m, order, layout)
    add_sums(m, order)
    return order


def add_stretches(m: Any, order: Any, layout: Layout) -> None:
    names = list(m.groups)
    user = {at: names[group] for at, group in enumerate(layout.user.tolist()) if group >= 0}
    order.stretches = pyo.RangeSet(0, len(layout.user) - 1, doc="In order of time.")
    order.used = pyo.Set(initialize=list(user), doc="The stretches in which anyone travels.")
    order.user = pyo.Param(order.used, initialize=user, within=pyo.Any, doc="The group in one.")
    order.step = pyo.Param(
        order.stretches,
        initialize=dict(enumerate((layout.step + 1).tolist())),
        doc="The step whose toll is paid in a stretch, or 0 for none.",
    )
    order.passed = pyo.Param(
        order.stretches,
        initialize=dict(enumerate(layout.passed.tolist())),
        doc="The time of the last jump in a utility before a stretch.",
    )
    order.boundaries = pyo.RangeSet(0, len(layout.user), doc="Stretch k starts at boundary k.")
    order.slot = pyo.Var(
        order.boundaries, initialize=dict(enumerate(layout.time.tolist())), doc="Its time."
    )
    order.queue_time = pyo.Var(
        order.used,
        m.ends,
        within=pyo.NonNegativeReals,
        initialize=lambda _, at, end: float(layout.queue[at, int(end == "end")]),
        doc="The hours spent queueing at an end of a stretch.",
    )

    @order.Constraint(order.stretches)
    def in_order(b: Any, at: int) -> Any:
        """A stretch ends no sooner than it starts."""
        return b.slot[at] <= b.slot[at + 1]

    @order.Constraint(m.groups)
    def everyone_travels(b: Any, group: str) -> Any:
        """Capacity x the hours of a group's stretches = its demand."""
        hours = sum(b.slot[at + 1] - b.slot[at] for at in b.used if b.user[at] == group)
        return m.capacity * hours == m.demand[group]


def queue_time(b: Any, at: int, end: str) -> Any:
    return b.queue_time[at, end] if at in b.used else 0


def add_boundaries(m: Any, order: Any, layout: Layout) -> None:
    @order.Constraint(order.boundaries)
    def boundary(b: Any, at: int) -> Any:
        """It is at an end of a step, or at a jump, or else the queue is the same on both sides."""
        match layout.held.get(at):
            case (step, end):
                return b.slot[at] == time_of(m, step + 1, end)
            case None:
                return queue_time(b, at - 1, "end") == queue_time(b, at, "start")
            case time:
                return b.slot[at] == time


def toll(m: Any, b: Any, at: int) -> Any:
    return 0 if b.step[at] == GROUND else m.toll[b.step[at]]


def cost(m: Any, b: Any, group: str, at: int, end: str) -> Any:
    """What a group would bear at an end of a stretch. The order says which jumps lie behind it."""
    arrival = b.slot[at + (end == "end")]

    def past(knot: Any) -> Any:
        return arrival - m.knot_time[knot] if m.knot_time[knot].value <= b.passed[at] else 0

    departure = arrival - queue_time(b, at, end)
    lost = utility(m, group, "work", arrival, past) - utility(m, group, "home", departure)
    return lost + toll(m, b, at)


def add_choice(m: Any, order: Any, layout: Layout) -> None:
    names = list(m.groups)
    order.rivals = pyo.Set(
        dimen=3,
        initialize=[(at, m.ends.at(1 + end), names[group]) for at, end, group in layout.rivals],
        doc="Each end of a stretch, with the groups that come nearest to wanting it.",
    )

    @order.Constraint(order.used, m.ends)
    def level_cost(b: Any, at: int, end: str) -> Any:
        """The utility lost at either end of a stretch + its toll = its user's trip cost."""
        return cost(m, b, b.user[at], at, end) == m.trip_cost[b.user[at]]

    @order.Constraint(order.rivals)
    def no_gain(b: Any, at: int, end: str, group: str) -> Any:
        """What another group would bear there >= its trip cost."""
        return cost(m, b, group, at, end) >= m.trip_cost[group]


def add_sums(m: Any, order: Any) -> None:
    @order.Expression()
    def revenue(b: Any) -> Any:
        """Capacity x the sum of toll x hours, over the stretches in use."""
        return m.capacity * sum(toll(m, b, at) * (b.slot[at + 1] - b.slot[at]) for at in b.used)

    @order.Expression()
    def schedule_cost(b: Any) -> Any:
        """Capacity x the integral over each stretch of its user's cost without a queue."""

        def area(group: str, time: Any) -> Any:
            return utility_area(m, group, "work", time) - utility_area(m, group, "home", time)

        return m.capacity * sum(
            area(b.user[at], b.slot[at + 1]) - area(b.user[at], b.slot[at]) for at in b.used
        )
