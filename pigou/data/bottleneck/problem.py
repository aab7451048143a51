"""Commuters who choose when to pass one bottleneck."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.bottleneck.utilities import Utilities
from pigou.data.bottleneck.utility import Utility
from pigou.data.scenario import Scenario

# Where a utility would turn negative, queues are valued at this share of its usual size.
FLOOR = 1e-6
# With a step cost and no `steps`, up to this many are tried.
MOST_STEPS = 50
# The summary's figure that each objective maximises.
OBJECTIVES = {"revenue": "revenue", "welfare": "welfare_gain", "queue": "queue_cost_removed"}
# Needlessly high tolls may remove just as much queueing, so welfare breaks ties, with this weight.
WELFARE_WEIGHT = 1e-3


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
    objective: str = "revenue"
    compare: bool = True

    @property
    def most_steps(self) -> int:
        return self.steps or MOST_STEPS

    @property
    def cap(self) -> float:
        """The highest time-varying toll."""
        return (self.max_toll or np.inf) if self.scheme == "marginal" else 0.0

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
        times = times[
            np.diff(times, prepend=-np.inf) > 1e-9 * np.clip(end - start, 1e-2, 1).max(initial=0)
        ]
        middle = (times[:-1] + times[1:]) / 2
        tolls = np.zeros(len(middle))
        for first, stop, each in zip(*np.searchsorted(middle, [start, end]), toll, strict=True):
            tolls[first:stop] = np.maximum(tolls[first:stop], each)
        changes = np.abs(np.diff(tolls, prepend=0, append=0)[: len(times)]) > 1e-12
        return cls(times[changes], np.append(tolls, 0)[: len(times)][changes][:-1])

    @property
    def steps(self) -> list[list[float]]:
        """The fewest stacked rectangles that make up the timetable: start, end and toll."""
        steps, noise = [], 1e-7 * np.max(self.tolls, initial=0)
        standing = [[0.0, 0.0, 0.0]]
        for time, toll in zip(self.times.tolist(), [*self.tolls.tolist(), 0.0], strict=False):
            start = time
            while standing[-1][2] > toll + noise:
                ended = standing.pop()
                start, ended[1] = ended[0], time
            if toll > standing[-1][2] + noise:
                standing.append([start, time, toll])
                steps.append(standing[-1])
        return steps

    @property
    def step_count(self) -> int:
        return len(self.steps)

    def at(self, time: Any) -> Floats:
        return np.concatenate([[0.0], self.tolls, [0.0]])[np.searchsorted(self.times, time)]

    def area(self, time: Any) -> Floats:
        if not len(self.tolls):
            return np.zeros(np.shape(time))
        return np.interp(
            time, self.times, np.append(0, np.cumsum(np.diff(self.times) * self.tolls))
        )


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

    @property
    def inscribed(self) -> bool:
        """Whether the steps keep under the optimal toll, without which revenue has no limit.

        The paper's convention has no equilibrium under any others.
        """
        return self.pricing.objective == "revenue" or self.convention == "paper"

    @property
    def revenue_is_best(self) -> bool:
        """Whether the steps of most revenue are known to be the best for the objective."""
        pricing = self.pricing
        alone = len(self.groups) == 1 and not pricing.on_the_clock
        return self.inscribed or (alone and pricing.objective == "welfare")

    @property
    def pools_steps(self) -> bool:
        """Whether a step may lie in any group's slots."""
        return self.pricing.on_the_clock or not (self.pricing.per_group and self.inscribed)

    @property
    def steps_in_all(self) -> int:
        return self.pricing.most_steps * (len(self.groups) if self.pricing.per_group else 1)

    @property
    def steps_in_region(self) -> int:
        return self.steps_in_all if self.pools_steps else self.pricing.most_steps

    @cached_property
    def ideal_time(self) -> Floats:
        return np.array([each.ideal_time for each in self.groups])

    @cached_property
    def worth(self) -> float:
        """A usual value of an hour."""
        return float(np.mean([each.home(each.ideal_time) for each in self.groups]))

    @cached_property
    def net_utility(self) -> Utilities:
        """Its area is the schedule cost."""
        return Utilities([each.net_utility for each in self.groups], self.ideal_time)

    @cached_property
    def home(self) -> Utilities:
        return Utilities([each.home for each in self.groups], self.ideal_time)

    @cached_property
    def lost_in_queue(self) -> Utilities:
        """What queueing takes from: the utility of home, or by the paper's convention of work."""
        paper = self.convention == "paper"
        return Utilities([each.floored[paper] for each in self.groups], self.ideal_time)

    def cost(self, group: Any, departure: Any, arrival: Any) -> Floats:
        """Of a trip, without tolls."""
        queueing = self.home.area(group, arrival) - self.home.area(group, departure)
        return self.net_utility.area(group, arrival) + queueing

    def trip(self, group: Any, slot: Any, spare: Any) -> tuple[Floats, Floats]:
        """The departure and arrival with which queueing in a slot costs a group this much."""
        lost = self.lost_in_queue
        if self.convention == "paper":
            return slot, lost.time_with(group, lost.area(group, slot) + spare)
        return lost.time_with(group, lost.area(group, slot) - spare), slot
