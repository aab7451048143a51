"""The highest bids along one road's delay curve, and the commuters that they stand for."""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.corridor.delay_curve import DelayCurve
from pigou.results.corridor.layout import state_on
from pigou.routing.compiled import kernel


class Bids(NamedTuple):
    """A bid is `base + shift - per_delay x delay - per_toll x toll`."""

    base: Floats
    shift: Floats
    per_delay: Floats
    per_toll: Floats


@kernel
def _zero(
    curve: DelayCurve, segment: int, terms: tuple[float, float, float], low: float, high: float
) -> float:
    """Where `constant - per_delay x delay - per_toll x toll` rises through zero."""
    constant, per_delay, per_toll = terms
    along = low
    for _ in range(100):
        delay, toll, delay_rise, toll_rise, _ = state_on(curve, segment, along)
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
    state = state_on(curve, segment, low)
    falling = terms[1] * state[2] + terms[2] * state[3] > 0
    for _ in range(40):
        middle = (low + high) / 2
        state = state_on(curve, segment, middle)
        same = (terms[1] * state[2] + terms[2] * state[3] > 0) == falling
        low, high = (middle, high) if same else (low, middle)
    return high


@kernel
def _next_owner(
    curve: DelayCurve, bids: Bids, owner: int, segment: int, start: float, stop: float
) -> tuple[int, float]:
    """The first group to outbid the owner on a part of a segment, or -1, and where it does."""
    base, shift, per_delay, per_toll = bids
    successor, first, last = -1, state_on(curve, segment, start), state_on(curve, segment, stop)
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
            there = state_on(curve, segment, high)
            top = lead - terms[1] * there[0] - terms[2] * there[1]
        if top <= 0 or max(rise_first, rise_last) <= 0:
            continue
        if rise_first < 0:
            low = _turn(curve, segment, terms, start, stop)
        successor, stop = rival, _zero(curve, segment, terms, low, high)
        last = state_on(curve, segment, stop)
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
        return group[:0].copy(), position[:1].copy()
    while count < room - 1:
        stop = (
            1.0 if segment < segments - 1 else 1e4 * (along + 1) if segments == 1 else 2 * along + 1
        )
        terms = -base[owner] - shift[owner], -per_delay[owner], -per_toll[owner]
        state = state_on(curve, segment, stop)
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
    return group[:count].copy(), position[: count + 1].copy()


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
        delay, _, delay_rise, toll_rise, above = state_on(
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
