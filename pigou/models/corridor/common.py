"""What both corridor formulations have: the roads, the groups, and who takes which road."""

from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.corridor.problem import SIDES, CorridorProblem


def add_data(
    model: Any, name: str, sets: list[Any], values: Any, doc: str, mutable: bool = True
) -> None:
    """A parameter from an array with an axis for each set. If mutable, equations show its name."""
    entries = dict(zip(product(*sets), np.ravel(values).tolist(), strict=True))
    model.add_component(name, pyo.Param(*sets, initialize=entries, doc=doc, mutable=mutable))


def add_roads(model: Any, problem: CorridorProblem) -> None:
    """Delay = length x (flow / (zeta x capacity)) ^ kappa."""
    model.roads = pyo.Set(initialize=problem.roads, doc="The parallel roads.")
    model.kappa = pyo.Param(initialize=problem.kappa, doc="The power of the delay.")
    roads, curves = [model.roads], problem.delay_curves
    capacity = [each.capacity for each in curves] / problem.zeta
    add_data(model, "capacity", roads, capacity, "Vehicles an hour.")
    add_data(model, "fixed_cost", roads, problem.fixed_cost, "Money a trip.")
    add_data(model, "zeta", roads, problem.zeta, "A factor on the capacity.")
    add_data(model, "length", roads, [each.length for each in curves], "Kilometres.")
    add_data(model, "free_flow_time", roads, [each.free_flow_time for each in curves], "Hours.")


def add_commuters(model: Any, problem: CorridorProblem) -> None:
    model.groups = pyo.Set(initialize=problem.groups, doc="The groups of commuters.")
    model.sides = pyo.Set(initialize=SIDES, doc="Before and after the desired arrival.")
    groups = [model.groups]
    add_data(model, "demand", groups, problem.demand, "Commuters.")
    add_data(model, "value_of_time", groups, problem.value_of_time, "Money an hour on the road.")
    add_data(
        model, "penalty", [*groups, model.sides], problem.penalty.T, "Money an hour early or late."
    )
    model.commuters = pyo.Var(
        model.groups,
        model.roads,
        model.sides,
        within=pyo.NonNegativeReals,
        initialize=lambda m, group, *_: m.demand[group].value / (2 * len(m.roads)),
        doc="Those of a group who take a road and arrive on one side.",
    )

    @model.Constraint(model.groups)
    def everyone_travels(m: Any, group: str) -> Any:
        """The sum of a group's commuters over roads and sides = its demand."""
        travelling = sum(m.commuters[group, road, side] for road in m.roads for side in m.sides)
        return travelling == m.demand[group]


def base_cost(m: Any, group: str, road: str) -> Any:
    """Of arriving on time on an empty road, without tolls."""
    return m.fixed_cost[road] + m.value_of_time[group] * m.free_flow_time[road]
