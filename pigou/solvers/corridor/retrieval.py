"""Demand retrieval: who arrives when, given each group's trip cost.

At each position on a road's delay curve a group *bids* the hours from the desired arrival at
which it would bear just its trip cost. The highest bid wins.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, sums
from pigou.data.corridor.delay_curve import DelayCurve
from pigou.data.corridor.problem import Arrivals, CorridorProblem
from pigou.data.corridor.profile import Profile
from pigou.solvers.corridor.envelope import Bids, count_stretches, envelope
from pigou.solvers.run import OutOfTimeError, Run

# Ratios this close, relative to their size, are ties.
TIE = 1e-8
# Seconds past its limit in which a small problem still gets an answer.
GRACE = 0.2


class _Route(NamedTuple):
    curve: DelayCurve
    bids: Bids
    group: Ints
    position: Floats


class CorridorAuction:
    """Given a run, it raises `OutOfTimeError` from the middle of a retrieval that overruns."""

    def __init__(self, problem: CorridorProblem, cost: Floats, run: Run | None = None) -> None:
        self.problem, self.demand, self.cost, self.run = problem, problem.demand, cost, run
        self.tie_break = 0.0
        self.nearest: tuple[float, list[Profile], Floats] | None = None  # miss, profiles and costs

    @property
    def penalty(self) -> Floats:
        return self.problem.penalty * (1 + self.tie_break * np.linspace(0, 1, len(self.demand)))

    @property
    def has_ties(self) -> bool:
        problem = self.problem
        ratios = [problem.weight[:, None] / problem.penalty]
        if any(each.charged and not each.exact for each in problem.delay_curves):
            ratios.append(problem.penalty)
        return any((np.diff(np.log(np.sort(each))) < TIE).any() for each in ratios)

    def _in_time(self, items: Iterable[Any]) -> Iterator[Any]:
        for each in items:
            if self.run and self.run.seconds > self.run.time_limit + GRACE:
                raise OutOfTimeError
            yield each

    def _routes(self, shift: Floats) -> Iterator[_Route]:
        problem, per_toll = self.problem, 1 / self.penalty
        for road, curve in self._in_time(enumerate(problem.delay_curves)):
            spare = self.cost - problem.base_cost[road]
            for each in per_toll:
                bids = Bids(spare * each, shift * each, problem.weight[road] * each, each)
                yield _Route(curve, bids, *envelope(curve, bids))

    def retrieve(self, shift: Floats, lift: bool = False) -> tuple[Floats, Any]:
        size, routes = len(shift), list(self._routes(shift))
        if lift:
            routes = _with_losers(routes, shift, self._in_time)
        parts: list[Any] = [(route.group, *count_stretches(*route)) for route in routes]
        group, commuters, row, column, slope = map(np.concatenate, zip(*parts, strict=True))
        won = sums(group, commuters, size)
        miss = float(np.abs(won - self.demand).sum())
        if self.nearest is None or miss < self.nearest[0]:
            self.nearest = (
                miss,
                self._profiles(routes, [each[1] for each in parts]),
                self.cost + shift,
            )
        return won, sparse.coo_array((slope, (row, column)), (size, size))

    def profiles(self, shift: Floats) -> list[Profile]:
        routes = list(self._routes(shift))
        return self._profiles(routes, [count_stretches(*each)[0] for each in routes])

    def _profiles(self, routes: list[_Route], commuters: list[Floats]) -> list[Profile]:
        return [
            Profile(self.problem, *divmod(at, 2), each.group, own, each.position)
            for at, (each, own) in enumerate(zip(routes, commuters, strict=True))
        ]


def _with_losers(routes: list[_Route], shift: Floats, in_time: Callable[..., Any]) -> list[_Route]:
    """Raise each group that wins nothing until it just ties, and give it an empty stretch there."""
    losers = np.setdiff1d(np.arange(len(shift)), np.concatenate([each.group for each in routes]))
    if not len(losers):
        return routes
    lacking, places, falls = [], [], []
    for curve, bids, group, position in in_time(routes):
        state, rivals = curve.at(position), np.append(group, group[-1:])
        lead = 0.0
        if len(group):
            lead = (bids.base + bids.shift)[rivals] - bids.per_delay[rivals] * state.delay
            lead -= bids.per_toll[rivals] * state.toll
        own = (bids.base + bids.shift)[losers, None] - bids.per_delay[losers, None] * state.delay
        behind = (lead - own) / bids.per_toll[losers, None] + state.toll
        places.append(behind.argmin(axis=1))
        lacking.append(behind.min(axis=1))
        rises = state.delay_rise[places[-1]], state.toll_rise[places[-1]]
        falls.append(bids.per_delay[losers] * rises[0] + bids.per_toll[losers] * rises[1])
    shift[losers] += (least := np.min(lacking, axis=0))
    # Roads that differ only in free-flow time offer the same tie.
    rounding, filled = 1e-14 * np.abs(bids.base / bids.per_toll).max(), []
    for number, route in enumerate(routes):
        own = np.flatnonzero(lacking[number] <= least + rounding)
        own = own[np.argsort(-falls[number][own])]
        place = places[number][own]
        group = np.insert(route.group, place, losers[own])
        position = np.insert(route.position, place + 1, route.position[place])
        filled.append(route._replace(group=group, position=position))
    return filled


def as_arrivals(profiles: list[Profile]) -> Arrivals:
    parts = [
        (0 * each.group + each.road, 0 * each.group + each.side, each.group, each.commuters)
        for each in profiles
    ]
    road, side, group, commuters = map(np.concatenate, zip(*parts, strict=True))
    return Arrivals(road, side, group, commuters, profiles[0].problem.toll_value_of_time)
