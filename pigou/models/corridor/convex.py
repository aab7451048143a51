"""The corridor equilibrium as a convex program.

It holds without a toll, and under a congestion toll whose value of time is the same on all roads.
Each group's cost is divided by its weight, and groups arrive in order of penalty / weight.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.corridor.problem import SIDES, CorridorProblem
from pigou.models.components import Model
from pigou.models.corridor.common import add_commuters, add_data, add_roads, base_cost
from pigou.models.names import offer_all_but

NAMES = (
    "groups roads sides demand capacity fixed_cost commuters everyone_travels pressure "
    "pressure_builds potential"
)


def build(problem: CorridorProblem) -> Any:
    model = Model("corridor equilibrium, convex")
    add_roads(model, problem)
    add_commuters(model, problem)
    add_order(model, problem)
    add_pressure(model)

    @model.Expression()
    def driving(m: Any) -> Any:
        """The sum of base cost / weight x commuters."""
        return sum(
            base_cost(m, group, road) / m.weight[group] * m.commuters[group, road, side]
            for group, road, side in m.commuters
        )

    @model.Expression()
    def congestion(m: Any) -> Any:
        """The integrals of delay over pressure, each times the fall in 1 / ratio that follows."""
        power = m.kappa.value / (m.kappa.value + 1)
        room = {road: m.zeta[road] * m.length[road] * power * m.capacity[road] for road in m.roads}
        return sum(
            m.share[group, side]
            * m.length[road]
            / (power + 1)
            * room[road]
            * (m.pressure[group, road, side] / room[road]) ** (power + 1)
            for group, road, side in m.pressure
            if m.share[group, side].value
        )

    @model.Objective()
    def potential(m: Any) -> Any:
        """In hours. Its slope in a group's commuters is their cost / their weight."""
        return m.driving + m.congestion

    offer_all_but(model, NAMES)
    return model


def arrival_order(problem: CorridorProblem, side: int) -> list[int]:
    """From the edge of the peak inward, on every road."""
    return np.argsort(problem.penalty[side] / problem.weight[0], kind="stable").tolist()


def add_order(model: Any, problem: CorridorProblem) -> None:
    ratio = problem.penalty / problem.weight[0]
    share = np.zeros(ratio.shape)
    outer: dict[tuple[str, str], str | None] = {}
    for side, name in enumerate(SIDES):
        order = arrival_order(problem, side)
        share[side, order] = -np.diff(1 / ratio[side, order], append=0)
        names = [problem.groups[each] for each in order]
        outer |= {
            (group, name): before for group, before in zip(names, [None, *names], strict=False)
        }
    index = [model.groups, model.sides]
    add_data(model, "weight", index[:1], problem.weight[0], "An hour of delay, with its toll.")
    add_data(model, "ratio", index, ratio.T, "Penalty / weight.")
    add_data(model, "share", index, share.T, "1 / ratio, less that of the next group inward.")
    model.outer = pyo.Param(
        *index, initialize=outer, within=pyo.Any, doc="The next group towards the edge of the peak."
    )


def add_pressure(model: Any) -> None:
    index = model.groups, model.roads, model.sides
    model.pressure = pyo.Var(
        *index, within=pyo.NonNegativeReals, doc="It sets the delay at a group's inner end."
    )

    @model.Constraint(*index)
    def pressure_builds(m: Any, group: str, road: str, side: str) -> Any:
        """Pressure = the pressure of the next group outward + ratio x commuters."""
        outer = m.outer[group, side]
        before = 0 if outer is None else m.pressure[outer, road, side]
        return (
            m.pressure[group, road, side]
            == before + m.ratio[group, side] * m.commuters[group, road, side]
        )
