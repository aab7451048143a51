"""Any corridor equilibrium, and the toll design, as a program with equilibrium constraints.

Each road and side is a row of stretches, each kept for one group and free to be empty. Flow is
integrated over a stretch in closed form, so there is no time grid. The solver replaces the block
`order` if some group would rather arrive where it has no stretch.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pigou.data.corridor.problem import CorridorProblem
from pigou.models.components import Model
from pigou.models.corridor.common import add_commuters, add_roads, base_cost
from pigou.models.corridor.emissions import emission_curve
from pigou.models.names import offer_all_but

NAMES = (
    "groups roads sides demand capacity fixed_cost commuters everyone_travels trip_cost "
    "toll_value_of_time road_charge order revenue emission_cost travel_cost system_cost"
)

# A road, a side, and a number from the edge of the peak inward.
Key = tuple[str, str, int]


class End(NamedTuple):
    """Of a stretch."""

    saturation: Any
    delay: Any
    toll: Any
    burden: Any  # the toll's part of it, for each vehicle
    segment: int
    is_edge: bool = False


def build(problem: CorridorProblem) -> Any:
    model = Model("corridor equilibrium, by stretch")
    add_roads(model, problem)
    add_commuters(model, problem)
    add_tolls(model, problem)
    emission_curve(problem).add_data(model, problem)
    model.trip_cost = pyo.Var(model.groups, doc="The least that a group can pay, tolls included.")
    model.order = pyo.Block(doc="The equilibrium conditions, for one order of arrival.")
    model.revenue = pyo.Expression(initialize=0, doc="The sum of the stretches' revenue.")
    model.emission_cost = pyo.Expression(initialize=0, doc="The sum of their emission cost.")

    @model.Expression()
    def travel_cost(m: Any) -> Any:
        """The sum of demand x trip cost - revenue."""
        return sum(m.demand[group] * m.trip_cost[group] for group in m.groups) - m.revenue

    @model.Objective()
    def system_cost(m: Any) -> Any:
        """Travel cost, and emission cost if the toll is environmental."""
        return m.travel_cost + (m.emission_cost if problem.scheme == "environmental" else 0)

    offer_all_but(model, NAMES)
    return model


def add_tolls(model: Any, problem: CorridorProblem) -> None:
    model.toll_value_of_time = pyo.Var(model.roads, doc="Congestion toll = this x kappa x delay.")
    model.road_charge = pyo.Var(model.roads, initialize=0.0, doc="A toll at all times; fixed at 0.")
    model.road_charge.fix()
    (lowest, start), given = problem.design_range, problem.toll_value_of_time
    values = (start if given is None else given).tolist()
    for road, value, least in zip(problem.roads, values, lowest.tolist(), strict=True):
        variable = model.toll_value_of_time[road]
        variable.value, variable.lower, variable.fixed = value, min(least, value), given is not None


def build_order(
    m: Any, problem: CorridorProblem, user: dict[Key, str], segment: dict[Key, int]
) -> Any:
    """A block to take the place of `m.order`."""
    order, curve = pyo.Block(concrete=True, doc=m.order.doc), emission_curve(problem)
    add_stretches(m, order, user, segment)
    charged = problem.scheme == "environmental"
    (add_emission_toll if charged else add_no_emission_toll)(m, order, curve)
    add_commuter_counts(m, order)
    add_timing(m, order)
    add_choice(m, order)
    add_sums(m, order, curve, charged)
    return order


def add_stretches(m: Any, order: Any, user: dict[Key, str], segment: dict[Key, int]) -> None:
    order.stretches = keys = pyo.Set(
        dimen=3, initialize=list(user), doc="By road and side, inward."
    )
    order.user = pyo.Param(keys, initialize=user, within=pyo.Any, doc="The group in a stretch.")
    order.segment = pyo.Param(keys, initialize=segment, doc="Of the chords, at the inner end.")
    for name, doc in (
        ("commuters", "Those who arrive in a stretch."),
        ("saturation", "Flow / (zeta x capacity) at its inner end."),
        ("hours", "Its duration."),
        ("lead", "The hours between its inner end and the desired arrival."),
        ("excess_cost", "What its group would pay in it above the trip cost."),
    ):
        order.add_component(
            name, pyo.Var(keys, within=pyo.NonNegativeReals, initialize=0.0, doc=doc)
        )
    order.toll = pyo.Var(keys, initialize=0.0, doc="The emission toll at the inner end.")

    @order.Expression(keys)
    def delay(b: Any, road: str, side: str, number: int) -> Any:
        """At the inner end: length x saturation ^ kappa."""
        return m.length[road] * b.saturation[road, side, number] ** m.kappa.value

    @order.Expression(keys)
    def weight(b: Any, road: str, side: str, number: int) -> Any:
        """What an hour of delay costs the group, with its congestion toll."""
        group = b.user[road, side, number]
        return m.value_of_time[group] + m.kappa.value * m.toll_value_of_time[road]


def add_emission_toll(m: Any, order: Any, curve: Any) -> None:
    edge = {road: pyo.value(curve.cost(m, road, 0, 0.0)) for road in m.roads}
    order.edge_toll = pyo.Param(m.roads, initialize=edge, doc="The emission toll on an empty road.")

    @order.Constraint(order.stretches)
    def emission_toll(b: Any, *key: Any) -> Any:
        """The toll at the inner end = the marginal social cost of emissions."""
        return curve.on_curve(m, key[0], b.segment[key], b.delay[key], b.toll[key])

    @order.Expression(order.stretches)
    def toll_burden(b: Any, *key: Any) -> Any:
        """The emission toll - the trip's own emission cost."""
        return b.toll[key] - curve.cost(m, key[0], b.segment[key], b.delay[key])


