"""The best steps over a grid of toll levels, by dynamic programming, on ever finer grids.

Given its toll, a step is as wide as the curve allows. Rising tolls split the curve at its valleys,
so the possible steps form a tree.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.bottleneck.problem import BottleneckProblem, Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.data.bottleneck.steps import Step, as_design, net_revenue, regions, valleys
from pigou.data.errors import SolverError
from pigou.solvers.run import OutOfTimeError, Run

FIRST_LEVELS = 400
# Grids of levels: for a starting point, and for an answer.
START_ROUNDS, EXACT_ROUNDS = 2, 16


def dynamic_programming(problem: BottleneckProblem, run: Run) -> Timetable:
    if problem.pricing.on_the_clock:
        raise SolverError("clock times, coins and a shortest step need a MILP; use highs")
    if not problem.revenue_is_best:
        raise SolverError(
            "dynamic-programming finds the steps of most revenue; for the objective "
            f"'{problem.pricing.objective}' use ipopt or differential-evolution"
        )
    return Timetable.of_steps(as_design(best_steps(run.start, EXACT_ROUNDS, run)))


def most_revenue(optimal: Slots, run: Run) -> float:
    """A bound on the net revenue of any steps under the optimal toll.

    Rounding their tolls down to a grid loses at most its spacing, for each commuter.
    """
    problem, bound = optimal.problem, 0.0
    with suppress(OutOfTimeError):
        for region in regions(optimal):
            search = _Search(optimal, region)
            hours = np.sum(optimal.end[region] - optimal.start[region])
            bound += problem.capacity * hours * np.diff(search.levels).max()
            search.refine(run)
            bound += net_revenue(optimal, search.steps)
        return min(float(bound), float(optimal.totals[1].sum()))
    return float(optimal.totals[1].sum())


def best_steps(optimal: Slots, rounds: int, run: Run) -> list[Step]:
    """All the regions' steps. Within a region they are in order from the highest toll down.

    If a limit is reached first, they are the best so far and `run.unproven` says so.
    """
    searches = [_Search(optimal, region) for region in regions(optimal)]
    done = 0
    with suppress(OutOfTimeError):
        while done < rounds:
            for search in searches:
                search.refine(run)
            done += 1
    if done < rounds:
        run.unproven = run.limit_reached
    steps: list[Step] = []
    for own in (search.steps for search in searches):
        order = sorted(range(len(own)), key=lambda at: -own[at].toll)
        place = {-1: -1} | {at: len(steps) + rank for rank, at in enumerate(order)}
        steps += [own[at]._replace(below=place[own[at].below]) for at in order]
    return steps


class _Search:
    """For one region's steps."""

    def __init__(self, optimal: Slots, region: list[int]) -> None:
        self.optimal, self.region, pricing = optimal, np.array(region), optimal.problem.pricing
        self.summits = optimal.spare(self.region, optimal.summit[region])
        self.top = np.clip(self.summits.max(initial=0), 0, pricing.max_toll or np.inf)
        ends = np.array([optimal.start[region], optimal.end[region]])
        self.corners = np.append([0, self.top], optimal.spare(self.region, ends))
        self.valleys = valleys(optimal)[region[:-1]] * (np.diff(region) == 1)
        count = max(FIRST_LEVELS, 8 * optimal.problem.steps_in_region)
        self.levels, self.spacing = np.linspace(0, self.top, count), self.top / count
        self.steps: list[Step] = []

    def refine(self, run: Run) -> None:
        problem, pricing = self.optimal.problem, self.optimal.problem.pricing
        root = self._tree(np.unique(np.clip([*self.levels, *self.corners], 0, self.top)), run)
        net = problem.capacity * root.best[0] - pricing.step_cost * np.arange(root.best.shape[1])
        self.steps, waiting = [], [(root, 0, int(np.argmax(net)), -1)]
        while waiting:
            branch, level, count, below = waiting.pop()
            waiting += branch.collect(level, count, below, self.steps)
        self.spacing /= 2.5
        tolls = [each.toll for each in self.steps]
        self.levels = np.add.outer(tolls, self.spacing * np.arange(-5, 6)).ravel()

    def _tree(self, levels: Floats, run: Run) -> "_Branch":
        """Without recursion, since the tree may be as deep as there are stretches."""
        parts = [(0, len(self.region) - 1, 0.0)]
        plan = []
        for first, last, floor in parts:
            top, children = self.summits[first], []
            if first < last:
                cut = first + int(np.argmin(self.valleys[first:last]))
                top, children = self.valleys[cut], [len(parts), len(parts) + 1]
                parts += [(first, cut, top), (cut + 1, last, top)]
            own = np.flatnonzero((levels > floor) & (levels <= top))
            plan.append((int(self.region[first]), int(self.region[last]), own, children))
        made: dict[int, _Branch] = {}
        for at, (first, last, own, children) in reversed(list(enumerate(plan))):
            if run.limit_reached:
                raise OutOfTimeError
            made[at] = _Branch(self.optimal, first, last, levels, own, [made[c] for c in children])
        return made[0]


class _Branch:
    """The steps that span a run of stretches, and all that can stand on them.

    `best[level, count]` is the most area that so many steps can add above that level.
    """

    def __init__(
        self,
        optimal: Slots,
        first: int,
        last: int,
        levels: Floats,
        own: Ints,
        children: list["_Branch"],
    ) -> None:
        self.first, self.last, self.levels, self.own = first, last, levels, own
        self.children, most = children, optimal.problem.steps_in_region
        self.above = np.zeros((len(levels), most + 1))
        for count in range(most + 1 if children else 0):
            self.above[:, count] = self._splits(slice(None), count).max(axis=-1)
        self.best = self.above.copy()
        if not len(own):
            return
        self.start, self.end = optimal.window(first, last, levels[own])
        lower = slice(own[-1])
        area = self._area(levels[lower, None])
        for count in range(1, most + 1):
            stacked = (area + self.best[own, count - 1]).max(axis=1)
            self.best[lower, count] = np.maximum(self.above[lower, count], stacked)

    def _area(self, base: Floats) -> Floats:
        rise = self.levels[self.own] - base
        return np.where(rise > 0, rise * (self.end - self.start), -np.inf)

    def _splits(self, level: int | slice, count: int) -> Floats:
        """The area for each number of steps that the first child may take."""
        one, other = (each.best[level, : count + 1] for each in self.children)
        return one + other[..., ::-1]

    def collect(self, level: int, count: int, below: int, steps: list[Step]) -> list[Any]:
        """Append this branch's steps, and return what is left to its children."""
        while count and self.best[level, count] > self.above[level, count]:
            at = int(np.argmax(self._area(self.levels[level]) + self.best[self.own, count - 1]))
            level, count = self.own[at], count - 1
            window = float(self.start[at]), float(self.end[at])
            steps.append(Step(*window, float(self.levels[level]), self.first, self.last, below))
            below = len(steps) - 1
        if not (self.children and count):
            return []
        taken = int(np.argmax(self._splits(level, count)))
        return [
            (self.children[1], level, count - taken, below),
            (self.children[0], level, taken, below),
        ]
