"""Arrivals over time: each stretch's delays, tolls and cost."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.corridor.delay_curve import DelayCurve, State
from pigou.data.corridor.problem import CorridorProblem

FEW_NODES, MANY_NODES = (np.polynomial.legendre.leggauss(count) for count in (2, 12))
# On a piece of a segment that is this narrow, the few nodes are exact to rounding.
NARROW = 5e-3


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

    @cached_property
    def totals(self) -> Floats:
        """Revenue, emission cost and travel time."""
        _, foot, head = self.pieces
        narrow, totals = head - foot < NARROW * np.minimum(foot, 1), np.zeros(3)
        for own, rule in ((narrow, FEW_NODES), (~narrow, MANY_NODES)):
            state, commuters = self._quadrature(own, *rule)
            each = self.toll(state), state.emission_cost, self.curve.free_flow_time + state.delay
            totals += [np.sum(commuters * figure) for figure in each]
        return totals

    def _quadrature(self, pieces: Mask, nodes: Floats, weights: Floats) -> tuple[State, Floats]:
        """States, each with the commuters that it stands for."""
        stretch, foot, head = (each[pieces, None] for each in self.pieces)
        # On the first segment flow rises as a root, which a power of the position undoes.
        power = np.where(head <= 1, self.problem.kappa, 1)
        low, high = foot ** (1 / power), head ** (1 / power)
        root = low + (high - low) * (1 + nodes) / 2
        state, group = self.curve.at(root**power), self.group[stretch.astype(int)]
        rise = self.problem.weight[self.road, group] * state.delay_rise + state.toll_rise
        hours = rise / self.problem.penalty[self.side, group] * power * root ** (power - 1)
        return state, state.flow * hours * (high - low) / 2 * weights
