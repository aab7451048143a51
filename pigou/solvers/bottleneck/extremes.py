"""The equilibria under given steps with the lowest and the highest trip costs.

Groups that exactly fill a window can queue longer or less together, until one of them would rather
travel outside it, or another group inside, or the queue is gone.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.bottleneck.slots import Slots
from pigou.results.bottleneck.certificate import certify, usual_cost
from pigou.solvers.bottleneck.bids import HAIR, NOBODY, Bids, Envelope
from pigou.solvers.run import Run

# The share of the peak, or of a trip cost, that counts as nothing.
NOTHING = 1e-5
# The gap up to which an extreme is believed. A rival's bid may touch between the times tried.
NEAR_ENOUGH = 1e-3
MOST_STEPS = 12


class Extremes(NamedTuple):
    cheapest: Slots
    dearest: Slots


def extremes(own: Slots, run: Run) -> Extremes:
    problem = own.problem
    if (problem.inscribed and problem.values_queues_alike) or not len(own.timetable.tolls):
        return Extremes(own, own)
    envelope = _envelope(own)
    if not (floating := _floating(envelope, len(own.cost))).any():
        return Extremes(own, own)
    found = []
    for way in (-1, 1):
        slots = _furthest(own, envelope, floating, way, run)
        differs = np.max(way * (slots.cost - own.cost)) > NOTHING * usual_cost(own)
        found.append(slots if differs and certify(slots).gap <= NEAR_ENOUGH else own)
    return Extremes(*found)


def _envelope(slots: Slots) -> Envelope:
    """With each boundary that is next to a change in toll put on it."""
    edges, changes = np.column_stack([slots.start, slots.end]), slots.timetable.times
    nothing = NOTHING * np.sum(slots.end - slots.start)
    nearest = changes[np.abs(edges[..., None] - changes).argmin(axis=-1)]
    edges = np.where(np.abs(edges - nearest) <= nothing, nearest, edges)
    times = [-np.inf]
    owner: list[int] = []
    for (start, end), group in zip(edges.tolist(), slots.group.tolist(), strict=True):
        for time, user in ((start, NOBODY), (end, group)):
            if time > times[-1] + HAIR:
                if owner and owner[-1] == user:
                    del times[-1], owner[-1]
                times.append(time)
                owner.append(user)
    return Envelope(np.array(times[1:]), np.array([*owner, NOBODY]), np.isin(times[1:], changes))


def _floating(envelope: Envelope, size: int) -> Mask:
    """The groups whose costs no free boundaries tie to an edge of the peak, which has no queue."""
    free = ~envelope.pinned
    sides = envelope.owner[:-1][free] % (size + 1), envelope.owner[1:][free] % (size + 1)
    links = sparse.coo_array((np.ones(free.sum()), sides), (size + 1, size + 1))
    part = connected_components(links, directed=False)[1]
    return part[:-1] != part[-1]


def _furthest(own: Slots, envelope: Envelope, floating: Mask, way: int, run: Run) -> Slots:
    """By linear programs in the changes to the costs, in hours, and to the boundaries."""
    problem, (times, owner, pinned), cost = own.problem, envelope, own.cost
    bids, size, free = Bids(problem, 0.0, own.timetable), len(cost), np.flatnonzero(~pinned)
    sides = np.array([owner[:-1], owner[1:]])
    hours = _by_group(sides, np.array([[1.0], [-1.0]]), size).T
    jumps = [at for each in problem.groups for at, jump, _ in each.net_utility.knots if jump]
    for _ in range(MOST_STEPS):
        lead, closing, by_cost = bids.either_side(sides, cost, times)
        meet = [_by_group(sides, by_cost * problem.worth, size), sparse.diags_array(closing)]
        equal = sparse.block_array([meet, [None, hours]], format="csr")
        kept = np.append(free, len(times) + np.arange(size))
        behind, slack = _rivals(bids, envelope._replace(times=times), cost, floating)
        # A boundary stays well short of the next one, and of any kink.
        marks = np.unique([*times, *own.timetable.times, *jumps])
        room = np.minimum(np.diff(marks, prepend=-np.inf), np.diff(marks, append=np.inf))
        reach = np.append(
            np.where(floating, np.inf, 0), 0.4 * room[np.searchsorted(marks, times)] * ~pinned
        )
        found: Any = linprog(
            np.append(-way * floating, 0 * times),
            A_ub=sparse.hstack([behind, sparse.csr_array((len(slack), len(times)))]),
            b_ub=slack + 1e-10,
            A_eq=equal[kept],
            b_eq=np.append(
                -lead[free] * floating[sides[0, free]] * (sides[0, free] != NOBODY), np.zeros(size)
            ),
            bounds=np.column_stack([-reach, reach]),
            options={"time_limit": max(run.seconds_left, 0.1)},
        )
        if not found.success:
            break
        cost, times = cost + problem.worth * found.x[:size], times + found.x[size:]
        if problem.worth * np.abs(found.x[:size]).max() <= 1e-9 * usual_cost(own):
            break
    used = owner[1:-1] != NOBODY
    return replace(
        own, start=times[:-1][used], end=times[1:][used], group=owner[1:-1][used], cost=cost
    )


def _by_group(sides: Ints, entries: Floats, size: int) -> Any:
    """A row for each column of `sides`, with the entries in the columns of its two groups."""
    where = np.tile(np.arange(sides.shape[1]), 2), sides.ravel() % size
    return sparse.coo_array(((entries * (sides != NOBODY)).ravel(), where), (sides.shape[1], size))


def _rivals(bids: Bids, envelope: Envelope, cost: Floats, floating: Mask) -> tuple[Any, Floats]:
    """For each user and rival, where the rival comes nearest: how its bid gains with the costs, and
    how far behind it is. Two that meet at a free boundary are compared only at changes in toll.
    """
    (times, owner, pinned), size = envelope, len(cost)
    slot = np.union1d(bids.grid, times[~pinned])
    user, bidders = owner[np.searchsorted(times, slot)], np.append(np.arange(size), NOBODY)
    bid = bids.at(bidders[:, None], cost, slot) * (bidders != NOBODY)[:, None]
    behind = bid[user, np.arange(len(slot))] - bid
    meet = np.zeros((size + 1, size + 1), dtype=bool)
    meet[owner[:-1][~pinned], owner[1:][~pinned]] = True
    at_change = np.abs(slot[:, None] - bids.timetable.times).min(axis=1) < 4 * HAIR
    behind[(meet | meet.T)[:, user] & ~at_change] = np.inf
    moves, rows = np.append(floating, False), []
    for group in np.unique(user).tolist():
        own = np.flatnonzero(user == group)
        rivals = bidders[(moves | moves[group]) & (bidders != group)]
        rows += [(rival, own[behind[rival, own].argmin()]) for rival in rivals.tolist()]
    rival, at = np.array([each for each in rows if np.isfinite(behind[each])]).T
    sides = np.array([user[at], rival])
    by_cost = bids.either_side(sides, cost, slot[at])[2]
    return _by_group(sides, by_cost * bids.problem.worth, size), behind[rival, at]
