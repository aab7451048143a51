"""Checks that slots are an equilibrium, from the slots and the problem alone."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.bottleneck.problem import Timetable
from pigou.data.bottleneck.slots import Slots

# Points in each stretch, and about the most in all.
SAMPLES, MOST_SAMPLES = 400, 3000
# Hours either side of a change.
HAIR = 1e-13


@dataclass(frozen=True)
class Certificate:
    demand_residual: float  # the norm of the commuters lost or invented
    largest_gain: float  # the most money that anyone could save by moving
    gap: float  # the worst share lost or invented, plus that gain over the mean trip cost


# A solve asks about the same slots many times, some of them after its time limit.
_known: WeakKeyDictionary[Slots, Certificate] = WeakKeyDictionary()


def certify(slots: Slots) -> Certificate:
    if slots not in _known:
        _known[slots] = _certified(slots)
    return _known[slots]


def _certified(slots: Slots) -> Certificate:
    problem = slots.problem
    if not (len(slots.group) and np.isfinite([*slots.start, *slots.end, *slots.cost]).all()):
        return Certificate(np.inf, np.inf, np.inf)
    served = problem.capacity * np.bincount(slots.group, slots.end - slots.start, len(slots.cost))
    edges = np.column_stack([slots.start, slots.end]).ravel()
    overlap = problem.capacity * np.sum(np.maximum(-np.diff(edges), 0)) / problem.demand.sum()

    slot = _times_that_matter(slots)
    stretch = slots.stretch_at(slot)
    departure, arrival = np.where(stretch >= 0, slots.trips(stretch, slot), slot)
    toll = np.where(stretch >= 0, slots.toll(stretch, slot), slots.timetable.at(slot))
    owner, largest = np.where(stretch >= 0, slots.group[stretch], -1), 0.0
    for group in np.array_split(np.arange(len(slots.cost))[:, None], 1 + len(slots.cost) // 8):
        cost = problem.cost(group, departure, arrival) + toll
        # A group's stated cost counts too, since the result's figures rest on it.
        borne = np.maximum(
            cost.max(axis=1, where=owner == group, initial=0), slots.cost[group[:, 0]]
        )
        least = np.minimum(cost.min(axis=1), slots.cost[group[:, 0]])
        largest = float(np.max(borne - least, initial=largest))
    residual = served - problem.demand
    gap = np.max(np.abs(residual) / problem.demand) + overlap + largest / usual_cost(slots)
    return Certificate(float(np.linalg.norm(residual)), largest, float(gap))


def usual_cost(slots: Slots) -> float:
    """The mean trip cost, unless that is lost in the rounding of clock times."""
    problem = slots.problem
    return float(max(np.average(slots.cost, weights=problem.demand), 1e-3 * problem.worth))


def _times_that_matter(slots: Slots) -> Floats:
    """Both sides of each change, each ideal time, and a grid."""
    hours = np.abs(slots.end - slots.start)
    counts = np.clip(MOST_SAMPLES * hours / (hours.sum() or 1), 4, SAMPLES).astype(int)
    grids = [np.linspace(*each)[1:-1] for each in zip(slots.start, slots.end, counts, strict=True)]
    marks = np.unique([*slots.start, *slots.end, *slots.timetable.times, *slots.problem.ideal_time])
    return np.concatenate([*grids, marks - HAIR, marks + HAIR])


def certify_under(tolled: Slots, untolled: Slots) -> Certificate:
    """The paper's convention keeps everyone in their untolled slot, and so has no equilibrium
    under tolls. What can be checked is the untolled one, and that no toll is above a queue's cost.
    """
    if tolled.problem.convention != "paper":
        return certify(tolled)
    base, excess = certify(untolled), toll_excess(untolled, tolled.timetable)
    gap = base.gap + excess / usual_cost(untolled)
    return Certificate(base.demand_residual, max(base.largest_gain, excess), float(gap))


def toll_excess(slots: Slots, timetable: Timetable) -> float:
    """The most by which a step toll is above what these slots have to spare."""
    if not len(timetable.tolls):
        return 0.0
    marks = np.concatenate([slots.start, slots.end, timetable.times])
    near = 2e-9 * np.clip(np.sum(slots.end - slots.start), 1e-2, 1)
    slot = np.concatenate([marks - near, marks + near])
    return float(np.max(timetable.at(slot) - slots.spare_at(slot), initial=0))
