"""The corridor equilibrium as a convex program.

It holds without a toll, and under a congestion toll whose value of time is the same on all roads.
Each group's cost is divided by its weight, and groups arrive in order of penalty / weight.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.corridor.problem import SIDES, CorridorProblem
from pigou.models.corridor.common import add_commuters


def arrival_order(problem: CorridorProblem, road: int, side: int) -> list[int]:
    return np.argsort(problem.penalty[side] / problem.weight[road], kind="stable").tolist()


def build(problem: CorridorProblem) -> Any:
    model = pyo.ConcreteModel("corridor equilibrium, convex")
    add_commuters(model, problem)
    index = model.groups, model.roads, model.sides
    model.pressure = pyo.Var(*index, within=pyo.NonNegativeReals)
    model.pressure_builds = pyo.Constraint(
        *index, doc="Pressure = the pressure of the group before + ratio x commuters."
    )

    power, terms = problem.kappa / (problem.kappa + 1), []
    for road, side in np.ndindex(len(problem.roads), 2):
        name, curve = problem.roads[road], problem.delay_curves[road]
        order, weight = arrival_order(problem, road, side), problem.weight[road].tolist()
        ratios = (problem.penalty[side] / weight)[order]
        shares = -np.diff(1 / ratios, append=0)
        room = float(problem.zeta[road]) * model.capacity[name] * curve.length * power
        before: Any = 0
        for group, ratio, share in zip(order, ratios.tolist(), shares.tolist(), strict=True):
            key = problem.groups[group], name, SIDES[side]
            pressure, commuters = model.pressure[key], model.commuters[key]
            model.pressure_builds[key] = pressure == before + ratio * commuters
            pressure.value, before = pyo.value(before + ratio * commuters), pressure
            driving = float(problem.value_of_time[group]) * curve.free_flow_time
            terms.append((driving + model.fixed_cost[name]) / weight[group] * commuters)
            if share > 0:
                delay = curve.length * room * (pressure / room) ** (power + 1) / (power + 1)
                terms.append(share * delay)

    @model.Objective()
    def potential(_: Any) -> Any:
        """Base cost / weight x commuters + the integrals of delay over pressure."""
        return sum(terms)

    return model
