"""Who passes a bottleneck when, and what they pay."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask, sums
from pigou.data.bottleneck.problem import NO_TOLL, BottleneckProblem, Timetable


@dataclass(frozen=True, eq=False)
class Slots:
    """An equilibrium: stretches of slots in order of time, each used by one group.

    What a group's cost leaves after its schedule cost and the step toll is *spare*. Up to `cap` it
    goes on a time-varying toll, and the rest on queueing. So the cap is 0 without such a toll, and
    infinite under the optimal one.
    """

    problem: BottleneckProblem
    start: Floats
    end: Floats
    group: Ints
    cost: Floats  # by group
    cap: float
    timetable: Timetable = NO_TOLL

    @property
    def stretches(self) -> Ints:
        return np.arange(len(self.group))

    @cached_property
    def joined(self) -> Mask:
        """Whether each stretch starts where the one before it ends."""
        return self.start - np.append(-np.inf, self.end[:-1]) < 1e-10

    @cached_property
    def summit(self) -> Floats:
        """When the schedule cost is least within each stretch."""
        return np.clip(self.problem.ideal_time[self.group], self.start, self.end)

    def spare(self, stretch: Any, slot: Any) -> Any:
        group = self.group[stretch]
        own = self.cost[group] - self.problem.net_utility.area(group, slot)
        return own - self.timetable.at(slot) if len(self.timetable.tolls) else own

    def stretch_at(self, slot: Floats) -> Ints:
        """-1 where a slot is unused."""
        stretch = np.searchsorted(self.start, slot, "right") - 1
        return np.where(slot <= self.end[stretch], stretch, -1)

    def spare_at(self, slot: Floats) -> Floats:
        stretch = self.stretch_at(slot)
        return np.maximum(self.spare(stretch, slot), 0) * (stretch >= 0)

    def toll(self, stretch: Any, slot: Any) -> Floats:
        return self.timetable.at(slot) + np.clip(self.spare(stretch, slot), 0, self.cap)

    def trips(self, stretch: Any, slot: Any) -> tuple[Floats, Floats]:
        """Departures and arrivals."""
        queueing = np.maximum(self.spare(stretch, slot) - self.cap, 0)
        departure, arrival = self.problem.trip(self.group[stretch], slot, queueing)
        return np.where(queueing > 0, departure, slot), np.where(queueing > 0, arrival, slot)

    def window(self, first: Any, last: Any, toll: Any) -> tuple[Floats, Floats]:
        """How far the spare stays at or above a toll: back from the summit of the stretch `first`,
        and on from that of `last`. There must be no step toll.
        """
        first, last, toll = np.broadcast_arrays(first, last, toll)
        stretch, outside = np.array([first, last]), np.array([self.start[first], self.end[last]])
        inside = np.where(self.spare(stretch, outside) >= toll, outside, self.summit[stretch])
        for _ in range(52):
            middle = (inside + outside) / 2
            under = self.spare(stretch, middle) >= toll
            inside, outside = np.where(under, middle, inside), np.where(under, outside, middle)
        return inside[0], inside[1]

    @property
    def welfare(self) -> float:
        return -float(self.totals[0].sum() + self.totals[2].sum())

    @cached_property
    def totals(self) -> tuple[Floats, Floats, Floats]:
        """Each group's schedule cost, tolls and cost of queueing, over all its commuters."""
        problem, cost = self.problem, self.cost[self.group]

        def schedule(start: Floats, end: Floats) -> Floats:
            volume = problem.net_utility.volume
            return volume(self.group, end) - volume(self.group, start)

        scheduled = schedule(self.start, self.end)
        rest = cost * (self.end - self.start) - scheduled
        if not self.cap:
            paid = self.timetable.area(self.end) - self.timetable.area(self.start)
        elif self.cap == np.inf:
            paid = rest
        else:
            start, end = self.window(self.stretches, self.stretches, self.cap)
            paid = rest - (cost - self.cap) * (end - start) + schedule(start, end)
        scheduled, paid, queued = (
            problem.capacity * sums(self.group, each, len(self.cost))
            for each in (scheduled, paid, rest - paid)
        )
        return scheduled, paid, queued
