"""Demand retrieval: who arrives when, given each group's trip cost.

At each position on a road's delay curve a group *bids* the hours from the desired arrival at
which it would bear just its trip cost. The highest bid wins.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, sums
from pigou.data.corridor.delay_curve import DelayCurve
from pigou.data.corridor.problem import Arrivals, CorridorProblem
from pigou.data.corridor.profile import Profile
from pigou.routing.compiled import kernel

# Ratios this close, relative to their size, are ties.
TIE = 1e-8


class Bids(NamedTuple):
    """A bid is `base + shift - per_delay x delay - per_toll x toll`."""

    base: Floats
    shift: Floats
    per_delay: Floats
    per_toll: Floats


class _Route(NamedTuple):
    curve: DelayCurve
    bids: Bids
    group: Ints
    position: Floats


class CorridorAuction:
    def __init__(self, problem: CorridorProblem, cost: Floats) -> None:
        self.problem, self.demand, self.cost = problem, problem.demand, cost
        self.tie_break = 0.0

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

    def _routes(self, shift: Floats) -> list[_Route]:
        problem, per_toll, routes = self.problem, 1 / self.penalty, []
        for road, curve in enumerate(problem.delay_curves):
            spare = self.cost - problem.base_cost[road]
            for each in per_toll:
                bids = Bids(spare * each, shift * each, problem.weight[road] * each, each)
                routes.append(_Route(curve, bids, *envelope(curve, bids)))
        return routes

    def retrieve(self, shift: Floats, lift: bool = False) -> tuple[Floats, Any]:
        size, routes = len(shift), self._routes(shift)
        if lift:
            routes = _with_losers(routes, shift)
        parts = [(route.group, *count_stretches(*route)) for route in routes]
        group, commuters, row, column, slope = map(np.concatenate, zip(*parts, strict=True))
        return sums(group, commuters, size), sparse.coo_array((slope, (row, column)), (size, size))

    def profiles(self, shift: Floats) -> list[Profile]:
        return [
            Profile(
                self.problem, *divmod(at, 2), each.group, count_stretches(*each)[0], each.position
            )
            for at, each in enumerate(self._routes(shift))
        ]


def _with_losers(routes: list[_Route], shift: Floats) -> list[_Route]:
    """Raise each group that wins nothing until it just ties, and give it an empty stretch there."""
    losers = np.setdiff1d(np.arange(len(shift)), np.concatenate([each.group for each in routes]))
    if not len(losers):
        return routes
    lacking, places, falls = [], [], []
    for curve, bids, group, position in routes:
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


@kernel
def _state(
    curve: DelayCurve, segment: int, along: float
) -> tuple[float, float, float, float, float]:
    """The delay, the toll, their rises along the segment, and the toll above the cost."""
    delay_rise = curve.delay[segment + 1] - curve.delay[segment]
    delay = curve.delay[segment] + along * delay_rise
    if not curve.charged:
        return delay, 0.0, delay_rise, 0.0, 0.0
    if not curve.exact:
        costs, toll_rise = curve.emission_cost, curve.toll[segment + 1] - curve.toll[segment]
        toll = curve.toll[segment] + along * toll_rise
        cost = costs[segment] + along * (costs[segment + 1] - costs[segment])
        return delay, toll, delay_rise, toll_rise, toll - cost
    time, kappa = curve.free_flow_time + delay, curve.kappa
    cost = slope = bend = 0.0
    for pollutant in range(len(curve.scale)):
        speed = curve.pace[pollutant] / time
        rate = curve.scale[pollutant] * math.exp(speed)
        cost, slope, bend = (
            cost + rate * time,
            slope + rate * (1 - speed),
            bend + rate * speed * speed / time,
        )
    toll_rise = ((kappa + 1) * slope + kappa * delay * bend) * delay_rise
    return delay, cost + kappa * delay * slope, delay_rise, toll_rise, kappa * delay * slope


@kernel
def _zero(
    curve: DelayCurve, segment: int, terms: tuple[float, float, float], low: float, high: float
) -> float:
    """Where `constant - per_delay x delay - per_toll x toll` rises through zero."""
    constant, per_delay, per_toll = terms
    along = low
    for _ in range(100):
        delay, toll, delay_rise, toll_rise, _ = _state(curve, segment, along)
        value = constant - per_delay * delay - per_toll * toll
        if value >= 0 and along == low:
            return low
        low, high = (low, along) if value > 0 else (along, high)
        new = along + value / (per_delay * delay_rise + per_toll * toll_rise)
        if abs(new - along) <= 1e-9 * along or not (curve.exact and curve.charged):
            return min(max(new, low), high)
        along = new if low < new < high else (low + high) / 2
    return along


@kernel
def _turn(
    curve: DelayCurve, segment: int, terms: tuple[float, float, float], low: float, high: float
) -> float:
    """Where the same function turns, given that it does."""
    state = _state(curve, segment, low)
    falling = terms[1] * state[2] + terms[2] * state[3] > 0
    for _ in range(40):
        middle = (low + high) / 2
        state = _state(curve, segment, middle)
        same = (terms[1] * state[2] + terms[2] * state[3] > 0) == falling
        low, high = (middle, high) if same else (low, middle)
    return high


@kernel
def _next_owner(
    curve: DelayCurve, bids: Bids, owner: int, segment: int, start: float, stop: float
) -> tuple[int, float]:
    """The first group to outbid the owner on a part of a segment, or -1, and where it does."""
    base, shift, per_delay, per_toll = bids
    successor, first, last = -1, _state(curve, segment, start), _state(curve, segment, stop)
    for rival in range(len(base)):
        lead = (base[rival] - base[owner]) + (shift[rival] - shift[owner])
        terms = lead, per_delay[rival] - per_delay[owner], per_toll[rival] - per_toll[owner]
        rise_first = -terms[1] * first[2] - terms[2] * first[3]
        rise_last = -terms[1] * last[2] - terms[2] * last[3]
        low, high, top = start, stop, lead - terms[1] * last[0] - terms[2] * last[1]
        if rise_first > 0 and rise_last < 0:
            if top - rise_last * (stop - start) <= 0:
                continue
            high = _turn(curve, segment, terms, start, stop)
            there = _state(curve, segment, high)
            top = lead - terms[1] * there[0] - terms[2] * there[1]
        if top <= 0 or max(rise_first, rise_last) <= 0:
            continue
        if rise_first < 0:
            low = _turn(curve, segment, terms, start, stop)
        successor, stop = rival, _zero(curve, segment, terms, low, high)
        last = _state(curve, segment, stop)
    return successor, stop


@kernel
def envelope(curve: DelayCurve, bids: Bids) -> tuple[Ints, Floats]:
    """The winning groups from the edge inward, and the positions that bound their stretches."""
    base, shift, per_delay, per_toll = bids
    segments, toll = len(curve.delay) - 1, curve.toll[0]
    room = (segments + 2) * (len(base) + 2)
    group, position = np.empty(room, np.int64), np.zeros(room + 1)
    owner = 0
    for rival in range(len(base)):
        lead = (base[rival] - base[owner]) + (shift[rival] - shift[owner])
        if lead > (per_toll[rival] - per_toll[owner]) * toll:
            owner = rival
    count, segment, along = 0, 0, 0.0
    if not curve.charged:
        # Bids are straight all the way, so the first segment may stand for all.
        segments = 1
    if not base[owner] + shift[owner] > per_toll[owner] * toll:
        return group[:0], position[:1]
    while count < room - 1:
        stop = (
            1.0 if segment < segments - 1 else 1e4 * (along + 1) if segments == 1 else 2 * along + 1
        )
        terms = -base[owner] - shift[owner], -per_delay[owner], -per_toll[owner]
        state = _state(curve, segment, stop)
        on_time = not terms[0] - terms[1] * state[0] - terms[2] * state[1] < 0
        if on_time:
            stop = _zero(curve, segment, terms, along, stop)
        successor, along = _next_owner(curve, bids, owner, segment, along, stop)
        if successor >= 0 or on_time:
            group[count], position[count + 1] = owner, segment + along
            count, owner = count + 1, successor
            if successor < 0:
                break
        elif segment < segments - 1:
            segment, along = segment + 1, 0.0
    if not curve.charged:
        delay, segment = position[: count + 1] * curve.delay[1], 0
        for end in range(count + 1):
            while segment < len(curve.delay) - 2 and curve.delay[segment + 1] <= delay[end]:
                segment += 1
            foot, head = curve.delay[segment], curve.delay[segment + 1]
            position[end] = segment + (delay[end] - foot) / (head - foot)
    return group[:count], position[: count + 1]


@kernel
def count_stretches(
    curve: DelayCurve, bids: Bids, group: Ints, position: Floats
) -> tuple[Floats, Ints, Ints, Floats]:
    """The commuters in each stretch, and the Jacobian's rows, columns and entries."""
    _, _, per_delay, per_toll = bids
    size, kappa = len(group), curve.kappa
    commuters, slope = np.zeros(size), np.zeros(4 * size)
    row, column = np.zeros(4 * size, np.int64), np.zeros(4 * size, np.int64)
    for stretch in range(size):
        segment = min(int(position[stretch + 1]), len(curve.delay) - 2)
        delay, _, delay_rise, toll_rise, above = _state(
            curve, segment, position[stretch + 1] - segment
        )
        flow = curve.capacity * (delay / curve.length) ** (1 / kappa)
        outer, at = group[stretch], 4 * stretch
        commuters[stretch] += flow * (
            per_delay[outer] * kappa / (kappa + 1) * delay + per_toll[outer] * above
        )
        if not flow:
            # An empty stretch at the very edge has no slope yet; any positive one gets it going.
            flow = 0.1 * curve.capacity
        if stretch == size - 1:
            row[at], column[at], slope[at] = outer, outer, flow * per_toll[outer]
            break
        inner = group[stretch + 1]
        commuters[stretch + 1] -= flow * (
            per_delay[inner] * kappa / (kappa + 1) * delay + per_toll[inner] * above
        )
        closing = (per_delay[outer] - per_delay[inner]) * delay_rise
        closing += (per_toll[outer] - per_toll[inner]) * toll_rise
        # An empty stretch may sit out of order, and must still tie its neighbours together.
        closing = abs(closing) if closing else 1e-12 * per_delay[outer] * (delay_rise + toll_rise)
        for one, one_sign in ((outer, 1.0), (inner, -1.0)):
            fall = per_delay[one] * delay_rise + per_toll[one] * toll_rise
            for other, other_sign in ((outer, 1.0), (inner, -1.0)):
                row[at], column[at] = one, other
                slope[at] = one_sign * other_sign * flow * fall * per_toll[other] / closing
                at += 1
    return commuters, row, column, slope
