"""Commuters who choose when to pass one bottleneck."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints, sums
from pigou.data.bottleneck.utility import Utility
from pigou.data.scenario import Scenario

# Where a utility would turn negative, queues are valued at this share of its usual size.
FLOOR = 1e-6
# With a step cost and no `steps`, up to this many are tried.
MOST_STEPS = 50


@dataclass(frozen=True)
class Pricing:
    scheme: str
    steps: int | None
    per_group: bool
    step_cost: float
    max_toll: float | None
    clock_interval: float | None
    coin: float | None
    shortest_step: float | None

    @property
    def most_steps(self) -> int:
        return self.steps or MOST_STEPS

    @property
    def on_the_clock(self) -> bool:
        return bool(self.clock_interval or self.coin or self.shortest_step)


class Timetable(NamedTuple):
    """A step toll: `tolls[i]` holds from `times[i]` to `times[i + 1]`, and none otherwise."""

    times: Floats
    tolls: Floats

    @classmethod
    def of_steps(cls, steps: Any) -> "Timetable":
        """From rows of start, end and toll. Where they overlap, the highest toll holds."""
        start, end, toll = np.reshape(steps, (-1, 3)).T
        times = np.unique([start, end])
        times = times[np.diff(times, prepend=-np.inf) > 1e-9]
        middle = (times[:-1, None] + times[1:, None]) / 2
        tolls = np.max(toll * ((start < middle) & (middle < end)), axis=1, initial=0)
        changes = np.abs(np.diff(tolls, prepend=0, append=0)[: len(times)]) > 1e-12
        return cls(times[changes], np.append(tolls, 0)[: len(times)][changes][:-1])

    def at(self, time: Any) -> Floats:
        return np.concatenate([[0], self.tolls, [0]])[np.searchsorted(self.times, time)]

    def area(self, time: Any) -> Floats:
        spans = (
            np.clip(np.asarray(time)[..., None], self.times[:-1], self.times[1:]) - self.times[:-1]
        )
        return spans @ self.tolls


NO_TOLL = Timetable(np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    demand: float
    home: Utility
    work: Utility

    @cached_property
    def net_utility(self) -> Utility:
        return self.work - self.home

    @cached_property
    def ideal_time(self) -> float:
        """When work becomes worth more than home."""
        return sum(self.net_utility.zeros()) / 2

    def schedule_cost(self, time: Any) -> Any:
        """The cost of travelling at this time without a queue."""
        return self.net_utility.area(time) - float(self.net_utility.area(self.ideal_time))

    def schedule_area(self, start: Any, end: Any) -> Any:
        whole = self.net_utility.area(end, 2) - self.net_utility.area(start, 2)
        return whole - float(self.net_utility.area(self.ideal_time)) * (end - start)

    def cost(self, departure: Any, arrival: Any) -> Any:
        return self.schedule_cost(arrival) + self.home.area(arrival) - self.home.area(departure)

    @cached_property
    def floored(self) -> tuple[Utility, Utility]:
        floor = FLOOR * float(self.home(self.ideal_time))
        return self.home.at_least(floor), self.work.at_least(floor)


@dataclass(frozen=True, eq=False, repr=False)
class BottleneckProblem:
    """A bottleneck, its groups and its pricing, checked and ready to solve. Times are in hours.

    A *slot* is a moment of the bottleneck's capacity: a time of arrival at work, or under the
    paper's convention a time of departure.
    """

    capacity: float
    groups: tuple[Group, ...]
    convention: str
    pricing: Pricing
    notes: tuple[str, ...]
    scenario: Scenario | None

    kind = "bottleneck"

    def __repr__(self) -> str:
        return (
            f"<BottleneckProblem: {len(self.groups):,} group(s), {self.demand.sum():,.0f} "
            f"commuters, capacity {self.capacity:,.0f}, pricing '{self.scheme}'>"
        )

    @property
    def scheme(self) -> str:
        return self.pricing.scheme

    @property
    def task(self) -> str:
        return "bottleneck" if self.scheme == "steps" else "queue"

    @cached_property
    def demand(self) -> Floats:
        return np.array([each.demand for each in self.groups])

    @cached_property
    def values_queues_alike(self) -> bool:
        """Whether a toll in place of the queue leaves everyone in their slot."""
        homes = {(each.home.intercept, each.home.slope, each.home.knots) for each in self.groups}
        return len(homes) == 1 or self.convention == "paper"

    def trip(self, group: int, slot: Any, spare: Any) -> tuple[Floats, Floats]:
        """The departure and arrival with which queueing in a slot costs a group this much."""
        home, work = self.groups[group].floored
        if self.convention == "paper":
            return slot, work.time_with(work.area(slot) + spare)
        return home.time_with(home.area(slot) - spare), slot


@dataclass(frozen=True, eq=False)
class Slots:
    """An equilibrium: stretches of slots in order of time, each used by one group.

    What a group's cost leaves after its schedule cost and the step toll is *spare*. It goes on
    queueing, or if not `queueing`, on the optimal toll.
    """

    problem: BottleneckProblem
    start: Floats
    end: Floats
    group: Ints
    cost: Floats  # by group
    queueing: bool
    timetable: Timetable = NO_TOLL

    def spare(self, stretch: int, slot: Any) -> Any:
        group = self.group[stretch]
        own = self.cost[group] - self.problem.groups[group].schedule_cost(slot)
        return own - self.timetable.at(slot) if len(self.timetable.tolls) else own

    def spare_at(self, slot: Floats) -> Floats:
        spare = np.zeros(len(slot))
        for stretch, (start, end) in enumerate(zip(self.start, self.end, strict=True)):
            own = (start <= slot) & (slot <= end)
            spare[own] = self.spare(stretch, slot[own])
        return np.maximum(spare, 0)

    def trips(self, stretch: int, slot: Any) -> tuple[Floats, Floats]:
        spare = np.maximum(self.spare(stretch, slot), 0) * self.queueing
        return self.problem.trip(self.group[stretch], slot, spare)

    @cached_property
    def totals(self) -> tuple[Floats, Floats, Floats]:
        """Each group's schedule cost, step tolls and spare, over all its commuters."""
        problem, size = self.problem, len(self.cost)
        stretches = zip(self.group, self.start, self.end, strict=True)
        schedule = [
            problem.groups[group].schedule_area(start, end) for group, start, end in stretches
        ]
        tolls = self.timetable.area(self.end) - self.timetable.area(self.start)
        schedule_cost, paid, hours = (
            problem.capacity * sums(self.group, each, size)
            for each in (schedule, tolls, self.end - self.start)
        )
        return schedule_cost, paid, hours * self.cost - schedule_cost - paid
