"""Ways to better charges from some in hand: a climb, and a scan along a whole line."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from pigou.data.arrays import Floats, Mask
from pigou.solvers.design.search.landscape import Landscape, Point, best_of

MOST_STEPS, MOST_TRIES = 400, 45
MOST_FOR_SLSQP = 300
# A climb's first step changes a charge by this share of a trip's cost.
FIRST_STEP = 0.03
# Between two points of a scan, the aim may bulge by this many times the change in the charges
# x the change in their passages. For a power of 4 in smooth country the factor is 1.25.
BULGE = 2.0
# A scan looks wherever the gain may be this share of the best, down to bulges of this share.
WORTH_A_LOOK, FINEST_BULGE = 0.5, 0.02


class _SettledError(Exception):
    """Leaves a library's optimiser."""


class _Trail:
    """The points of one climb. It ends once `patience` solves have added too little."""

    def __init__(
        self, land: Landscape, start: Point, free: Mask, precision: float, patience: int
    ) -> None:
        self.land, self.free, self.precision, self.patience = land, free, precision, patience
        self.start = self.best = self.last = start
        self.size, space = FIRST_STEP * land.space.sizes[free], land.space
        ends = np.column_stack([space.lower, space.upper]) - start.amounts[:, None]
        self.room = ends[free] / self.size[:, None]
        self.heights: list[float] = []

    def to(self, steps: Floats) -> Point:
        """Steps are from the start, in units of the first step's size."""
        amounts, space, free = self.start.amounts.copy(), self.land.space, self.free
        amounts[free] = np.clip(
            amounts[free] + self.size * steps, space.lower[free], space.upper[free]
        )
        # Rounding must not leave a trace of a charge that has gone.
        gone = free & (amounts < space.lower + 1e-12 * FIRST_STEP * space.sizes)
        amounts[gone] = space.lower[gone]
        near = min(self.best, self.last, key=lambda each: np.abs(each.amounts - amounts).sum())
        self.last = self.land.at(amounts, near)
        self.best = best_of([self.best, self.last])
        return self.last

    def reached(self, height: float) -> None:
        heights = self.heights
        heights.append(max([height, *heights[-1:]]))
        little = self.precision * max(abs(self.best.gain), 100 * self.land.noise)
        added = (
            heights[-1] - heights[-1 - self.patience] if len(heights) > self.patience else np.inf
        )
        if added <= little or len(heights) > MOST_STEPS:
            raise _SettledError


def climb(
    land: Landscape,
    start: Point,
    free: Mask,
    precision: float,
    patience: int = 5,
    ridges: bool = False,
) -> Point:
    """Follow the gradient in the `free` charges while it adds a share `precision` to the gain.

    The aim has a kink where a path falls out of use. L-BFGS-B is quick but stalls on such `ridges`,
    where SLSQP, with its full matrix and its lax line search, carries on.
    """
    trail, space = _Trail(land, start, free, precision, patience), land.space
    origin, slopes = first = land.slopes(start, free)
    blocked = np.where(slopes > 0, start.amounts >= space.upper, start.amounts <= space.lower)
    unit = float(np.linalg.norm(trail.size * (slopes * ~blocked)[free]))
    if unit <= land.noise / 100:
        return start

    def loss(steps: Floats) -> tuple[float, Floats]:
        point = trail.to(steps)
        height, slopes = first if point is start else land.slopes(point, free)
        trail.reached(height)
        return (origin - height) / unit, -slopes[free] * trail.size / unit

    method, options = "L-BFGS-B", {"ftol": 0, "gtol": precision / 10, "maxls": 10, "maxcor": 30}
    if ridges and free.sum() <= MOST_FOR_SLSQP:
        method, options = "SLSQP", {"ftol": precision / 1000, "maxiter": MOST_STEPS}
    with suppress(_SettledError):
        minimize(
            loss, np.zeros(free.sum()), jac=True, method=method, bounds=trail.room, options=options
        )
    return trail.best


def feel_around(land: Landscape, start: Point, free: Mask, precision: float) -> Point:
    """Nelder and Mead's method, for an aim that jumps or has no exact gradient."""
    trail = _Trail(land, start, free, precision, 10 * int(free.sum()))

    def loss(steps: Floats) -> float:
        gain = trail.to(steps).gain
        trail.reached(gain)
        return -gain

    down, up = np.clip(trail.room, -0.3, 0.3).T
    steps = np.where(up >= -down, up, down)
    options = {"initial_simplex": np.vstack([0 * steps, np.diag(steps)]), "xatol": 0, "fatol": 0}
    with suppress(_SettledError):
        minimize(loss, 0 * steps, method="Nelder-Mead", bounds=trail.room, options=options)
    return trail.best


