"""What both corridor formulations have."""

from typing import Any

import pyomo.environ as pyo

from pigou.data.corridor.problem import SIDES, CorridorProblem


def add_commuters(model: Any, problem: CorridorProblem) -> None:
    model.groups, model.roads = (
        pyo.Set(initialize=problem.groups),
        pyo.Set(initialize=problem.roads),
    )
    model.sides = pyo.Set(initialize=SIDES)
    capacity = [each.capacity for each in problem.delay_curves] / problem.zeta
    for name, index, values in (
        ("demand", model.groups, problem.demand),
        ("capacity", model.roads, capacity),
        ("fixed_cost", model.roads, problem.fixed_cost),
    ):
        entries = dict(zip(index, values.tolist(), strict=True))
        model.add_component(name, pyo.Param(index, mutable=True, initialize=entries))

    model.commuters = pyo.Var(
        model.groups,
        model.roads,
        model.sides,
        within=pyo.NonNegativeReals,
        initialize=lambda m, group, *_: m.demand[group].value / (2 * len(m.roads)),
    )

    @model.Constraint(model.groups)
    def everyone_travels(m: Any, group: str) -> Any:
        """The sum of a group's commuters over roads and sides = its demand."""
        travelling = sum(m.commuters[group, road, side] for road in m.roads for side in m.sides)
        return travelling == m.demand[group]
