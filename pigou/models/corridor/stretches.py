"""Any corridor equilibrium, and the toll design, as a program with equilibrium constraints.

Each road and side is a row of stretches, each kept for one group and free to be empty. Flow is
integrated over a stretch in closed form, so there is no time grid. The solver rewrites the block
`order` if some group would rather arrive where it has no stretch.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pigou.data.corridor.delay_curve import DelayCurve, State
from pigou.data.corridor.problem import SIDES, CorridorProblem
from pigou.models.corridor.common import add_commuters


class Stretch(NamedTuple):
    road: int
    side: int
    number: int  # from the edge of the peak inward
    group: int
    segment: int  # of the delay curve at its inner end, which matters only with chords


def build(problem: CorridorProblem) -> Any:
    model = pyo.ConcreteModel("corridor equilibrium, by stretch")
    add_commuters(model, problem)
    model.trip_cost = pyo.Var(model.groups)
    model.toll_value_of_time = pyo.Var(model.roads)
    model.road_charge = pyo.Var(model.roads, initialize=0.0)
    model.road_charge.fix()
    lowest, start = problem.design_range
    given = problem.toll_value_of_time
    for road, variable in enumerate(model.toll_value_of_time.values()):
        variable.value = float((start if given is None else given)[road])
        variable.setlb(min(float(lowest[road]), variable.value))
        variable.fixed = given is not None

    model.order = pyo.Block()
    model.revenue, model.emission_cost = pyo.Expression(initialize=0), pyo.Expression(initialize=0)

    @model.Expression()
    def travel_cost(m: Any) -> Any:
        """The sum of demand x trip cost - revenue."""
        return sum(m.demand[group] * m.trip_cost[group] for group in m.groups) - m.revenue

    @model.Objective()
    def system_cost(m: Any) -> Any:
        """Travel cost, and emission cost if the toll is environmental."""
        return m.travel_cost + (m.emission_cost if problem.scheme == "environmental" else 0)

    return model


def set_order(model: Any, problem: CorridorProblem, stretches: list[Stretch]) -> None:
    order = model.order
    for component in list(order.component_objects(descend_into=False)):
        order.del_component(component)
    keys = [key_of(problem, each) for each in stretches]
    order.stretches = pyo.Set(initialize=keys)
    for name in ("commuters", "saturation", "hours", "lead", "excess_cost"):
        order.add_component(name, pyo.Var(keys, within=pyo.NonNegativeReals, initialize=0.0))
    order.toll = pyo.Var(keys, initialize=0.0)
    for name, doc in (
        ("emission_toll", "The toll and the saturation at the inner end lie on the delay curve."),
        ("count", "Penalty x commuters = the rise in burden over the stretch."),
        ("duration", "Penalty x hours = the rise in weight x delay + toll over the stretch."),
        ("timing", "Lead = the next stretch's lead + its hours."),
        ("cost", "Excess cost = the group's cost in the stretch - its trip cost."),
    ):
        order.add_component(name, pyo.Constraint(keys, doc=doc))

    totals: dict[Any, list[Any]] = defaultdict(list)
    revenue, emission_cost = [], []
    for stretch, key in zip(stretches, keys, strict=True):
        road, side, number = key
        curve, group = problem.delay_curves[stretch.road], problem.groups[stretch.group]
        capacity = float(problem.zeta[stretch.road]) * model.capacity[road]
        if not number:
            outer, foot = (
                State(0, 0, float(curve.emission_cost[0]), float(curve.toll[0]), 0, 0),
                0,
            )
            saturation = 0.0
        inner = _inner_end(order, key, curve, capacity, stretch.segment)
        time = float(problem.value_of_time[stretch.group])
        penalty = float(problem.penalty[stretch.side, stretch.group])
        rate = problem.kappa * model.toll_value_of_time[road]
        weight = time + rate
        rise = curve.burden(inner, weight) - curve.burden(outer, weight)
        order.count[key] = order.commuters[key] == rise / penalty
        dearer = weight * (inner.delay - outer.delay) + inner.toll - outer.toll
        order.duration[key] = penalty * order.hours[key] == dearer
        following = road, side, number + 1
        if following in order.stretches:
            order.timing[key] = order.lead[key] == order.lead[following] + order.hours[following]
        else:
            order.lead[key].fix(0)
        base = model.fixed_cost[road] + model.road_charge[road] + time * curve.free_flow_time
        cost = base + weight * inner.delay + inner.toll + penalty * order.lead[key]
        order.cost[key] = order.excess_cost[key] == cost - model.trip_cost[group]
        totals[group, road, side].append(order.commuters[key])

        # With many groups the stretches are short, except for the first, where flow starts.
        count = 10 if len(problem.groups) <= 8 else 3 if number else 6
        ends = saturation, order.saturation[key]
        nodes = (
            _exact_nodes(curve, *ends, count)
            if curve.exact
            else _chord_nodes(curve, *ends, outer, inner, foot, stretch.segment)
        )
        for state in nodes:
            some = capacity * state.flow * (weight * state.delay_rise + state.toll_rise) / penalty
            revenue.append(some * (rate * state.delay + state.toll))
            emission_cost.append(some * state.emission_cost)
        revenue.append(model.road_charge[road] * order.commuters[key])
        outer, foot, saturation = inner, stretch.segment, order.saturation[key]

    @order.Constraint(model.groups, model.roads, model.sides)
    def total(_: Any, *key: str) -> Any:
        """A group's commuters on a road and side = the sum over its stretches."""
        return model.commuters[key] == sum(totals[key])

    order.cheapest = Complementarity(
        keys,
        rule=lambda b, *key: complements(b.commuters[key] >= 0, b.excess_cost[key] >= 0),
        doc="A stretch has commuters, or an excess cost, but not both.",
    )
    model.revenue.expr, model.emission_cost.expr = sum(revenue), sum(emission_cost)


