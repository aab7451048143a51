"""Toll steps: rectangles stacked under the optimal toll's curve."""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.bottleneck.problem import Slots


class Step(NamedTuple):
    start: float
    end: float
    toll: float
    first: int  # the stretches of slots in which it starts and ends
    last: int
    below: int  # the step that it stands on, or -1


def regions(optimal: Slots) -> list[list[int]]:
    """The sets of stretches that each have their own allowance of steps."""
    if not optimal.problem.pricing.per_group:
        return [list(range(len(optimal.group)))]
    return [np.flatnonzero(optimal.group == each).tolist() for each in range(len(optimal.cost))]


def joined(slots: Slots) -> list[bool]:
    """Whether each stretch starts where the one before it ends."""
    return [False, *(slots.start[1:] - slots.end[:-1] < 1e-10).tolist()]


def valley(optimal: Slots, stretch: int) -> float:
    """The highest toll that may run on from a stretch into the next."""
    if not joined(optimal)[stretch + 1]:
        return 0.0
    time = optimal.end[stretch]
    return float(min(optimal.spare(stretch, time), optimal.spare(stretch + 1, time)))


def summit(optimal: Slots, stretch: int) -> float:
    """When the optimal toll is highest within a stretch."""
    ideal = optimal.problem.groups[optimal.group[stretch]].ideal_time
    return float(np.clip(ideal, optimal.start[stretch], optimal.end[stretch]))


def edge(optimal: Slots, stretch: int, toll: Floats, later: bool) -> Floats:
    """How far from its summit a stretch's optimal toll stays at or above each toll."""
    inside = np.full(len(toll), summit(optimal, stretch))
    outside = np.full(len(toll), (optimal.end if later else optimal.start)[stretch])
    inside = np.where(optimal.spare(stretch, outside) >= toll, outside, inside)
    for _ in range(52):
        middle = (inside + outside) / 2
        under = optimal.spare(stretch, middle) >= toll
        inside, outside = np.where(under, middle, inside), np.where(under, outside, middle)
    return inside


def net_revenue(optimal: Slots, steps: list[Step]) -> float:
    """Revenue, less the cost of the steps."""
    tolls = [*(each.toll for each in steps), 0.0]
    area = sum((each.toll - tolls[each.below]) * (each.end - each.start) for each in steps)
    return optimal.problem.capacity * area - optimal.problem.pricing.step_cost * len(steps)
