"""The best steps over a grid of toll levels, by dynamic programming, on ever finer grids.

Given its toll, a step is as wide as the curve allows. Rising tolls split the curve at its valleys,
so the possible steps form a tree.
"""

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.bottleneck.problem import BottleneckProblem, Slots, Timetable
from pigou.data.bottleneck.steps import Step, edge, regions, summit, valley
from pigou.data.errors import SolverError
from pigou.solvers.run import Run

FIRST_LEVELS = 400
EXACT_ROUNDS = 16


def dynamic_programming(problem: BottleneckProblem, run: Run) -> Timetable:
    if problem.pricing.on_the_clock:
        raise SolverError("clock times, coins and a shortest step need a MILP; use highs")
    return Timetable.of_steps([each[:3] for each in best_steps(run.start, EXACT_ROUNDS, run)])


def best_steps(optimal: Slots, rounds: int, run: Run) -> list[Step]:
    """All the regions' steps. Within a region they are in order from the highest toll down."""
    steps: list[Step] = []
    for region in regions(optimal):
        own = _best_in(optimal, region, rounds, run)
        order = sorted(range(len(own)), key=lambda at: -own[at].toll)
        place = {-1: -1} | {at: len(steps) + rank for rank, at in enumerate(order)}
        steps += [own[at]._replace(below=place[own[at].below]) for at in order]
    return steps


def _best_in(optimal: Slots, region: list[int], rounds: int, run: Run) -> list[Step]:
    problem, pricing = optimal.problem, optimal.problem.pricing
    top = max(optimal.spare(stretch, summit(optimal, stretch)) for stretch in region)
    top = min(top, pricing.max_toll or np.inf)
    corners = [
        0,
        top,
        *(optimal.spare(at, ends[at]) for at in region for ends in (optimal.start, optimal.end)),
    ]
    count = max(FIRST_LEVELS, 8 * pricing.most_steps)
    levels, spacing = np.linspace(0, top, count), top / count
    for _ in range(rounds):
        levels = np.unique(np.clip([*levels, *corners], 0, max(top, 0)))
        tree = _Branch(optimal, region, levels, 0.0)
        net = problem.capacity * tree.best[0] - pricing.step_cost * np.arange(
            pricing.most_steps + 1
        )
        steps: list[Step] = []
        tree.collect(0, int(np.argmax(net)), -1, steps)
        if run.limit_reached:
            run.unproven = run.limit_reached
            break
        spacing /= 2.5
        levels = np.add.outer([each.toll for each in steps], spacing * np.arange(-5, 6)).ravel()
    return steps


class _Branch:
    """The steps that span a run of stretches, and all that can stand on them.

    `best[level, count]` is the most area that so many steps can add above that level.
    """

    def __init__(self, optimal: Slots, stretches: list[int], levels: Floats, floor: float) -> None:
        self.levels, self.first, self.last = levels, stretches[0], stretches[-1]
        most = optimal.problem.pricing.most_steps
        self.children: list[_Branch] = []
        self.above = np.zeros((len(levels), most + 1))
        if len(stretches) == 1:
            top = optimal.spare(self.first, summit(optimal, self.first))
        else:
            valleys = [valley(optimal, at) * (at + 1 in stretches) for at in stretches[:-1]]
            top, cut = min(valleys), 1 + int(np.argmin(valleys))
            parts = stretches[:cut], stretches[cut:]
            self.children = [_Branch(optimal, part, levels, top) for part in parts]
            for count in range(most + 1):
                self.above[:, count] = self._splits(slice(None), count).max(axis=-1)

        self.own = np.flatnonzero((levels > floor) & (levels <= top))
        self.start = edge(optimal, self.first, levels[self.own], later=False)
        self.end = edge(optimal, self.last, levels[self.own], later=True)
        rise = levels[self.own] - levels[:, None]
        self.area = np.where(rise > 0, rise * (self.end - self.start), -np.inf)
        self.best = self.above.copy()
        for count in range(1, most + 1):
            stacked = (self.area + self.best[self.own, count - 1]).max(axis=1, initial=0)
            self.best[:, count] = np.maximum(self.above[:, count], stacked)

    def _splits(self, level: int | slice, count: int) -> Floats:
        """The area for each number of steps that the first child may take."""
        one, other = (each.best[level, : count + 1] for each in self.children)
        return one + other[..., ::-1]

    def collect(self, level: int, count: int, below: int, steps: list[Step]) -> None:
        while count and self.best[level, count] > self.above[level, count]:
            at = int(np.argmax(self.area[level] + self.best[self.own, count - 1]))
            level, count = self.own[at], count - 1
            window = float(self.start[at]), float(self.end[at])
            steps.append(Step(*window, float(self.levels[level]), self.first, self.last, below))
            below = len(steps) - 1
        if self.children and count:
            taken = int(np.argmax(self._splits(level, count)))
            self.children[0].collect(level, taken, below, steps)
            self.children[1].collect(level, count - taken, below, steps)
