"""The bottleneck's equilibrium: each slot goes to the group that would queue, or pay, the most."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from pigou.data.arrays import Floats, Ints, Mask, ratio
from pigou.data.bottleneck.peak import lone_peak
from pigou.data.bottleneck.problem import NO_TOLL, BottleneckProblem, Slots, Timetable
from pigou.results.bottleneck.certificate import certify
from pigou.solvers.corridor import clearing
from pigou.solvers.run import Run

GRID_POINTS = 1500
# Each cell in which the winner changes is searched again on a finer grid, so many times.
ZOOMS, ZOOM_POINTS = 4, 20
NOBODY = -1
# Hours either side of a change in toll.
HAIR = 1e-12


class SlotAuction:
    def __init__(self, problem: BottleneckProblem, queueing: bool, timetable: Timetable) -> None:
        self.problem, self.queueing, self.timetable = problem, queueing, timetable
        self.demand, self.tie_break, groups = problem.demand, 0.0, problem.groups
        self.cost = _first_costs(problem)
        ideal, hours = (
            np.array([each.ideal_time for each in groups]),
            self.demand.sum() / problem.capacity,
        )
        around = np.linspace(-2 * hours, 2 * hours, GRID_POINTS)
        whole = np.unique(np.round(np.add.outer(ideal, around) / (around[1] - around[0])))
        changes = np.add.outer(timetable.times, [-HAIR, HAIR]).ravel()
        self.grid = np.unique([*whole * (around[1] - around[0]), *ideal, *changes])
        self.tracked = np.zeros(0)
        # Equal bids are tilted apart, so that groups take turns in order of their ideal times.
        self.middle, worth = ideal.mean(), np.mean([each.home(each.ideal_time) for each in groups])
        rank = np.argsort(np.argsort(ideal, kind="stable")) / len(groups) - 0.5
        self.tilt = rank * (0.1 if queueing else 0.1 * worth)

    def bid(self, group: int, cost: Floats, slot: Any) -> Any:
        bid = cost[group] - self.problem.groups[group].schedule_cost(slot)
        if len(self.timetable.tolls):
            bid = bid - self.timetable.at(slot)
        if self.queueing:
            departure, arrival = self.problem.trip(group, slot, bid)
            bid = arrival - departure
        return bid + self.tie_break * self.tilt[group] * (slot - self.middle)

    def slopes(self, group: int, cost: Floats, slot: Floats) -> tuple[Any, Any]:
        """A bid's rise with time and with the group's cost."""
        own, tilt = self.problem.groups[group], self.tie_break * self.tilt[group]
        if not self.queueing:
            return tilt - own.net_utility(slot), 1.0
        spare = cost[group] - own.schedule_cost(slot) - self.timetable.at(slot)
        (departure, arrival), (home, work) = self.problem.trip(group, slot, spare), own.floored
        if self.problem.convention == "paper":
            return tilt + (work(slot) - own.net_utility(slot)) / work(arrival) - 1, 1 / work(
                arrival
            )
        return tilt + 1 - (home(slot) + own.net_utility(slot)) / home(departure), 1 / home(
            departure
        )

    def bids(self, cost: Floats, slot: Floats) -> Floats:
        """A row for each group, and a last one of zeros for nobody."""
        return np.array([*(self.bid(group, cost, slot) for group in range(len(cost))), 0 * slot])

    def envelope(self, cost: Floats) -> tuple[Floats, Ints]:
        """The times at which the winner changes, and the winner between each and the next."""
        slot = np.union1d(self.grid, self.tracked)
        bids = self.bids(cost, slot)
        bids[:-1, [0, -1]] = np.minimum(bids[:-1, [0, -1]], -1e-9)
        for zoom in range(ZOOMS + 1):
            change = np.flatnonzero(np.diff(bids.argmax(axis=0)))
            wide = change[slot[change + 1] - slot[change] > 4 * HAIR]
            if zoom < ZOOMS:
                inner = np.linspace(slot[wide], slot[wide + 1], ZOOM_POINTS)[1:-1].ravel()
                kept = np.union1d(change, change + 1)
                slot = np.append(slot[kept], inner)
                order = np.argsort(slot, kind="stable")
                slot, bids = (
                    slot[order],
                    np.hstack([bids[:, kept], self.bids(cost, inner)])[:, order],
                )
        winner = bids.argmax(axis=0)
        before, after = winner[change], winner[change + 1]
        behind, ahead = (bids[after, at] - bids[before, at] for at in (change, change + 1))
        times = slot[change] + (slot[change + 1] - slot[change]) * ratio(behind, behind - ahead, 0)
        if (pinned := self.pinned(times)).any():
            changes = self.timetable.times
            times[pinned] = changes[np.abs(changes - times[pinned, None]).argmin(axis=1)]
        return times, np.where(after == len(cost), NOBODY, after)[:-1]

    def retrieve(self, shift: Floats, lift: bool = False) -> tuple[Floats, Any]:
        size = len(shift)
        times, group = self.envelope(self.cost + shift)
        losers = np.setdiff1d(np.arange(size), group)
        if lift and len(losers):
            for loser in losers:
                shift[loser] += self._lacking(self.cost + shift, loser)
            times, group = self.envelope(self.cost + shift)
        self.tracked = (times[:-1] + times[1:]) / 2
        closing, by_cost = self.boundary_slopes(self.cost + shift, times, group)
        moves = -by_cost / np.where(closing > 1e-14, closing, np.inf)[:, None]
        hours = self.hours(group)
        return self.problem.capacity * hours @ times, sparse.coo_array(
            self.problem.capacity * hours @ moves
        )

    def hours(self, group: Ints) -> Floats:
        """The matrix that turns the boundaries into each group's hours."""
        own = (np.arange(len(self.demand))[:, None] == group).astype(float)
        return -np.diff(own, prepend=0, append=0, axis=1)[:, : len(group) + bool(len(group))]

    def boundary_slopes(self, cost: Floats, times: Floats, group: Ints) -> tuple[Floats, Floats]:
        """How the later bid less the earlier one rises, with each boundary and with the costs."""
        closing, by_cost = np.zeros(len(times)), np.zeros((len(times), len(cost)))
        sides, free = np.pad(group, 1, constant_values=NOBODY), ~self.pinned(times)
        for each in range(len(cost)):
            sign = np.diff((sides == each).astype(float))[: len(times)] * free
            at = np.flatnonzero(sign)
            with_time, with_cost = self.slopes(each, cost, times[at])
            closing[at] += sign[at] * with_time
            by_cost[at, each] = sign[at] * with_cost
        return closing, by_cost

    def pinned(self, times: Floats) -> Mask:
        """A boundary at a change in toll stays there."""
        return np.abs(self.timetable.times - times[:, None]).min(axis=1, initial=1) <= 2 * HAIR

    def _lacking(self, cost: Floats, group: int) -> float:
        """The rise in cost with which a group wins a few slots."""
        own = self.problem.groups[group]
        bid = self.bids(cost, self.grid).max(axis=0)
        if self.queueing:
            home, work = own.floored
            later, earlier = work.area(self.grid + bid), home.area(self.grid - bid)
            paper = self.problem.convention == "paper"
            bid = later - work.area(self.grid) if paper else home.area(self.grid) - earlier
        needed = own.schedule_cost(self.grid) + self.timetable.at(self.grid) + bid
        tilt = self.tie_break * self.tilt[group] * (self.grid - self.middle)
        needed -= tilt * (own.home(own.ideal_time) if self.queueing else 1)
        return float(np.partition(needed, 2)[2] - cost[group])

    def polished(self, cost: Floats) -> Slots:
        """Keep the order of the groups, and solve the conditions again without the tilt."""
        times, group = self.envelope(cost)
        tie_break, self.tie_break, size = self.tie_break, 0.0, len(times)
        hours, sides = self.hours(group), np.pad(group, 1, constant_values=NOBODY)
        pinned, every = self.pinned(times), np.arange(size)
        # A free boundary must not step over a change in toll.
        walls = np.concatenate([[-np.inf], self.timetable.times, [np.inf]])
        after = np.searchsorted(walls, times)
        low, high = walls[after - 1] + 3 * HAIR, walls[after] - 3 * HAIR
        for _ in range(6):
            closing, by_cost = self.boundary_slopes(cost, times, group)
            bids = self.bids(cost, times)
            leads = bids[sides[every + 1], every] - bids[sides[every], every]
            miss = np.append(
                np.where(pinned, 0, leads), hours @ times - self.demand / self.problem.capacity
            )
            matrix = np.block(
                [[np.diag(closing + pinned), by_cost], [hours, np.zeros((len(cost),) * 2)]]
            )
            step = np.linalg.lstsq(matrix, -miss, rcond=1e-11)[0]
            times = np.where(pinned, times, np.clip(times + step[:size], low, high))
            cost = cost + step[size:]
        self.tie_break, used = tie_break, group != NOBODY
        start, end = times[:-1][used], times[1:][used]
        return Slots(self.problem, start, end, group[used], cost, self.queueing, self.timetable)


