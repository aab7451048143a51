"""The step tolls that a problem allows, and how any guess is made into one.

Designs are arrays with the axes (design, step, start | end | toll).
"""

from functools import cached_property

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.bottleneck.periods import DEFAULT_INTERVAL
from pigou.data.bottleneck.steps import Step, regions, valleys
from pigou.solvers.bottleneck.references import References

# Over all the peaks, and at least over each.
CELLS, FEWEST_CELLS = 48, 12
# How far windows reach beyond a peak, and the nodes for those who are pushed further; in peaks.
MARGIN, BEYOND = 0.1, np.array([0.2, 0.35, 0.55, 0.8, 1.2])


class Space:
    """`region` has the region of each step. `bounds` may hold a lowest and a highest design."""

    def __init__(self, known: References, region: Ints, bounds: Floats | None = None) -> None:
        self.known, self.region, self.bounds = known, region, bounds
        self.problem = known.optimal.problem

    @cached_property
    def times(self) -> Floats:
        """Nodes over the times at which a window may open or close."""
        untolled, optimal = self.known
        start, end = (
            np.sort([*getattr(untolled, name), *getattr(optimal, name)])
            for name in ("start", "end")
        )
        apart = np.flatnonzero(start[1:] > end[:-1] + 1e-9)
        start, end = start[np.append(0, apart + 1)], end[np.append(apart, -1)]
        hours = end - start
        margin = MARGIN * hours * (not self.problem.inscribed)
        if self.problem.pricing.on_the_clock:
            margin = margin + self._interval
        counts = np.maximum(CELLS * hours / hours.sum(), FEWEST_CELLS).astype(int)
        parts = map(np.linspace, start - margin, end + margin, counts + 1)
        return np.unique(np.concatenate(list(parts)))

    @cached_property
    def nodes(self) -> Floats:
        """For the equilibrium: those times, the utilities' jumps, and room on either side."""
        problem, times = self.problem, self.times
        reach = BEYOND * problem.demand.sum() / problem.capacity
        wide = np.flatnonzero(np.diff(times) > reach[0])
        after = np.add.outer(times[np.append(wide, -1)], reach)
        before = np.add.outer(times[np.append(0, wide + 1)], -reach)
        jumps = [at for each in problem.groups for at, jump, _ in each.net_utility.knots if jump]
        return np.unique([*times, *after.ravel(), *before.ravel(), *jumps])

    @cached_property
    def highest_toll(self) -> float:
        """That is worth trying."""
        untolled, optimal = self.known
        top = optimal.cost.max() if self.problem.inscribed else 1.25 * untolled.cost.max()
        return float(min(top, self.problem.pricing.max_toll or np.inf))

    def from_unit(self, unit: Floats) -> Floats:
        """Guesses from numbers between 0 and 1. The ends of that range overshoot the limits."""
        unit = 1.1 * unit - 0.05
        times = np.interp(unit[..., :2], np.linspace(0, 1, len(self.times)), self.times)
        return np.concatenate([times, self.highest_toll * np.clip(unit[..., 2:], 0, 1)], axis=-1)

    def to_unit(self, designs: Floats) -> Floats:
        times = np.interp(designs[..., :2], self.times, np.linspace(0, 1, len(self.times)))
        tolls = np.clip(designs[..., 2:] / self.highest_toll, 0, 1)
        return (np.concatenate([times, tolls], axis=-1) + 0.05) / 1.1

    def made_up(self, design: Floats) -> Floats:
        """To the full number of steps, with some that have no toll."""
        spare = [self.times[0], self.times[-1], 0]
        return np.vstack([design, *[spare] * (len(self.region) - len(design))])

    def allowed(self, guesses: Floats) -> tuple[Floats, Floats]:
        """Designs near these guesses, and the area under each.

        Within a region the steps run from the highest toll down, and any two are nested or apart.
        """
        designs = self._within_limits(guesses)
        order = np.lexsort((-designs[..., 2], np.broadcast_to(self.region, designs.shape[:2])))
        designs = np.take_along_axis(designs, order[..., None], axis=1)
        if self.bounds is not None:
            designs = self._within_limits(np.clip(designs, *self.bounds))
        start, end, toll = np.moveaxis(designs, 2, 0)
        area, lowest = np.zeros(len(designs)), np.ones(toll.shape, dtype=bool)
        for step, first in enumerate(np.searchsorted(self.region, self.region).tolist()):
            higher, own = slice(first, step), slice(step, step + 1)
            toll[:, step] = toll[:, first : step + 1].min(axis=1)
            # The higher toll holds anyway, so a step may as well run under all that it meets.
            met = (start[:, higher] < end[:, own]) & (end[:, higher] > start[:, own])
            start[:, step] = np.minimum(start[:, step], _least(start[:, higher], met))
            end[:, step] = np.maximum(end[:, step], -_least(-end[:, higher], met))
            covered = np.sum((end - start)[:, higher], axis=1, where=met & lowest[:, higher])
            area += toll[:, step] * (end[:, step] - start[:, step] - covered)
            lowest[:, higher] &= ~met
        return designs, area

    def too_short(self, designs: Floats) -> Floats:
        """By how much each design misses `shortest_step`, as a share of that."""
        if not (shortest := self.problem.pricing.shortest_step):
            return np.zeros(len(designs))
        hours = np.diff(np.sort(designs[..., :2].reshape(len(designs), -1)))
        return np.maximum(np.minimum(hours, shortest - hours) / shortest - 1e-9, 0).sum(axis=1)

    def steps(self, design: Floats) -> list[Step]:
        """Of an allowed design: which stands on which, and in which stretches each lies."""
        start, end, toll = design.T
        first, last = np.zeros((2, len(design)), dtype=int)
        if self.problem.inscribed:
            first, last = (each[0] for each in self._stretches(design[None]))
        steps: dict[int, Step] = {}
        for at in reversed(range(len(design))):
            under = (start <= start[at]) & (end >= end[at]) & (self.region == self.region[at])
            below = next((int(each) for each in np.flatnonzero(under) if each > at), -1)
            places = [first[at], last[at]]
            if below >= 0:
                places = np.clip(places, steps[below].first, steps[below].last).tolist()
            one, other = map(int, places)
            steps[at] = Step(float(start[at]), float(end[at]), float(toll[at]), one, other, below)
        return [steps[at] for at in range(len(design))]

    @property
    def _interval(self) -> float:
        return self.problem.pricing.clock_interval or DEFAULT_INTERVAL

    def _within_limits(self, guesses: Floats) -> Floats:
        pricing, optimal = self.problem.pricing, self.known.optimal
        designs = np.concatenate([np.sort(guesses[..., :2]), guesses[..., 2:]], axis=-1)
        times, toll = designs[..., :2], designs[..., 2]
        np.clip(toll, 0, pricing.max_toll or np.inf, out=toll)
        if self.problem.inscribed:
            first, last = self._stretches(designs)
            np.clip(times, optimal.start[first, None], optimal.end[last, None], out=times)
        if pricing.on_the_clock:
            ticks = np.round(times / self._interval)
            if self.problem.inscribed:
                least = np.ceil(optimal.start[first, None] / self._interval - 1e-9)
                most = np.floor(optimal.end[last, None] / self._interval + 1e-9)
                ticks = np.clip(ticks, least, most)
            times[:] = self._interval * ticks
        if self.problem.inscribed:
            first, last = self._stretches(designs)
            ends = optimal.spare(first, times[..., 0]), optimal.spare(last, times[..., 1])
            ceiling = np.minimum(np.minimum(*ends), self._lowest_valley[first, last])
            np.clip(toll, 0, np.maximum(ceiling, 0), out=toll)
        if pricing.coin:
            toll[:] = pricing.coin * np.floor(toll / pricing.coin + 1e-9)
        return designs

    def _stretches(self, designs: Floats) -> tuple[Ints, Ints]:
        """In which each step starts and ends. A group's own step keeps to one of its stretches."""
        optimal, (start, end, _) = self.known.optimal, np.moveaxis(designs, 2, 0)
        if len(regions(optimal)) == 1:
            first = np.minimum(np.searchsorted(optimal.end, start, "right"), len(optimal.end) - 1)
            return first, np.maximum(np.searchsorted(optimal.start, end) - 1, first)
        shared = np.minimum(end[..., None], optimal.end) - np.maximum(
            start[..., None], optimal.start
        )
        own = np.where(self.region[:, None] == optimal.group, shared, -np.inf).argmax(axis=2)
        return own, own

    @cached_property
    def _lowest_valley(self) -> Floats:
        """Between any two stretches."""
        between, at = valleys(self.known.optimal), self.known.optimal.stretches
        passed = np.where(at > at[:, None], between[at - 1], np.inf)
        return np.minimum.accumulate(passed, axis=1)


def _least(values: Floats, where: np.ndarray) -> Floats:
    return np.min(values, axis=1, where=where, initial=np.inf)
