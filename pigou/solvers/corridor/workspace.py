"""What pigou keeps on a corridor model, and how arrivals get in and out of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.corridor.problem import SIDES, Arrivals, CorridorProblem
from pigou.data.corridor.profile import Profile
from pigou.data.errors import EditError
from pigou.models.corridor import convex, stretches
from pigou.solvers.backends.values import assign, values
from pigou.solvers.edits.baseline import Attachment, Edits
from pigou.solvers.edits.parameters import parameter


class CorridorWorkspace(Attachment):
    problem: CorridorProblem

    def read_parameters(self) -> CorridorProblem:
        model, problem = self.model, self.problem
        groups, roads = dict(enumerate(problem.groups)), dict(enumerate(problem.roads))
        own = np.array([each.capacity for each in problem.delay_curves]) / problem.zeta
        demand = parameter(model.demand, groups, problem.demand, above=0)
        capacity = parameter(model.capacity, roads, own, above=0)
        fixed_cost = parameter(model.fixed_cost, roads, problem.fixed_cost)
        pairs = (demand, problem.demand), (capacity, own), (fixed_cost, problem.fixed_cost)
        if not all(np.allclose(new, old, rtol=1e-15, atol=0) for new, old in pairs):
            delay_curves = [
                each._replace(capacity=float(new))
                for each, new in zip(problem.delay_curves, capacity * problem.zeta, strict=True)
            ]
            self.problem = replace(
                problem,
                demand=demand,
                fixed_cost=fixed_cost,
                delay_curves=delay_curves,
                scenario=None,
            )
        return self.problem

    def load_totals(self, profiles: list[Profile]) -> None:
        for each in profiles:
            totals = np.bincount(each.group, each.commuters, len(self.problem.groups))
            for group, total in zip(self.problem.groups, totals, strict=True):
                assign(
                    self.model.commuters[group, self.problem.roads[each.road], SIDES[each.side]],
                    total,
                )


class ConvexWorkspace(CorridorWorkspace):
    def __init__(self, problem: CorridorProblem) -> None:
        super().__init__(convex.build(problem), problem)

    def read_arrivals(self) -> Arrivals:
        problem = self.problem
        places = [
            (road, side, group)
            for road, side in np.ndindex(len(problem.roads), 2)
            for group in convex.arrival_order(problem, road, side)
        ]
        commuters = values(
            self.model.commuters[problem.groups[group], problem.roads[road], SIDES[side]]
            for road, side, group in places
        )
        road, side, group = np.transpose(places)
        return Arrivals(road, side, group, np.maximum(commuters, 0))


class StretchWorkspace(CorridorWorkspace):
    def __init__(self, problem: CorridorProblem) -> None:
        super().__init__(stretches.build(problem), problem)
        self.stretches: list[stretches.Stretch] = []

    def edits(self) -> Edits:
        edits = super().edits()
        for constraint in edits.constraints:
            for variable in _direct_variables(constraint.expr):
                if variable.parent_block() is self.model.order:
                    raise EditError(
                        f"'{constraint.name}' uses '{variable.name}', but the stretches are laid "
                        "anew in each solve; use commuters, trip_cost, revenue or emission_cost"
                    )
        return edits

    def charged(self) -> CorridorProblem:
        """The problem under the tolls that the model holds now."""
        return replace(
            self.problem,
            toll_value_of_time=values(self.model.toll_value_of_time.values()),
            road_charge=values(self.model.road_charge.values()),
        )

    def arrange(self, profiles: list[Profile]) -> None:
        """Lay the stretches of these profiles, and an empty one for each group that has none."""
        model, problem = self.model, profiles[0].problem
        everyone = np.arange(len(problem.groups))
        laid = []
        for each in profiles:
            costs = each.cost(everyone[:, None], each.ends, each.lead)
            absent = np.setdiff1d(everyone, each.group)
            group, ends = (
                np.append(each.group, absent),
                np.append(1 + np.arange(len(each.group)), costs[absent].argmin(axis=1)),
            )
            commuters = np.append(each.commuters, 0 * absent)
            ratio = problem.penalty[each.side, group] / problem.weight[each.road, group]
            for number, at in enumerate(np.lexsort((ratio, commuters == 0, ends))):
                end = ends[at]
                segment = int(each.curve.segment(each.position[end]))
                stretch = stretches.Stretch(each.road, each.side, number, int(group[at]), segment)
                hours = each.lead[end - 1] - each.lead[end] if commuters[at] else 0.0
                saturation = each.ends.flow[end] / each.curve.capacity
                laid.append(
                    (
                        stretch,
                        costs[group[at], end],
                        commuters[at],
                        saturation,
                        hours,
                        each.lead[end],
                        each.ends.toll[end],
                    )
                )
        self.stretches = [each[0] for each in laid]
        stretches.set_order(model, self.problem, self.stretches)
        self.baseline.accept(("revenue", "emission_cost"))

        least = np.full(len(everyone), np.inf)
        np.minimum.at(least, [each.group for each in self.stretches], [each[1] for each in laid])
        for variable, cost in zip(model.trip_cost.values(), least, strict=True):
            assign(variable, cost)
        for stretch, cost, *numbers in laid:
            key = stretches.key_of(problem, stretch)
            assign(model.order.excess_cost[key], cost - least[stretch.group])
            names = "commuters", "saturation", "hours", "lead", "toll"
            for name, value in zip(names, numbers, strict=True):
                assign(model.order.component(name)[key], value)
        self.load_totals(profiles)

    def read_arrivals(self) -> Arrivals:
        road, side, _, group, _ = np.transpose(self.stretches)
        return Arrivals(
            road, side, group, np.maximum(values(self.model.order.commuters.values()), 0)
        )


def _direct_variables(expression: Any) -> list[Any]:
    """The variables that an expression names itself, and not through a named expression."""
    if isinstance(expression, int | float) or expression.is_named_expression_type():
        return []
    if expression.is_variable_type():
        return [expression]
    parts = expression.args if expression.is_expression_type() else ()
    return [variable for part in parts for variable in _direct_variables(part)]
