"""Lays arrivals out over time: what each stretch's delays, tolls and cost must be."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pigou.data.arrays import Floats, Ints
from pigou.data.corridor.delay_curve import DelayCurve, State
from pigou.data.corridor.problem import Arrivals, CorridorProblem

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


@dataclass(frozen=True, eq=False)
class Profile:
    """One side of the peak on one road. Within a stretch, its group's cost is level."""

    problem: CorridorProblem
    road: int
    side: int
    group: Ints
    commuters: Floats
    position: Floats  # on the delay curve, at the edge and at the inner end of each stretch

    @property
    def curve(self) -> DelayCurve:
        return self.problem.delay_curves[self.road]

    @cached_property
    def ends(self) -> State:
        return self.curve.at(self.position)

    @cached_property
    def lead(self) -> Floats:
        """The hours between each end and the desired arrival."""
        weight, ends = self.problem.weight[self.road, self.group], self.ends
        rise = weight * np.diff(ends.delay) + np.diff(ends.toll)
        hours = rise / self.problem.penalty[self.side, self.group]
        return np.append(np.cumsum(hours[::-1])[::-1], 0)

    def cost(self, group: Any, state: State, lead: Any) -> Floats:
        problem = self.problem
        delay = problem.weight[self.road, group] * state.delay + state.toll
        return (
            problem.base_cost[self.road, group] + delay + problem.penalty[self.side, group] * lead
        )

    @cached_property
    def own_cost(self) -> Floats:
        return self.cost(self.group, self.curve.at(self.position[1:]), self.lead[1:])

    def lead_at(self, stretch: Any, state: State) -> Floats:
        group = self.group[stretch]
        spare = self.own_cost[stretch] - self.cost(group, state, 0)
        return spare / self.problem.penalty[self.side, group]

    def toll(self, state: State) -> Floats:
        problem = self.problem
        assert problem.toll_value_of_time is not None
        congestion = problem.kappa * problem.toll_value_of_time[self.road] * state.delay
        return congestion + state.toll + problem.road_charge[self.road]

    @cached_property
    def pieces(self) -> tuple[Ints, Floats, Floats]:
        """The stretches cut at the delay curve's segments: each piece's stretch, foot and head."""
        segments = np.arange(min(self.position[-1], len(self.curve.delay) - 1))
        cuts = np.union1d(self.position, segments)
        return np.searchsorted(self.position, cuts[:-1], "right") - 1, cuts[:-1], cuts[1:]

    def totals(self) -> tuple[float, float]:
        """Revenue and emission cost."""
        state, commuters = self._quadrature
        revenue, emitted = commuters * self.toll(state), commuters * state.emission_cost
        return float(revenue.sum()), float(emitted.sum())

    def travel_time(self) -> float:
        state, commuters = self._quadrature
        return float(np.sum(commuters * (self.curve.free_flow_time + state.delay)))

    @cached_property
    def _quadrature(self) -> tuple[State, Floats]:
        """States, each with the commuters that it stands for."""
        stretch, foot, head = (np.expand_dims(each, 1) for each in self.pieces)
        # On the first segment flow rises as a root, which a power of the position undoes.
        power = np.where(head <= 1, self.problem.kappa, 1)
        low, high = foot ** (1 / power), head ** (1 / power)
        root = low + (high - low) * (1 + NODES) / 2
        state, group = self.curve.at(root**power), self.group[stretch.astype(int)]
        rise = self.problem.weight[self.road, group] * state.delay_rise + state.toll_rise
        hours = rise / self.problem.penalty[self.side, group] * power * root ** (power - 1)
        return state, state.flow * hours * (high - low) / 2 * WEIGHTS


def lay_out(problem: CorridorProblem, arrivals: Arrivals) -> list[Profile]:
    profiles = []
    for road, side in np.ndindex(len(problem.roads), 2):
        own = (arrivals.road == road) & (arrivals.side == side) & (arrivals.commuters > 0)
        group, commuters = arrivals.group[own], arrivals.commuters[own]
        position = [0.0]
        for each, count in zip(group, commuters, strict=True):
            gain = problem.penalty[side, each] * count
            position.append(
                _advance(problem.delay_curves[road], problem.weight[road, each], position[-1], gain)
            )
        profiles.append(Profile(problem, road, side, group, commuters, np.array(position)))
    return profiles


def _advance(curve: DelayCurve, weight: float, start: float, gain: float) -> float:
    """The position at which the burden has grown by this much."""
    goal = curve.burden(curve.at(start), weight) + gain

    def lacking(position: float) -> float:
        return float(goal - curve.burden(curve.at(position), weight))

    step = 1.0
    while lacking(start + step) > 0:
        start, step = start + step, 2 * step
    return float(brentq(lacking, start, start + step, xtol=1e-40, rtol=1e-15, maxiter=500))
