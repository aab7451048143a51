"""An equilibrium under steps, cut into stretches that each have one toll and one user."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.bottleneck.slots import Slots
from pigou.data.bottleneck.steps import Step
from pigou.data.bottleneck.utility import FAR

NOBODY = -1
# At each end of a stretch, so many groups are kept from wanting it.
RIVALS = 5
# A share of the peak. A stretch that is shorter is rounding.
DUST = 1e-10

# What holds a boundary in place: the number and the end of a step, or a fixed time.
Hold = tuple[int, str] | float


class Layout(NamedTuple):
    """A stretch may be empty, where two changes in toll meet."""

    time: Floats  # by boundary
    held: dict[int, Hold]
    user: Ints  # by stretch
    step: Ints  # whose toll is paid, or -1
    passed: Floats  # the last jump in a utility
    queue: Floats  # hours, at the start and the end
    rivals: list[tuple[int, int, int]]  # a stretch, an end and a group


def lay_out(slots: Slots, steps: list[Step]) -> Layout:
    """The slots are the equilibrium under the steps."""
    cuts = _cuts(slots, steps)
    tolls = np.array([*(each.toll for each in steps), 0.0])
    rows: list[tuple[float, Hold | None, int, int, float]] = []
    step, passed = -1, -FAR
    for (start, hold), (stop, _) in pairwise(cuts):
        if isinstance(hold, tuple):
            step = hold[0] if hold[1] == "start" else steps[hold[0]].below
        elif hold is not None:
            passed = hold
        for number, (since, owner) in enumerate(_users(slots, start, stop, tolls[step])):
            rows.append((since, None if number else hold, owner, step, passed))
    times, holds, users, paid, jumps = zip(*rows, strict=True)
    time, user = np.array([*times, cuts[-1][0]]), np.array(users)
    held = {at: hold for at, hold in enumerate([*holds, cuts[-1][1]]) if hold is not None}
    step_paid, everyone = np.array(paid), np.arange(len(slots.cost))
    ends = np.column_stack([time[:-1], time[1:]])
    bids = _queues(slots, everyone[:, None, None], ends, tolls[step_paid, None])
    queue = np.maximum(bids[user, np.arange(len(user))], 0) * (user != NOBODY)[:, None]
    rivals = [
        (at, end, group)
        for at, end in np.ndindex(len(user), 2)
        for group in np.argsort(-bids[:, at, end])[: RIVALS + 1].tolist()
        # At a free boundary the two sides are one slot, which both of their users want.
        if group != user[at]
        and 0 < at + end < len(user)
        and (at + end in held or (end == 0 and group != user[at - 1]))
    ]
    return Layout(time, held, user, step_paid, np.array(jumps), queue, rivals)


def _cuts(slots: Slots, steps: list[Step]) -> list[tuple[float, Hold]]:
    """The steps' ends and the utilities' jumps, in order of time and of nesting, between two
    times at which nobody travels.
    """

    def ends(base: int) -> Iterator[tuple[float, Hold]]:
        standing = (at for at, each in enumerate(steps) if each.below == base)
        for at in sorted(standing, key=steps.__getitem__):
            yield steps[at].start, (at, "start")
            yield from ends(at)
            yield steps[at].end, (at, "end")

    cuts = list(ends(-1))
    times = np.maximum.accumulate([time for time, _ in cuts]).tolist()
    jumps = {at for each in slots.problem.groups for at, jump, _ in each.work.knots if jump}
    cuts = [(time, hold) for time, (_, hold) in zip(times, cuts, strict=True)]
    every = [*times, *jumps, slots.start[0], slots.end[-1]]
    hours = slots.problem.demand.sum() / slots.problem.capacity
    fixed = [min(every) - hours, *jumps, max(every) + hours]
    return sorted([*cuts, *((at, float(at)) for at in fixed)], key=lambda cut: cut[0])


def _users(slots: Slots, start: float, stop: float, toll: float) -> list[tuple[float, int]]:
    """Between two cuts: when each user takes over."""
    dust = DUST * max(float(np.sum(slots.end - slots.start)), 1e-2)
    if stop - start <= dust:
        bids = _queues(slots, np.arange(len(slots.cost)), start, toll)
        return [(start, int(bids.argmax()) if bids.max() > -dust else NOBODY)]
    first, last = np.maximum(slots.start, start), np.minimum(slots.end, stop)
    users, reached = [], start
    for at in np.flatnonzero(last - first > dust):
        if first[at] > reached + dust:
            users.append((reached, NOBODY))
        if not users or users[-1][1] != slots.group[at]:
            users.append((first[at] if users else start, int(slots.group[at])))
        reached = last[at]
    return [*users, (reached, NOBODY)] if reached < stop - dust else users


def _queues(slots: Slots, group: Ints, time: Floats | float, toll: Floats | float) -> Floats:
    """The hours that a group would queue for a slot; below zero if it would not take it."""
    problem = slots.problem
    spare = slots.cost[group] - problem.net_utility.area(group, time) - toll
    departure, arrival = problem.trip(group, time, spare)
    return arrival - departure
