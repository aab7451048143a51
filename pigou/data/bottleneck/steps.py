"""Toll steps: rectangles stacked under the optimal toll's curve."""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.bottleneck.slots import Slots


class Step(NamedTuple):
    start: float
    end: float
    toll: float
    first: int  # the stretches of slots in which it starts and ends
    last: int
    below: int  # the step that it stands on, or -1


def regions(optimal: Slots) -> list[list[int]]:
    """The sets of stretches that each have their own allowance of steps."""
    if optimal.problem.pools_steps:
        return [list(range(len(optimal.group)))]
    return [np.flatnonzero(optimal.group == each).tolist() for each in range(len(optimal.cost))]


def region_of(optimal: Slots, steps: list[Step]) -> Ints:
    own = optimal.group[[each.first for each in steps]]
    return 0 * own if optimal.problem.pools_steps else own


def as_design(steps: list[Step]) -> Floats:
    """A row of start, end and toll for each step."""
    return np.reshape([each[:3] for each in steps], (-1, 3))


def valleys(optimal: Slots) -> Floats:
    """The highest toll that may run on from each stretch into the next."""
    own, time = optimal.stretches[:-1], optimal.end[:-1]
    lower = np.minimum(optimal.spare(own, time), optimal.spare(own + 1, time))
    return np.append(np.maximum(lower, 0) * optimal.joined[1:], 0.0)


def net_revenue(optimal: Slots, steps: list[Step]) -> float:
    """Revenue, less the cost of the steps."""
    tolls = [*(each.toll for each in steps), 0.0]
    area = sum((each.toll - tolls[each.below]) * (each.end - each.start) for each in steps)
    return optimal.problem.capacity * area - optimal.problem.pricing.step_cost * len(steps)
