"""A Newton step for all markets at once, by conjugate gradients in the space of link flows.

At a large scale, trades of paths between markets that leave the link flows alone are held by the
entropy only, while each market's own step is held by congestion. Sweeps then crawl.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, cg

from pigou.data.arrays import Floats, Mask, ratio, sums
from pigou.data.network.flows import PathSet
from pigou.routing.choice import RouteChoice
from pigou.solvers.run import Run

TOLERANCE = 1e-2
# Conjugate gradients run in rounds of so many steps, between looks at the clock.
STEPS, ROUNDS = 200, 5
# A path takes part if it has or should have this share.
SOME_SHARE = 1e-13
# A step leaves a path this part of its share. Those that it would empty are held, so many times.
FLOOR, MOST_HOLDS = 0.01, 8
# Links that edits hold count as this many times as steep as the others.
HELD = 100.0
# Beyond this scale x cost, the equations would lose all their digits.
SHARPEST = 1e9
TINY = np.finfo(float).tiny


class Aims(NamedTuple):
    """By path."""

    share: Floats  # at the present costs
    surplus: Floats  # the logsum, less the path's cost
    scale: Floats


def newton_shares(
    choice: RouteChoice, trips: Floats, paths: PathSet, aims: Aims, held: Mask | None, run: Run
) -> Floats:
    """The paths' new shares. `held` marks the class links whose flows should stay."""
    market, share = paths.market, paths.share.copy()
    active = (np.maximum(share, aims.share) > SOME_SHARE) & (trips[market] > 0)
    moving = np.flatnonzero(active & (sums(market, active, len(trips))[market] > 1))
    if len(moving):
        own = paths.select(moving, market[moving], len(trips))
        step = _Step(choice, trips, own, Aims._make(each[moving] for each in aims))
        change = step.direction(np.sqrt(_steepness(choice, held)), run)
        share[moving] += step.length(change) * change
    return share


class _Step:
    def __init__(self, choice: RouteChoice, trips: Floats, paths: PathSet, aims: Aims) -> None:
        self.choice, self.aims, self.now = choice, aims, paths.share
        self.problem = problem = choice.problem
        self.market, self.incidence = paths.market, paths.incidence(problem)
        self.cars = (problem.market_pce * trips)[self.market]

    def direction(self, root: Floats, run: Run) -> Floats:
        """`root` is that of each link's steepness."""
        now, (wanted, _, scale), slope = self.now, self.aims, self._slope(self.now)
        low, high = np.minimum(now, wanted), np.maximum(now, wanted)
        # What a path gains by a unit of cost: the entropy's chord from its share to the wanted one.
        gives = np.clip(np.abs(ratio(now - wanted, slope, np.inf)), scale * low, scale * high)
        gives = np.minimum(gives, SHARPEST * high / (np.abs(self.choice.link_cost).mean() or 1))
        least, held, scaled = FLOOR * low - now, np.zeros(len(now), dtype=bool), None
        for _ in range(MOST_HOLDS):
            change, scaled = self._solve(gives * ~held, least * held, slope, root, scaled, run)
            emptied = ~held & (change < least)
            if run.limit_reached or self.cars @ (emptied * (least - change)) <= 1e-6 * (
                self.cars @ np.abs(change)
            ):
                break
            held |= emptied
        new = now + np.maximum(change, least)
        return new * ratio(self._total(now), self._total(new), 1) - now

    def length(self, change: Floats) -> float:
        """Where the potential stops falling."""
        problem, class_flow, load = self.problem, self.choice.class_flow, self._load(change)
        cost = problem.link_cost(class_flow)

        def along(step: float) -> float:
            there = np.maximum(class_flow + step * load / problem.pce[:, None, None], 0)
            dearer = np.sum(load * (problem.link_cost(there) - cost))
            return float(dearer + (self.cars * change) @ self._slope(self.now + step * change))

        if not along(0) < 0:
            return 0.0
        return brentq(along, 0, 1, xtol=1e-9, rtol=0.02) if along(1) > 0 else 1.0

    def _solve(
        self,
        gives: Floats,
        forced: Floats,
        slope: Floats,
        root: Floats,
        scaled: Floats | None,
        run: Run,
    ) -> tuple[Floats, Floats]:
        """The change in shares, and that in link flows times `root`, which `scaled` guesses."""
        part = ratio(gives, self._total(gives), 0)

        def answer(rise: Floats) -> Floats:
            return gives * (self._total(part * rise) - rise)

        def rise(scaled: Floats) -> Floats:
            return self.incidence @ np.tile(root * scaled, self.problem.shape[0])

        def on_links(change: Floats) -> Floats:
            return root * self._load(change).sum(axis=0).ravel()

        def apply(scaled: Floats) -> Floats:
            return scaled - on_links(answer(rise(scaled)))

        first = forced - part * self._total(forced) + answer(slope)
        unopposed, operator = on_links(first), LinearOperator((len(root),) * 2, apply, dtype=float)
        # What the links leave of that move falls with the stiffness, and so must the error.
        stiffness = ratio(np.linalg.norm(apply(unopposed)), np.linalg.norm(unopposed), 1)
        for _ in range(ROUNDS):
            scaled, short = cg(
                operator, unopposed, scaled, rtol=TOLERANCE / stiffness, maxiter=STEPS
            )
            if not short or run.limit_reached:
                break
        assert scaled is not None
        return first + answer(rise(scaled)), scaled

    def _slope(self, share: Floats) -> Floats:
        """Of the potential with each path's flow, while link costs stay."""
        return np.log(np.maximum(share, TINY)) / self.aims.scale - self.aims.surplus

    def _total(self, values: Floats) -> Floats:
        """By path, the sum over its market."""
        return sums(self.market, values, 0)[self.market]

    def _load(self, change: Floats) -> Floats:
        """In car equivalents."""
        return ((self.cars * change) @ self.incidence).reshape(self.problem.shape)


def _steepness(choice: RouteChoice, held: Mask | None) -> Floats:
    """By period and link, the rise in cost with a car equivalent, marginal tolls included."""
    problem, class_flow = choice.problem, choice.class_flow
    nudge = 1e-6 * (1 + problem.link_flow(class_flow))
    nudged = class_flow + nudge / (len(problem.pce) * problem.pce[:, None, None])
    rise = (problem.link_cost(nudged) - problem.link_cost(class_flow)).mean(axis=0)
    steepness = np.maximum(rise / nudge, 0)
    if held is not None:
        steepness += HELD * steepness.mean() * held.any(axis=0)
    return steepness.ravel()