def _first_costs(problem: BottleneckProblem) -> Floats:
    """Line the groups up by their lone peaks, and pass the price along from either end."""
    groups, hours = problem.groups, problem.demand / problem.capacity
    alone = np.array([lone_peak(each, problem.capacity)[0] for each in groups])
    order = np.argsort(alone + hours / 2, kind="stable")
    before = np.cumsum(hours[order]) - hours[order]
    start = before + isotonic_regression(alone[order] - before, weights=hours[order]).x
    ends, cost = np.column_stack([start, start + hours[order]]), np.zeros(len(groups))
    for way in (1, -1):
        price, reached = 0.0, np.nan
        for group, (first, last) in zip(order[::way], ends[::way, ::way], strict=True):
            own = groups[group].schedule_cost(first) + (price if abs(first - reached) < 1e-9 else 0)
            price, reached = own - groups[group].schedule_cost(last), last
            cost[group] += own / 2
    return np.maximum(
        cost, [each.schedule_cost(at) for each, at in zip(groups, alone, strict=True)]
    )


def equilibrium(
    problem: BottleneckProblem,
    run: Run,
    queueing: bool,
    timetable: Timetable = NO_TOLL,
    cost: Floats | None = None,
) -> Slots:
    if len(problem.groups) == 1 and not len(timetable.tolls):
        start, end = np.array(lone_peak(problem.groups[0], problem.capacity))[:, None]
        alone = Slots(
            problem, start, end, np.zeros(1, int), problem.groups[0].schedule_cost(start), queueing
        )
        run.record(certify(alone).gap)
        return alone
    auction = SlotAuction(problem, queueing, timetable)
    if cost is not None:
        auction.cost = cost
    inner, tries = run.inner("slots", run.gap), []
    for shift in clearing.easing(auction, 10.0 ** -np.arange(1, 10), clearing.newton, 1e-6, inner):
        slots = auction.polished(auction.cost + shift)
        tries.append((gap := certify(slots).gap, slots))
        run.record(gap)
        if gap <= max(min(run.gap, 1e-10), 1e-12) or run.limit_reached:
            break
    return min(tries, key=lambda each: each[0])[1]
