"""Differential evolution over step tolls: afresh, one step at a time, and near the best."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from pigou.data.arrays import Floats, Ints
from pigou.solvers.bottleneck.search.space import Space
from pigou.solvers.run import Run

# From allowed designs, their areas and the other unknowns: a figure to maximise, of about 1.
Merit = Callable[[Floats, Floats, Floats], Floats]
# Any breach of a limit costs this many times its size.
PENALTY = 30
# All steps are sought afresh if they are this few, and up to so many are moved singly.
FEW_STEPS, MOST_MOVED = 4, 8
# Two designs whose merits differ by these shares are taken to be one, or to be rivals.
SAME, NEAR = 1e-3, 1e-2
# They are one, too, if no coordinate differs by more than this share of its range.
CLOSE = 0.02
MOST_FOUND = 4


class Found(NamedTuple):
    merit: float
    design: Floats
    others: Floats  # each between 0 and 1

    def is_near(self, best: "Found") -> bool:
        """Whether polishing might make it the best."""
        return best.merit - self.merit <= NEAR * abs(best.merit)


def evolve(
    space: Space, merit: Merit, seeds: Iterable[Floats], run: Run, effort: float, others: int = 0
) -> list[Found]:
    """Distinct designs, the best first. An `effort` of 1 is a thorough search."""
    search, count = _Evolution(space, merit, others, run, effort), len(space.region)
    starts = [np.append(space.to_unit(each), np.full(others, 0.5)) for each in seeds]
    everything, found = np.arange(3 * count + others), []
    for start in starts:
        found += [start, search.near(start, 0.08)]
    for _ in range(round(6 * effort) if count <= FEW_STEPS else 0):
        found.append(search.anywhere(starts[0], everything))
    for start in search.best(found)[: 2 if effort > 0.5 else 1] if count > 1 else ():
        best = start
        for step in search.random.permutation(count)[:MOST_MOVED]:
            own = np.append(3 * step + np.arange(3), everything[3 * count :])
            moved = search.anywhere(best, own)
            best = search.best([best, moved, search.near(moved, 0.04)])[0]
        found.append(best)
    found += [search.near(each, 0.01, 2) for each in search.best(found)[: 3 if effort > 0.5 else 1]]
    return [search.describe(each) for each in search.best(found)[:MOST_FOUND]]


class _Evolution:
    """Works on points of the unit cube."""

    def __init__(self, space: Space, merit: Merit, others: int, run: Run, effort: float) -> None:
        self.space, self.merit, self.others, self.run = space, merit, others, run
        self.effort, self.random = effort, np.random.default_rng(0)

    def _assess(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        steps, others = np.split(points, [points.shape[1] - self.others], axis=1)
        guesses = self.space.from_unit(steps.reshape(len(points), -1, 3))
        designs, area = self.space.allowed(guesses)
        merit = self.merit(designs, area, others) - PENALTY * self.space.too_short(designs)
        return np.where(np.isfinite(merit), merit, -1e9), designs, others

    def describe(self, point: Floats) -> Found:
        merit, designs, others = self._assess(point[None])
        return Found(float(merit[0]), designs[0], others[0])

    def best(self, points: list[Floats]) -> list[Floats]:
        """In order of merit, without those that are the same."""
        merit, designs, _ = self._assess(np.array(points))
        places = self.space.to_unit(designs)
        kept: list[int] = []
        for at in np.argsort(-merit, kind="stable").tolist():
            alike = merit[kept] - merit[at] <= SAME * abs(merit[at])
            close = np.abs(places[kept] - places[at]).max(axis=(1, 2)) <= CLOSE
            kept += [] if (alike | close).any() else [at]
        return [points[at] for at in kept]

    def anywhere(self, point: Floats, free: Ints) -> Floats:
        """With the free coordinates drawn afresh. The best of many draws make the population."""
        size = _population(len(free))
        draws = np.tile(point, (5 * size, 1))
        draws[:, free] = self.random.random((len(draws), len(free)))
        kept = np.argsort(-self._assess(draws)[0])[:size] if self.run.seconds_left else slice(size)
        return self._run(draws[kept], free, 1)

    def near(self, point: Floats, spread: float, length: int = 1) -> Floats:
        _, designs, others = self._assess(point[None])
        point = np.append(self.space.to_unit(designs), others)
        size = _population(len(point))
        # With many steps, moving all at once would only do harm.
        moves = self.random.normal(0, spread, (size, len(point))) / max(1, len(point) / 9)
        moves[0] = 0
        return self._run(np.clip(point + moves, 0, 1), np.arange(len(point)), length)

    def _run(self, population: Floats, free: Ints, length: int) -> Floats:
        best = population[0].copy()
        if self.run.limit_reached:
            return best

        def loss(values: Floats) -> Floats:
            points = np.tile(best, (values.shape[1], 1))
            points[:, free] = values.T
            return -self._assess(points)[0]

        best[free] = differential_evolution(
            loss,
            [(0, 1)] * len(free),
            maxiter=int(length * np.sqrt(self.effort) * min(12 + 5 * len(free), 60)),
            init=population[:, free],
            mutation=(0.4, 0.9),
            recombination=0.9,
            tol=1e-3 if length == 1 else 1e-6,
            callback=lambda *_, **__: bool(self.run.limit_reached),
            vectorized=True,
            updating="deferred",
            polish=False,
            seed=self.random,
        ).x
        self.run.show("searching for steps")
        return best


def _population(unknowns: int) -> int:
    return min(12 + 3 * unknowns, 40)
