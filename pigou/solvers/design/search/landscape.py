"""A design's aim as a function of its charges. Each value costs one equilibrium."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import inf
from threading import Lock
from typing import TypeVar

import numpy as np

from pigou.data.arrays import Floats, Mask
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.measures import Measures
from pigou.solvers.design.back_end import SEARCH_SHARE
from pigou.solvers.design.search import sensitivity
from pigou.solvers.design.search.space import SearchSpace
from pigou.solvers.optimum.equilibria import brisk_equilibrium, work
from pigou.solvers.run import OutOfTimeError, Run

# Beyond this work a solve is mostly compiled code, which threads can run side by side.
THREADED = 3000
# Differences take steps of this share of a trip's cost.
STEP = 1e-4

Job = TypeVar("Job")
Answer = TypeVar("Answer")


def true_aim(problem: NetworkProblem, amounts: Floats, flows: Flows) -> float:
    assert problem.charges is not None
    measures = Measures(problem.charging(amounts), flows)
    if problem.charges.objective == "revenue":
        return float(measures.revenue.sum())
    return measures.welfare(problem.charges.emission_prices)


@dataclass(frozen=True, eq=False)
class Point:
    """Some charges, and the equilibrium under them."""

    amounts: Floats
    flows: Flows
    gain: float  # in the aim, over no charges
    passages: Floats  # how often each charge is paid


def best_of(points: Iterable[Point]) -> Point:
    """Of equals, the one with the lowest charges, in whatever order they come."""
    return max(points, key=lambda each: (each.gain, -each.amounts.sum(), each.amounts.tobytes()))


class Landscape:
    """Solves the equilibria of a search, and keeps the best for each number of sites charged."""

    def __init__(self, space: SearchSpace, run: Run) -> None:
        self.space, self.problem, self.run = space, space.problem, run
        self.gap, self.noise, self.work = space.gap, space.noise, work(self.problem)
        self.solves = 0
        self._levy, self._sites = space.charges.levy, space.charges.sites
        self._stop, self._lock = run.seconds + SEARCH_SHARE * run.seconds_left, Lock()
        none, flows = np.zeros(len(space.lower)), space.references.untolled
        self.zero = true_aim(self.problem, none, flows)
        self.untolled = Point(none, flows, 0.0, self._levy @ flows.class_flow.ravel())
        self._kept: dict[int, Point] = {}
        if space.charges.max_links or not space.lower.any():
            self._keep(self.untolled)

    def best(self, sites: int = 0) -> Point:
        """With `max_links`, of those that charge at most so many sites."""
        within = [point for count, point in self._kept.items() if count <= sites]
        return best_of(within or [self.untolled])

    def charged(self, amounts: Floats) -> Mask:
        """The charges at the sites that have any."""
        return np.isin(self._sites, self._sites[amounts > 0])

    def count(self, amounts: Floats) -> int:
        return len(np.unique(self._sites[amounts > 0]))

    def at(self, amounts: Floats, near: Point) -> Point:
        if np.array_equal(amounts, near.amounts):
            return near
        run = self.run
        if run.seconds > self._stop or run.limit_reached:
            raise OutOfTimeError
        flows, gap = brisk_equilibrium(self.problem.charging(amounts), run, self.gap, near.flows)
        gain = true_aim(self.problem, amounts, flows) - self.zero
        point = Point(amounts, flows, gain, self._levy @ flows.class_flow.ravel())
        with self._lock:
            self.solves += 1
            run.record(gap)
            if gap <= max(100 * self.gap, 1e-8):
                self._keep(point)
        return point

    def slopes(self, point: Point, wanted: Mask) -> tuple[float, Floats]:
        """The gain, with smooth emission rates where those can be had, and the wanted slopes."""
        if sensitivity.covers(self.problem):
            aim, slopes = sensitivity.aim_and_gradient(self.problem, point.amounts, point.flows)
            return aim - self.zero, wanted * slopes
        space, slopes = self.space, np.zeros(len(wanted))
        step = STEP * space.sizes * (1 + 1e8 * self.gap)
        ahead = point.amounts + np.where(point.amounts + step < space.upper, step, -step)
        changes = np.clip(ahead, space.lower, space.upper) - point.amounts
        for charge in np.flatnonzero(wanted & (point.passages > 0) & (changes != 0)):
            moved = point.amounts.copy()
            moved[charge] += changes[charge]
            slopes[charge] = (self.at(moved, point).gain - point.gain) / changes[charge]
        return point.gain, slopes

    def each(self, task: Callable[[Job], Answer], jobs: Iterable[Job]) -> list[Answer]:
        """Tasks must not look at `best`, so that the answers do not depend on who is first."""
        jobs, problem = list(jobs), self.problem
        alone = problem.rewritten_times or problem.demand.rewritten or self.run.max_iterations < inf
        if alone or self.work < THREADED or min(self.run.threads, len(jobs)) < 2:
            return [task(job) for job in jobs]
        with ThreadPoolExecutor(self.run.threads) as pool:
            try:
                return list(pool.map(task, jobs))
            except BaseException:
                self._stop = -inf
                raise

    def _keep(self, point: Point) -> None:
        most = self.space.charges.max_links
        count = self.count(point.amounts) if most else 0
        self._kept[count] = best_of([self._kept.get(count, point), point])