def add_no_emission_toll(m: Any, order: Any, curve: Any) -> None:
    order.toll.fix(0)
    order.edge_toll = pyo.Param(m.roads, initialize=0.0, doc="There is no emission toll.")
    order.toll_burden = pyo.Param(order.stretches, initialize=0.0, doc="There is no emission toll.")


def ends(b: Any, road: str, side: str, number: int) -> tuple[End, End]:
    """A stretch's outer end, which is the inner end of the one before, and its own inner end."""
    outer, inner = (
        End(b.saturation[key], b.delay[key], b.toll[key], b.toll_burden[key], b.segment[key])
        if key in b.stretches
        else End(0.0, 0.0, b.edge_toll[road], 0.0, 0, is_edge=True)
        for key in ((road, side, number - 1), (road, side, number))
    )
    return outer, inner


def add_commuter_counts(m: Any, order: Any) -> None:
    own = defaultdict(list)
    for road, side, number in order.stretches:
        own[order.user[road, side, number], road, side].append(number)

    @order.Constraint(order.stretches)
    def count(b: Any, *key: Any) -> Any:
        """Penalty x commuters = the rise in flow x (weight x delay x e + toll burden),
        with e = kappa / (kappa + 1).
        """
        (road, side, _), power = key, m.kappa.value / (m.kappa.value + 1)
        outer, inner = (
            end.saturation * (power * b.weight[key] * end.delay + end.burden)
            for end in ends(b, *key)
        )
        capacity = m.zeta[road] * m.capacity[road]
        return b.commuters[key] == capacity / m.penalty[b.user[key], side] * (inner - outer)

    @order.Constraint(m.groups, m.roads, m.sides)
    def total(b: Any, group: str, road: str, side: str) -> Any:
        """A group's commuters on a road and side = the sum over its stretches."""
        stretches = (b.commuters[road, side, number] for number in own[group, road, side])
        return m.commuters[group, road, side] == sum(stretches)


def add_timing(m: Any, order: Any) -> None:
    @order.Constraint(order.stretches)
    def duration(b: Any, *key: Any) -> Any:
        """Penalty x hours = the rise in weight x delay + toll over the stretch."""
        outer, inner = ends(b, *key)
        dearer = b.weight[key] * (inner.delay - outer.delay) + inner.toll - outer.toll
        return m.penalty[b.user[key], key[1]] * b.hours[key] == dearer

    @order.Constraint(order.stretches)
    def timing(b: Any, road: str, side: str, number: int) -> Any:
        """Lead = the next stretch's lead + its hours. That of the last is fixed at 0."""
        if (following := (road, side, number + 1)) not in b.stretches:
            return pyo.Constraint.Skip
        return b.lead[road, side, number] == b.lead[following] + b.hours[following]

    for key in order.stretches:
        order.lead[key].fixed = key not in order.timing


def add_choice(m: Any, order: Any) -> None:
    @order.Constraint(order.stretches)
    def cost(b: Any, *key: Any) -> Any:
        """Excess cost = the group's cost in the stretch - its trip cost."""
        (road, side, _), group = key, b.user[key]
        on_the_road = base_cost(m, group, road) + b.weight[key] * b.delay[key]
        own = on_the_road + m.road_charge[road] + b.toll[key] + m.penalty[group, side] * b.lead[key]
        return b.excess_cost[key] == own - m.trip_cost[group]

    order.cheapest = Complementarity(
        order.stretches,
        rule=_cheapest,
        doc="A stretch has commuters, or an excess cost, but not both.",
    )


def _cheapest(b: Any, *key: Any) -> Any:
    return complements(b.commuters[key] >= 0, b.excess_cost[key] >= 0)


def add_sums(m: Any, order: Any, curve: Any, charged: bool) -> None:
    """By quadrature, over nodes that each stand for some commuters."""
    nodes = defaultdict(list)
    for key in order.stretches:
        road, side, _ = key
        per_hour = m.zeta[road] / m.penalty[order.user[key], side] * m.capacity[road]
        for node in curve.nodes(m, road, *ends(order, *key)):
            rise = order.weight[key] * node.delay_rise + (node.toll_rise if charged else 0)
            nodes[key].append((node, per_hour * node.saturation * rise))

    @order.Expression(order.stretches)
    def revenue(b: Any, *key: Any) -> Any:
        """The integral over a stretch of flow x tolls."""
        rate = m.kappa.value * m.toll_value_of_time[key[0]]
        varying = (
            some * (rate * at.delay + (at.toll if charged else 0)) for at, some in nodes[key]
        )
        return sum(varying) + m.road_charge[key[0]] * b.commuters[key]

    @order.Expression(order.stretches)
    def emission_cost(b: Any, *key: Any) -> Any:
        """The integral over a stretch of flow x a trip's emission cost."""
        return sum(some * node.cost for node, some in nodes[key])