def key_of(problem: CorridorProblem, stretch: Stretch) -> tuple[str, str, int]:
    return problem.roads[stretch.road], SIDES[stretch.side], stretch.number


def _inner_end(order: Any, key: Any, curve: DelayCurve, capacity: Any, segment: int) -> State:
    saturation, toll = order.saturation[key], order.toll[key]
    delay = curve.length * saturation**curve.kappa
    if not curve.charged:
        toll.fix(0)
        return State(delay, capacity * saturation, 0, toll, 0, 0)
    if curve.exact:
        cost, marginal, _ = curve.emissions(delay, pyo.exp)
        order.emission_toll[key] = toll == marginal
    elif curve.delay[segment] == curve.delay[segment + 1]:
        cost = float(curve.emission_cost[segment])
        order.emission_toll[key] = delay == float(curve.delay[segment])
    else:
        cost = _on_chord(curve, curve.emission_cost, segment, delay)
        order.emission_toll[key] = toll == _on_chord(curve, curve.toll, segment, delay)
    return State(delay, capacity * saturation, cost, toll, 0, 0)


def _on_chord(curve: DelayCurve, values: Any, segment: int, delay: Any) -> Any:
    slope = (values[segment + 1] - values[segment]) / (
        curve.delay[segment + 1] - curve.delay[segment]
    )
    return float(values[segment]) + float(slope) * (delay - float(curve.delay[segment]))


def _nodes(curve: DelayCurve, low: Any, high: Any, count: int) -> list[tuple[Any, Any, Any]]:
    """Gauss-Legendre nodes between two saturations: saturation, delay, and the delay covered."""
    nodes = []
    for node, share in np.transpose(np.polynomial.legendre.leggauss(count)).tolist():
        at = low + (high - low) * (1 + node) / 2
        rise = curve.length * curve.kappa * at ** (curve.kappa - 1)
        nodes.append((at, curve.length * at**curve.kappa, rise * (high - low) * share / 2))
    return nodes


def _exact_nodes(curve: DelayCurve, low: Any, high: Any, count: int) -> list[State]:
    states = []
    for at, delay, covered in _nodes(curve, low, high, count):
        cost, marginal, rise = curve.emissions(delay, pyo.exp)
        toll, toll_rise = (marginal, rise * covered) if curve.charged else (0, 0)
        states.append(State(delay, at, cost, toll, covered, toll_rise))
    return states


def _chord_nodes(
    curve: DelayCurve, low: Any, high: Any, outer: State, inner: State, foot: int, head: int
) -> list[State]:
    states, knots = [], (curve.flow(curve.delay) / curve.capacity).tolist()
    for segment in range(foot, head + 1):
        if knots[segment] == knots[segment + 1]:
            start = outer.toll if segment == foot else float(curve.toll[segment])
            stop = inner.toll if segment == head else float(curve.toll[segment + 1])
            delay, cost = float(curve.delay[segment]), float(curve.emission_cost[segment])
            states.append(State(delay, knots[segment], cost, (start + stop) / 2, 0, stop - start))
            continue
        ends = (
            low if segment == foot else knots[segment],
            high if segment == head else knots[segment + 1],
        )
        slope = float(np.diff(curve.toll)[segment] / np.diff(curve.delay)[segment])
        for at, delay, covered in _nodes(curve, *ends, 6):
            cost, toll = (
                _on_chord(curve, each, segment, delay) for each in (curve.emission_cost, curve.toll)
            )
            states.append(State(delay, at, cost, toll, covered, slope * covered))
    return states