def scan(land: Landscape, known: list[Point], direction: Floats, most: int) -> list[Point]:
    """Points on the whole line through the `known` ones, in order, with `most` new ones at most.

    Passages only fall as their charges rise. So where they are the same at two points, nothing
    happens in between, and where they differ little, the aim cannot do much.
    """
    base, moving = best_of(known), direction != 0
    lower, upper = (
        np.where(moving, each, base.amounts) for each in (land.space.lower, land.space.upper)
    )
    ends = np.sort((np.array([lower, upper]) - base.amounts)[:, moving] / direction[moving], axis=0)
    along = {
        float((each.amounts - base.amounts) @ direction / (direction @ direction)): each
        for each in known
    }

    def visit(step: float) -> None:
        nearest = min(along, key=lambda other: abs(other - step))
        if abs(nearest - step) > 1e-9 * (last - first):
            amounts = np.clip(base.amounts + step * direction, lower, upper)
            along[step] = land.at(amounts, along[nearest])

    first, last = float(ends[0].max()), float(ends[1].min())
    visit(first)
    visit(last)
    for _ in range(most - 2):
        if (
            split := _most_promising(land, along, np.abs(direction / land.space.sizes).max())
        ) is None:
            break
        visit(split)
    return [point for _, point in sorted(along.items())]


def _most_promising(land: Landscape, along: dict[float, Point], pace: float) -> float | None:
    """Where a scan should look next, if anywhere. Charges change by `pace` in a step of 1."""
    best = best_of(along.values()).gain
    stake, hopes = max(abs(best), 100 * land.noise), {}
    for (before, one), (after, other) in pairwise(sorted(along.items())):
        bulge = BULGE * abs((other.amounts - one.amounts) @ (other.passages - one.passages))
        short = best - max(one.gain, other.gain)
        if bulge > max(FINEST_BULGE * stake, short - WORTH_A_LOOK * stake):
            hopes[before, after] = bulge / (short + stake)
    if not hopes:
        return None
    near, far = sorted(max(hopes, key=hopes.__getitem__), key=abs)
    # Most happens near the start, so a long stretch is cut nearer to that end.
    least = max(abs(near), FIRST_STEP / pace)
    if near * far >= 0 and abs(far) > 4 * least:
        return float(np.sign(far) * np.sqrt(least * abs(far)))
    return (near + far) / 2


def peaks(line: list[Point], noise: float) -> list[Point]:
    """The points of a scan that are above their neighbours, best first. Of a plateau, its ends."""
    gains = np.array([-np.inf, *(each.gain for each in line), -np.inf])
    above = gains[1:-1] - np.array([gains[:-2], gains[2:]])
    tops = (above >= -noise).all(axis=0) & (above > noise).any(axis=0)
    return sorted((line[at] for at in np.flatnonzero(tops)), key=lambda each: -each.gain)


def summit(land: Landscape, line: list[Point], peak: Point, precision: float) -> Point:
    """The top between a peak's neighbours in a scan, by Brent's method."""
    at = line.index(peak)
    one, other = line[max(at - 1, 0)], line[min(at + 1, len(line) - 1)]
    span = other.amounts - one.amounts
    if not span.any():
        return peak
    middle = float((peak.amounts - one.amounts) @ span / (span @ span))
    tried = {0.0: one, 1.0: other, middle: peak}

    def loss(share: float) -> float:
        if share not in tried:
            near = tried[min(tried, key=lambda each: abs(each - share))]
            tried[share] = land.at(one.amounts + share * span, near)
            gains = sorted(each.gain for each in tried.values())
            level = gains[-1] - gains[-3] <= precision * max(abs(gains[-1]), land.noise)
            if (level and len(tried) > 4) or len(tried) > MOST_TRIES:
                raise _SettledError
        return -tried[share].gain

    with suppress(_SettledError):
        if peak.gain > max(one.gain, other.gain):
            minimize_scalar(loss, bracket=(0.0, middle, 1.0), method="brent", tol=10 * precision)
        else:
            minimize_scalar(
                loss, bounds=(0, 1), method="bounded", options={"xatol": 10 * precision}
            )
    return best_of(tried.values())
