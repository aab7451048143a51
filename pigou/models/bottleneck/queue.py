"""The bottleneck's equilibrium without a toll, or under the optimal one, for an order of groups.

Each stretch of slots is used by one group. Its trip cost must be level from end to end, and the
queue or toll must be the same on both sides of a boundary and zero at the ends of a peak.
"""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from pigou.data.bottleneck.slots import Slots
from pigou.models.bottleneck.preferences import add_demand, add_preferences, add_stretches, utility
from pigou.models.components import Model
from pigou.models.names import offer_all_but

NAMES = (
    "groups stretches capacity demand trip_cost slot price everyone_travels level_cost boundary "
    "total_cost"
)


def build(slots: Slots) -> Any:
    """The slots give the order of the groups."""
    problem, model = slots.problem, Model("bottleneck equilibrium")
    add_preferences(model, problem)
    add_demand(model, problem)
    add_stretches(model, model, slots)
    add_commuters(model)
    add_prices(model, slots)
    if not slots.cap:
        add_queue(model)
    elif slots.cap == float("inf"):
        add_optimal_toll(model)
    else:
        add_capped_toll(model, slots.cap, problem.worth)
    add_trips(model, queue_delays_arrival=problem.convention == "paper")

    @model.Objective()
    def total_cost(m: Any) -> Any:
        """The mean trip cost. The conditions leave nothing to choose."""
        return sum(m.demand[g] * m.trip_cost[g] for g in m.groups) / sum(m.demand.values())

    offer_all_but(model, NAMES)
    return model


def add_commuters(model: Any) -> None:
    model.slot = pyo.Var(model.stretches, model.ends, doc="The time at an end of a stretch.")
    own = defaultdict(list)
    for stretch in model.stretches:
        own[model.user[stretch]].append(stretch)

    @model.Constraint(model.groups)
    def everyone_travels(m: Any, group: str) -> Any:
        """Capacity x the hours of a group's stretches = its demand."""
        hours = sum(m.slot[at, "end"] - m.slot[at, "start"] for at in own[group])
        return m.capacity * hours == m.demand[group]


def add_prices(model: Any, slots: Slots) -> None:
    model.joined = pyo.Param(
        model.stretches,
        initialize=dict(enumerate(slots.joined.tolist())),
        within=pyo.Boolean,
        doc="Whether a stretch starts where the one before it ends.",
    )
    model.price = pyo.Var(
        model.stretches, model.ends, doc="Hours of queueing, or the optimal toll."
    )

    @model.Constraint(model.stretches, model.ends)
    def boundary(m: Any, at: int, end: str) -> Any:
        """Joined stretches meet in time and in price. Elsewhere the price is zero."""
        if end == "start" and m.joined[at]:
            return m.slot[at, "start"] == m.slot[at - 1, "end"]
        if end == "end" and at + 1 in m.stretches and m.joined[at + 1]:
            return m.price[at, "end"] == m.price[at + 1, "start"]
        return m.price[at, end] == 0


def add_queue(model: Any) -> None:
    _split_price(model, toll=lambda price: 0, hours=lambda price: price)


def add_optimal_toll(model: Any) -> None:
    _split_price(model, toll=lambda price: price, hours=lambda price: 0)


def add_capped_toll(model: Any, cap: float, worth: float) -> None:
    """The part of the price above the cap is spent in the queue."""
    model.max_toll = pyo.Param(initialize=cap, mutable=True, doc="The highest toll.")
    model.hour_price = pyo.Param(
        initialize=worth, mutable=True, doc="The price that stands for an hour's queue."
    )

    def above(price: Any) -> Any:
        return (price - model.max_toll + abs(price - model.max_toll)) / 2

    _split_price(
        model, lambda price: price - above(price), lambda price: above(price) / model.hour_price
    )


def _split_price(model: Any, toll: Any, hours: Any) -> None:
    for name, part, doc in (
        ("toll", toll, "The part of the price that is paid in money."),
        ("queue_time", hours, "The hours spent queueing."),
    ):
        parts = {key: part(price) for key, price in model.price.items()}
        model.add_component(
            name, pyo.Expression(model.stretches, model.ends, initialize=parts, doc=doc)
        )


def add_trips(model: Any, queue_delays_arrival: bool) -> None:
    """A slot is a time of arrival, or under the paper's convention one of departure."""
    model.trip_cost = pyo.Var(model.groups, doc="Utility lost, and the toll.")

    @model.Expression(model.stretches, model.ends)
    def arrival(m: Any, at: int, end: str) -> Any:
        """The time of arrival at work."""
        return m.slot[at, end] + (m.queue_time[at, end] if queue_delays_arrival else 0)

    @model.Constraint(model.stretches, model.ends)
    def level_cost(m: Any, at: int, end: str) -> Any:
        """The utility lost in a slot at either end of a stretch + its toll = the trip cost."""
        group, arrival = m.user[at], m.arrival[at, end]
        departure = arrival - m.queue_time[at, end]
        lost = utility(m, group, "work", arrival) - utility(m, group, "home", departure)
        return lost + m.toll[at, end] == m.trip_cost[group]
