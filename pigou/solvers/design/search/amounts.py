"""Finds how much to charge, where every site may have a charge."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Mask
from pigou.solvers.design.search import sensitivity
from pigou.solvers.design.search.landscape import Landscape, Point
from pigou.solvers.design.search.moves import FIRST_STEP, climb, feel_around, peaks, scan, summit

# The work that goes into looking beyond the first climb; see `work`.
EFFORT = 1_000_000
# However large the network, each charge gets so many solves, up to a limit.
SOLVES_PER_CHARGE, LEAST_FOR_MANY = 12, 140
# Climbs stop when they add less than these shares to the gain.
ROUGH, FINE, EXACT = 1e-2, 1e-3, 1e-7
USUAL_STARTS = 6
# Beyond this many charges a search without gradients gets nowhere.
FEW_CHARGES = 8
# Up to this many charges, the whole box is sampled, and pairs of charges are scanned too.
VERY_FEW, SAMPLES_PER_CHARGE = 4, 24
SCAN_POINTS, FEWEST_SCAN_POINTS = 24, 6
# Tasks are handed out in batches of a fixed size, whatever the number of threads.
BATCH = 4
# A charge below this share of a trip's cost is a solver's rounding.
DUST = 1e-6
HALVINGS = 14


def solves_allowed(land: Landscape) -> float:
    return max(EFFORT / land.work, min(SOLVES_PER_CHARGE * len(land.space.lower), LEAST_FOR_MANY))


def search_amounts(land: Landscape) -> None:
    """Leave the best charges found in the landscape."""
    space, allowed = land.space, solves_allowed(land)
    free = space.upper > space.lower
    lowest = land.at(space.lower, land.untolled)
    if free.sum() == 1:
        return _one_charge(land, lowest, free)
    if not free.any():
        return None
    starts = _starts(land, lowest, free)
    land.each(lambda start: climb(land, start, free, ROUGH if len(starts) > 1 else FINE), starts)
    if land.solves < allowed or len(starts) > 1:
        polish(land, land.best(), free, FINE)
    while _scan_from_best(land, free, allowed):
        polish(land, land.best(), free, FINE)
    if land.solves < allowed:
        polish(land, land.best(), free, EXACT)
    return None


def polish(land: Landscape, point: Point, free: Mask, precision: float) -> Point:
    point = climb(land, point, free, precision, 20 if precision < FINE else 10, ridges=True)
    exact = sensitivity.covers(land.problem) and not land.space.charges.emission_prices
    if not exact and 0 < free.sum() <= FEW_CHARGES and solves_allowed(land) > 100 * free.sum():
        point = feel_around(land, point, free, max(precision, FINE / 10))
    return point


def _one_charge(land: Landscape, lowest: Point, free: Mask) -> None:
    space, allowed = land.space, solves_allowed(land)
    first = np.maximum(space.marginal, space.lower + FIRST_STEP * space.sizes)
    line = [lowest]
    for amounts in np.minimum(np.multiply.outer(2.0 ** np.arange(20), first), space.upper):
        line.append(land.at(amounts, line[-1]))
        if line[-1].gain <= line[-2].gain:
            break
    seeded = space.spread(space.charges.starts or 0)
    line += land.each(lambda amounts: land.at(amounts, lowest), seeded)
    ample = allowed > 4 * SCAN_POINTS
    line = scan(land, line, free.astype(float), 4 * SCAN_POINTS if ample else FEWEST_SCAN_POINTS)
    tops = peaks(line, land.noise)[: 4 if ample else 1]
    land.each(lambda peak: summit(land, line, peak, EXACT / 100 if ample else FINE), tops)


def _starts(land: Landscape, lowest: Point, free: Mask) -> list[Point]:
    """The marginal tolls of three relaxations, the least charges, and the best of seeded points."""
    space, allowed = land.space, solves_allowed(land)
    count = space.charges.starts or int(np.clip(allowed / 50, 1, USUAL_STARTS + 4))
    # Where the alternatives stay free, a link's best toll is well below its marginal one.
    guesses = [(space.lower + space.marginal) / 2, space.marginal]
    if count > 2:
        guesses += [space.own_marginal(land.run), _holding_optimum(land, lowest, free)]
    starts = [*land.each(lambda amounts: land.at(amounts, lowest), guesses), lowest]
    starts.sort(key=lambda each: -each.gain)
    seeded = max(count - len(starts), 0)
    if seeded:
        tried = SAMPLES_PER_CHARGE * int(free.sum()) * int(free.sum() <= VERY_FEW)
        sample = space.spread(max(seeded, min(tried, int(allowed / 4))))
        starts += _unlike(land.each(lambda amounts: land.at(amounts, lowest), sample))
    return starts[:count]


def _holding_optimum(land: Landscape, lowest: Point, free: Mask) -> Floats:
    """Charges under which they are paid about as often as they would be at the system optimum.

    Unlike the aim, that miss has a sign even where a small change moves nobody. Each charge takes
    steps that grow while the sign holds, and shrink when it turns.
    """
    space, point = land.space, lowest
    wanted = space.charges.levy @ space.references.optimum.class_flow.ravel()
    step, before = np.maximum(space.marginal, 0.01 * space.sizes) / 4, np.zeros(len(free))
    for _ in range(16):
        sign = free * np.sign(np.round((point.passages - wanted) / (wanted.max() or 1), 6))
        step, before = step * np.select([sign * before > 0, sign * before < 0], [1.3, 0.5], 1), sign
        point = land.at(np.clip(point.amounts + sign * step, space.lower, space.upper), point)
    return point.amounts


def _unlike(points: list[Point]) -> list[Point]:
    """Best first, but those last whose passages are much like a better one's."""
    points = sorted(points, key=lambda each: -each.gain)
    passages = np.array([each.passages for each in points])
    scaled = passages / np.maximum(np.ptp(passages, axis=0), 1e-6 * passages.max() + 1e-300)
    first: list[int] = []
    for at, own in enumerate(scaled):
        if all(np.abs(own - scaled[other]).max() > 0.15 for other in first):
            first.append(at)
    return [points[at] for at in dict.fromkeys([*first, *range(len(points))])]


