"""The bottleneck's equilibrium: each slot goes to the group that would queue, or pay, the most."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from scipy.sparse.linalg import splu

from pigou.data.arrays import Floats, Ints, sums
from pigou.data.bottleneck.peak import lone_peak
from pigou.data.bottleneck.problem import NO_TOLL, BottleneckProblem, Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.results.bottleneck.certificate import certify
from pigou.solvers.bottleneck.bids import HAIR, NOBODY, Bids, Envelope
from pigou.solvers.corridor import clearing
from pigou.solvers.run import Run


class SlotAuction:
    def __init__(
        self, problem: BottleneckProblem, cap: float, timetable: Timetable, cost: Floats
    ) -> None:
        self.problem, self.demand, self.cost = problem, problem.demand, cost
        self.bids, self.tracked = Bids(problem, cap, timetable), np.zeros(0)
        # Equal bids are tilted apart, so that groups take turns in order of their ideal times.
        rank = np.argsort(np.argsort(problem.ideal_time, kind="stable")) / len(cost) - 0.5
        usual_slope = np.abs(cost).mean() / problem.worth * problem.capacity / self.demand.sum()
        self._tilt, self.tie_break = rank * usual_slope, 0.0

    def _envelope(self, cost: Floats) -> Envelope:
        self.bids.tilt = self.tie_break * self._tilt
        return self.bids.envelope(cost, self.tracked)

    def retrieve(self, shift: Floats, lift: bool = False) -> tuple[Floats, Any]:
        envelope = self._envelope(self.cost + shift)
        if lift:
            envelope = self._with_losers(envelope, shift)
        times, owner, pinned = envelope
        self.tracked = (times[:-1] + times[1:]) / 2
        sides, size = np.array([owner[:-1], owner[1:]]), len(shift)
        _, closing, by_cost = self.bids.either_side(sides, self.cost + shift, times)
        # An empty stretch may sit out of order, and must still tie its neighbours together.
        closing = np.maximum(
            np.abs(closing), 1e-3 * self.tie_break * np.ptp(self._tilt) / size + 1e-14
        )
        moves = -by_cost / closing * ~pinned * self.problem.capacity
        gains = (sides != NOBODY) * np.array([[1], [-1]])
        row, column = np.broadcast_arrays(sides[:, None] % size, sides[None] % size)
        slopes = (gains[:, None] * moves).ravel(), (row.ravel(), column.ravel())
        won = sums(owner[1:-1] + 1, np.diff(times), size + 1)[1:]
        return self.problem.capacity * won, sparse.coo_array(slopes, (size, size))

    def _with_losers(self, envelope: Envelope, shift: Floats) -> Envelope:
        """Raise each group that wins nothing until it ties, and give it an empty stretch there."""
        (times, owner, pinned), bids = envelope, self.bids
        losers = np.setdiff1d(np.arange(len(shift)), owner)
        if not len(losers):
            return envelope
        slot = np.union1d(bids.grid[1:-1], times[~pinned])
        after = owner[np.searchsorted(times, slot, "right")]
        top = bids.at(after, self.cost + shift, slot) * (after != NOBODY)
        needed = bids.cost_to_match(losers[:, None], slot, top)
        shift[losers], place = needed.min(axis=1) - self.cost[losers], needed.argmin(axis=1)
        rising = np.argsort(bids.slopes(losers, self.cost + shift, slot[place])[0])
        losers, place, places = losers[rising], place[rising], np.unique(place)
        # A boundary that the losers come in at gives way to the last of theirs.
        kept = ~np.isin(times, slot[places])
        times = np.concatenate([times[kept], slot[place], slot[places]])
        owner = np.concatenate([owner[1:][kept], losers, after[places]])
        changes = np.append(bids.timetable.times, np.inf)
        offset = slot - changes[np.searchsorted(changes, slot - 2 * HAIR)]
        first = np.isin(np.arange(len(place)), np.unique(place, return_index=True)[1])
        beside = np.abs(offset) < 2 * HAIR
        pinned = np.concatenate(
            [pinned[kept], first & (beside & (offset > 0))[place], (beside & (offset < 0))[places]]
        )
        order = np.argsort(times, kind="stable")
        return Envelope(times[order], np.append(NOBODY, owner[order]), pinned[order])

    def polished(self, cost: Floats) -> Slots:
        """Keep the order of the groups, and solve the conditions again without the tilt."""
        problem, bids = self.problem, self.bids
        times, owner, pinned = self._envelope(cost)
        bids.tilt, size = 0 * self._tilt, len(times)
        sides = np.array([owner[:-1], owner[1:]])

        def by_group(entries: Floats) -> Any:
            where = np.tile(np.arange(size), 2), sides.ravel() % len(cost)
            return sparse.coo_array((entries.ravel(), where), (size, len(cost)))

        hours = by_group((sides != NOBODY) * np.array([[1.0], [-1.0]])).T
        # A free boundary that reaches a change in toll stays there.
        walls = np.concatenate([[-np.inf], bids.timetable.times, [np.inf]])
        after = np.searchsorted(walls, times)
        low, high = walls[after - 1], walls[after]
        for _ in range(8 if size else 0):
            lead, closing, by_cost = bids.either_side(sides, cost, times)
            miss = np.append(lead * ~pinned, hours @ times - self.demand / problem.capacity)
            by_time = sparse.diags_array(np.where(pinned, 1, closing))
            matrix = sparse.block_array(
                [[by_time, by_group(by_cost * ~pinned * problem.worth)], [hours, None]]
            )
            step = _least_squares(matrix, -miss)
            times = np.where(pinned, times, times + step[:size])
            reached = ~pinned & ((times < low + HAIR) | (times > high - HAIR))
            times = np.where(reached, np.where(times < low + HAIR, low, high), times)
            pinned = pinned | reached
            cost = cost + problem.worth * step[size:]
            if np.abs(step).max() < 1e-14:
                break
        # Both ends of a stretch may have come to rest on the same change in toll.
        used = (owner[1:-1] != NOBODY) & (np.diff(times) != 0)
        start, end, group = times[:-1][used], times[1:][used], owner[1:-1][used]
        return Slots(problem, start, end, group, cost, bids.cap, bids.timetable)


def _least_squares(matrix: Any, target: Floats) -> Floats:
    """The shortest solution of a square system that may be singular."""
    ridge = 1e-10 * sparse.eye_array(len(target))
    whole = sparse.block_array([[ridge, matrix], [matrix.T, -ridge]], format="csc")
    return splu(whole).solve(np.append(target, 0 * target))[len(target) :]


def lined_up(problem: BottleneckProblem, cap: float) -> Slots:
    """A first guess: the groups in the order of their lone peaks, with the price passed along."""
    hours, schedule_cost = problem.demand / problem.capacity, problem.net_utility.area
    alone = np.array([lone_peak(each, problem.capacity)[0] for each in problem.groups])
    order: Ints = np.argsort(alone + hours / 2, kind="stable")
    before = np.cumsum(hours[order]) - hours[order]
    start = before + isotonic_regression(alone[order] - before, weights=hours[order]).x
    ends, cost = np.column_stack([start, start + hours[order]]), np.zeros(len(order))
    for way in (1, -1):
        price, reached = 0.0, np.nan
        for group, (first, last) in zip(order[::way], ends[::way, ::way], strict=True):
            own = schedule_cost(group, first) + (price if abs(first - reached) < 1e-9 else 0)
            price, reached = float(own - schedule_cost(group, last)), last
            cost[group] += own / 2
    cost = np.maximum(cost, schedule_cost(np.arange(len(order)), alone))
    return Slots(problem, ends[:, 0], ends[:, 1], order, cost, cap)


def equilibrium(
    problem: BottleneckProblem,
    run: Run,
    cap: float,
    timetable: Timetable = NO_TOLL,
    near: Slots | None = None,
) -> Slots:
    """The best slots that are found in the time, which at worst are those to start from."""
    first = replace(near or lined_up(problem, cap), cap=cap, timetable=timetable)
    enough = max(min(run.gap, 1e-9), 1e-12)
    tries = [(certify(first).gap, first)]
    if tries[0][0] <= enough or not run.seconds_left:
        run.record(tries[0][0])
        return first
    auction, inner = SlotAuction(problem, cap, timetable, first.cost), run.inner("slots", run.gap)
    if len(timetable.tolls):
        # Costs that are nearly right give the order, and the search is slow where a window is full.
        slots = auction.polished(first.cost)
        if (gap := certify(slots).gap) <= enough:
            run.record(gap)
            return slots
    for shift in clearing.easing(
        auction, 10.0 ** -np.arange(1, 11), clearing.relaxation, 1e-6, inner
    ):
        slots = auction.polished(auction.cost + shift)
        tries.append((gap := certify(slots).gap, slots))
        run.record(gap)
        settled = len(tries) > 2 and max(gap, tries[-2][0]) <= run.gap
        if gap <= enough or settled or run.limit_reached:
            break
    return min(tries, key=lambda each: each[0])[1]
