"""What each group would give for each slot, and who gives the most."""

from typing import Any, NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask, ratio
from pigou.data.bottleneck.problem import BottleneckProblem, Timetable

# Over four times the length of the peak: with few groups, and with many.
GRID_POINTS, FEWEST_GRID_POINTS = 1200, 300
MOST_SPLITS = 40
# Hours either side of a change in toll.
HAIR = 1e-12
NOBODY = -1


class Envelope(NamedTuple):
    """The highest bids. `owner` has one entry more than `times`, and NOBODY at both ends."""

    times: Floats
    owner: Ints
    pinned: Mask  # a boundary at a change in toll stays there


class Bids:
    """A bid is in hours: those in the queue, and a time-varying toll at an hour's usual value."""

    def __init__(self, problem: BottleneckProblem, cap: float, timetable: Timetable) -> None:
        self.problem, self.cap, self.timetable = problem, cap, timetable
        self.tilt = np.zeros(len(problem.groups))  # added to each bid's slope, to part equal ones
        hours, ideal = problem.demand.sum() / problem.capacity, problem.ideal_time
        centres = np.append(ideal, timetable.times[[0, -1]] if len(timetable.times) else [])
        apart = np.minimum(np.diff(np.sort(centres), prepend=-np.inf), 4 * hours).sum()
        step = min(apart / max(GRID_POINTS - 4 * len(ideal), FEWEST_GRID_POINTS), hours)
        around = np.arange(-np.ceil(2 * hours / step), np.ceil(2 * hours / step) + 1)
        whole = step * np.unique(np.add.outer(np.round(centres / step), around))
        jumps = [at for each in problem.groups for at, jump, _ in each.net_utility.knots if jump]
        self.grid = self._with_changes(np.concatenate([whole, ideal, jumps]))

    def _with_changes(self, slot: Floats) -> Floats:
        changes = self.timetable.times
        clear = np.searchsorted(changes, slot - 2 * HAIR) == np.searchsorted(
            changes, slot + 2 * HAIR
        )
        return np.unique(np.concatenate([slot[clear], changes - HAIR, changes + HAIR]))

    def _spare(self, group: Any, cost: Floats, slot: Any) -> Floats:
        spare = cost[group] - self.problem.net_utility.area(group, slot)
        return spare - self.timetable.at(slot) if len(self.timetable.tolls) else spare

    def at(self, group: Any, cost: Floats, slot: Any) -> Floats:
        problem, spare = self.problem, self._spare(group, cost, slot)
        if self.cap == np.inf:
            bid = spare / problem.worth
        else:
            departure, arrival = problem.trip(group, slot, spare - self.cap)
            bid = arrival - departure
            if self.cap:
                bid = np.minimum(spare, self.cap) / problem.worth + np.maximum(bid, 0)
        return bid + self.tilt[group] * (slot - problem.ideal_time[group])

    def slopes(self, group: Any, cost: Floats, slot: Floats) -> tuple[Floats, Floats]:
        """A bid's rise with time and with the group's cost."""
        problem, spare = self.problem, self._spare(group, cost, slot)
        by_cost = np.full(spare.shape, 1 / problem.worth)
        net = problem.net_utility(group, slot)
        by_time = -net * by_cost
        if self.cap < np.inf:
            queueing = (spare > self.cap) | (self.cap == 0)
            paper, lost = problem.convention == "paper", problem.lost_in_queue
            far = lost(group, problem.trip(group, slot, spare - self.cap)[paper])
            stretching = (1 if paper else -1) * (lost(group, slot) - far)
            by_time = np.where(queueing, (stretching - net) / far, by_time)
            by_cost = np.where(queueing, 1 / far, by_cost)
        return by_time + self.tilt[group], by_cost

    def cost_to_match(self, group: Any, slot: Floats, bid: Floats) -> Floats:
        """The trip cost at which a group would bid this much."""
        problem = self.problem
        bid = bid - self.tilt[group] * (slot - problem.ideal_time[group])
        spare = bid * problem.worth
        if self.cap < np.inf:
            way, area = 1 if problem.convention == "paper" else -1, problem.lost_in_queue.area
            hours = bid - self.cap / problem.worth
            queueing = self.cap + way * (area(group, slot + way * hours) - area(group, slot))
            spare = np.where((hours > 0) | (self.cap == 0), queueing, spare)
        return spare + problem.net_utility.area(group, slot) + self.timetable.at(slot)

    def either_side(self, sides: Ints, cost: Floats, slot: Floats) -> tuple[Floats, Floats, Floats]:
        """For two rows of owners: how far the second outbids the first, that lead's rise with time,
        and its rise with each one's cost.
        """
        sign = (sides != NOBODY) * np.array([[-1], [1]])
        by_time, by_cost = self.slopes(sides, cost, slot)
        lead = np.sum(sign * self.at(sides, cost, slot), axis=0)
        return lead, np.sum(sign * by_time, axis=0), sign * by_cost

    def highest(self, cost: Floats, slot: Floats) -> tuple[Ints, Floats]:
        winner, top = np.full(len(slot), NOBODY), np.zeros(len(slot))
        # A few groups at a time stay in the processor's cache.
        size = 1 + 8000 // max(len(slot), 1)
        for first in range(0, len(cost), size):
            bids = self.at(np.arange(first, min(first + size, len(cost)))[:, None], cost, slot)
            best = bids.max(axis=0)
            winner, top = (
                np.where(best > top, first + bids.argmax(axis=0), winner),
                np.maximum(best, top),
            )
        return winner, top

    def envelope(self, cost: Floats, also: Floats) -> Envelope:
        """Where the winner changes between two points of the grid or of `also`, the two bids cross.
        A third bid that is higher there splits the interval.
        """
        slot, changes = self._with_changes(np.append(self.grid, also)), self.timetable.times
        winner = self.highest(cost, slot)[0]
        winner[[0, -1]] = NOBODY
        cell = np.flatnonzero(np.diff(winner))
        ends, sides = (
            np.array([slot[cell], slot[cell + 1]]),
            np.array([winner[cell], winner[cell + 1]]),
        )
        before, after = np.searchsorted(changes, ends)
        pinned = before != after
        found = [(changes[before[pinned]], ends[0, pinned], sides[1, pinned], pinned[pinned])]
        ends, sides = ends[:, ~pinned], sides[:, ~pinned]
        for left in range(MOST_SPLITS, -1, -1):
            if not ends.size:
                break
            time = self._crossing(sides, cost, *ends)
            third, top = self.highest(cost, time)
            own = np.max(self.at(sides, cost, time) * (sides != NOBODY), axis=0)
            split = (top > own + 4e-15) & (left > 0)
            split &= (ends[0] < time) & (time < ends[1])
            found.append((time[~split], ends[0, ~split], sides[1, ~split], split[~split]))
            ends = np.hstack([[ends[0, split], time[split]], [time[split], ends[1, split]]])
            sides = np.hstack([[sides[0, split], third[split]], [third[split], sides[1, split]]])
        times, low, owner, pinned = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(low)
        return Envelope(times[order], np.append(NOBODY, owner[order]), pinned[order])

    def _crossing(self, sides: Ints, cost: Floats, low: Floats, high: Floats) -> Floats:
        """By Newton's method, kept within the interval."""
        time, enough = (low + high) / 2, 1e-7 * (high - low) + 4 * np.spacing(np.abs(high))
        for _ in range(30):
            lead, closing, _ = self.either_side(sides, cost, time)
            low, high = np.where(lead > 0, low, time), np.where(lead > 0, time, high)
            new = time - ratio(lead, closing, np.inf)
            new = np.where(
                (low - enough <= new) & (new <= high + enough),
                np.clip(new, low, high),
                (low + high) / 2,
            )
            settled, time = (
                (np.abs(new - time) <= enough) | (np.abs(lead) < 2e-15),
                np.where(lead, new, time),
            )
            if settled.all():
                break
        return time