def _scan_from_best(land: Landscape, free: Mask, allowed: float) -> bool:
    """Scan lines through the best point, and climb their other peaks. Says whether that helped."""
    before = land.best()
    # The budget may not reach to all. A gradient tells least about the charges that raise least.
    charges = sorted(np.flatnonzero(free), key=(before.amounts * before.passages).__getitem__)
    pairs = list(combinations(charges, 2)) * (len(charges) <= VERY_FEW)
    # Each charge alone; all together; and each pair, together and one against the other.
    lines = [{each: 1} for each in charges] + [dict.fromkeys(charges, 1)] * (len(charges) > 2)
    lines += [{one: 1, other: sign} for one, other in pairs for sign in (1, -1)]
    for at in range(0, len(lines), BATCH):
        if land.solves >= allowed:
            break
        directions = [
            np.bincount(list(each), list(each.values()), len(free))
            for each in lines[at : at + BATCH]
        ]
        land.each(partial(_explore, land, land.best(), free), directions)
    return land.best().gain > before.gain + FINE * abs(before.gain) + land.noise


def _explore(land: Landscape, start: Point, free: Mask, direction: Any) -> None:
    line = scan(land, [start], direction, SCAN_POINTS if free.sum() <= FEW_CHARGES else 10)
    floor = start.gain - abs(start.gain) * (0.5 if free.sum() <= FEW_CHARGES else 0.02)
    flows = start.flows.class_flow
    others = [
        each
        for each in peaks(line, land.noise)
        if each.gain >= floor - land.noise
        and np.abs(each.flows.class_flow - flows).sum() > 1e-6 * flows.sum()
    ]
    for each in others[:2]:
        climb(land, each, free, ROUGH)


def trimmed(land: Landscape, point: Point) -> Point:
    """Without the charges that do nothing, and with those that nobody pays as low as will do."""
    space, floor = land.space, point.gain - land.noise / 100
    raised = np.flatnonzero(point.amounts > space.lower)
    if len(raised) > solves_allowed(land) / 4:
        raised = raised[point.amounts[raised] < DUST * space.trip_cost]
    for charge in raised:
        low = tried = space.lower[charge]
        paid = (space.charges.slopes(point.amounts) @ point.flows.class_flow.ravel())[charge]
        for _ in range(1 if paid else HALVINGS):
            amounts = point.amounts.copy()
            amounts[charge] = tried
            lowered = land.at(amounts, point)
            point, low = (lowered, low) if lowered.gain >= floor else (point, tried)
            tried = (low + point.amounts[charge]) / 2
    return point
