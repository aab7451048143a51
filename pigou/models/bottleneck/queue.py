"""The bottleneck's equilibrium without a toll, or under the optimal one, for an order of groups.

Each stretch of slots is used by one group. Its trip cost must be level from end to end, and the
queue or toll must be the same on both sides of a boundary and zero at the ends of a peak.
"""

from typing import Any

import pyomo.environ as pyo

from pigou.data.bottleneck.problem import BottleneckProblem

ENDS = ("start", "end")


def build(problem: BottleneckProblem, order: list[int], joined: list[bool], queueing: bool) -> Any:
    """`joined` tells whether each stretch starts where the one before it ends."""
    model = pyo.ConcreteModel("bottleneck equilibrium")
    names = [each.name for each in problem.groups]
    model.groups, model.stretches = pyo.Set(initialize=names), pyo.RangeSet(0, len(order) - 1)
    model.capacity = pyo.Param(mutable=True, initialize=problem.capacity)
    demand = dict(zip(names, problem.demand.tolist(), strict=True))
    model.demand = pyo.Param(model.groups, mutable=True, initialize=demand)
    model.trip_cost = pyo.Var(model.groups)
    model.slot = pyo.Var(model.stretches, ENDS)
    model.price = pyo.Var(model.stretches, ENDS, doc="Hours of queueing, or the optimal toll.")

    @model.Constraint(model.groups)
    def everyone_travels(m: Any, name: str) -> Any:
        """Capacity x the hours of a group's stretches = its demand."""
        own = [at for at in m.stretches if names[order[at]] == name]
        return (
            m.capacity * sum(m.slot[at, "end"] - m.slot[at, "start"] for at in own)
            == m.demand[name]
        )

    @model.Constraint(model.stretches, ENDS)
    def level_cost(m: Any, at: int, end: str) -> Any:
        """The cost of the slot at either end of a stretch = its group's trip cost."""
        group, slot, price = problem.groups[order[at]], m.slot[at, end], m.price[at, end]
        if not queueing:
            return group.schedule_cost(slot) + price == m.trip_cost[group.name]
        times = (slot, slot + price) if problem.convention == "paper" else (slot - price, slot)
        return group.cost(*times) == m.trip_cost[group.name]

    @model.Constraint(model.stretches, ENDS)
    def boundary(m: Any, at: int, end: str) -> Any:
        """Joined stretches meet in time and in price. Elsewhere the price is zero."""
        if not [*joined, False][at + (end == "end")]:
            return m.price[at, end] == 0
        if end == "start":
            return m.slot[at, "start"] == m.slot[at - 1, "end"]
        return m.price[at, "end"] == m.price[at + 1, "start"]

    @model.Objective()
    def total_cost(m: Any) -> Any:
        """The sum of demand x trip cost. The conditions leave nothing to choose."""
        return sum(m.demand[name] * m.trip_cost[name] for name in m.groups) / sum(demand.values())

    return model
