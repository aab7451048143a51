"""Checks that slots are an equilibrium, from the slots and the problem alone."""

from dataclasses import dataclass

import numpy as np

from pigou.data.bottleneck.problem import Slots

SAMPLES = 400


@dataclass(frozen=True)
class Certificate:
    demand_residual: float  # the norm of the commuters lost or invented
    largest_gain: float  # the most money that anyone could save by moving
    gap: float  # the worst share lost or invented, plus that gain over the mean trip cost


def certify(slots: Slots) -> Certificate:
    problem, timetable = slots.problem, slots.timetable
    if not (len(slots.group) and np.isfinite([*slots.start, *slots.end, *slots.cost]).all()):
        return Certificate(np.inf, np.inf, np.inf)
    served = problem.capacity * np.bincount(slots.group, slots.end - slots.start, len(slots.cost))
    edges = np.column_stack([slots.start, slots.end]).ravel()
    overlap = problem.capacity * np.sum(np.maximum(-np.diff(edges), 0)) / problem.demand.sum()

    # Every time that matters: both sides of each change, each ideal time, and a grid.
    marks = np.concatenate([edges, timetable.times, [each.ideal_time for each in problem.groups]])
    grid = np.linspace(slots.start, slots.end, SAMPLES).ravel()
    slot = np.concatenate(
        [grid[len(slots.start) : -len(slots.start)], marks - 1e-13, marks + 1e-13]
    )
    departure, arrival, toll = slot.copy(), slot.copy(), timetable.at(slot)
    owner = np.full(len(slot), -1)
    for stretch, (start, end) in enumerate(zip(slots.start, slots.end, strict=True)):
        own = (start <= slot) & (slot <= end)
        departure[own], arrival[own] = slots.trips(stretch, slot[own])
        owner[own] = slots.group[stretch]
        if not slots.queueing:
            toll[own] = np.maximum(slots.spare(stretch, slot[own]), 0)
    largest = 0.0
    for number, group in enumerate(problem.groups):
        cost = group.cost(departure, arrival) + toll
        largest = max(largest, float(cost.max(where=owner == number, initial=0) - cost.min()))
    residual = served - problem.demand
    worth = np.mean([each.home(each.ideal_time) for each in problem.groups])
    scale = max(np.average(slots.cost, weights=problem.demand), 1e-3 * worth)
    gap = np.max(np.abs(residual) / problem.demand) + overlap + largest / scale
    return Certificate(float(np.linalg.norm(residual)), largest, float(gap))


def certify_under(tolled: Slots, untolled: Slots) -> Certificate:
    """The paper's convention keeps everyone in their untolled slot, and so has no equilibrium
    under tolls. What can be checked is the untolled one, and that no toll is above a queue's cost.
    """
    if tolled.problem.convention != "paper":
        return certify(tolled)
    base, excess = certify(untolled), 0.0
    marks = np.concatenate([tolled.start, tolled.end, tolled.timetable.times])
    slot = np.concatenate([marks - 2e-9, marks + 2e-9])
    if len(tolled.timetable.tolls):
        excess = float(np.max(tolled.timetable.at(slot) - untolled.spare_at(slot), initial=0))
    gap = base.gap + excess / np.average(untolled.cost, weights=untolled.problem.demand)
    return Certificate(base.demand_residual, max(base.largest_gain, excess), float(gap))
