"""Chooses where to charge as well as how much, for each number of sites up to `max_links`.

The search floats: it adds the site that gains most, and then drops sites for as long as that
betters the best known for the smaller number. Some sites gain only together, so it also works
down from charging many.
"""

from functools import partial

import numpy as np

from pigou.data.arrays import Ints, Mask, sums
from pigou.solvers.design.search import sensitivity
from pigou.solvers.design.search.amounts import EXACT, FINE, polish, solves_allowed
from pigou.solvers.design.search.landscape import Landscape, Point, best_of
from pigou.solvers.design.search.moves import FIRST_STEP, climb, peaks, scan

SOLVES_PER_SITE = 80
# The search goes this many sites beyond the limit, and comes back.
OVERSHOOT = 2
# So many sites are tried at each step, and the best of them are climbed.
TRIED, TRIED_IF_SMALL, CLIMBED = 6, 24, 2
# A network is small if its budget is at least this many solves.
SMALL = 2000


def search_sites(land: Landscape) -> None:
    """Leave the best charges found for each number of sites in the landscape."""
    _Search(land).run()


class _Search:
    def __init__(self, land: Landscape) -> None:
        self.land, self.space, self.site = land, land.space, land.space.charges.sites
        self.open = self.space.upper > 0
        self.count = len(np.unique(self.site[self.open]))
        self.most = min(self.space.charges.max_links or 0, self.count)
        self.top = min(self.most + OVERSHOOT, self.count)
        self.small = solves_allowed(land) >= SMALL
        self.allowed = max(solves_allowed(land), SOLVES_PER_SITE * self.top)
        self.grown: set[bytes] = set()
        self.shrunk: set[bytes] = set()
        self.wanted = self.space.charges.levy @ self.space.references.optimum.class_flow.ravel()
        self.trial = np.clip(
            np.maximum(self.space.marginal / 2, FIRST_STEP * self.space.sizes),
            self.space.lower,
            self.space.upper,
        )

    def run(self) -> None:
        land = self.land
        if not self.most:
            return
        self.float()
        if land.solves < self.allowed:
            self.work_down(self.promising())
            if self.small and (few := self.space.sparse_first_best(land.run)) is not None:
                self.work_down(land.at(few, land.untolled))
            self.float()
        for sites in range(self.most, 0 if self.small else self.most - 1, -1):
            best = land.best(sites)
            if best.amounts.any() and (sites == self.most or land.count(best.amounts) == sites):
                polish(land, best, self.free(best), EXACT if self.small else FINE / 10)

    def float(self) -> None:
        land, sites = self.land, 1
        while sites <= self.top:
            land.run.show(f"choosing {sites} of {self.count:,} sites")
            if self.first_time(self.grown, fewer := land.best(sites - 1)):
                self.grow(fewer)
            # The budget is spread over the way up, and only going back is subject to it.
            while sites > 1 and land.solves < self.allowed * (sites + 1) / self.top:
                before, best = land.best(sites - 1), land.best(sites)
                if land.count(best.amounts) < sites or not self.first_time(self.shrunk, best):
                    break
                self.shrink(best)
                if land.best(sites - 1).gain <= before.gain + FINE * abs(before.gain) + land.noise:
                    break
                sites -= 1
            sites += 1

    def promising(self) -> Point:
        """The best charges at many promising sites together."""
        land, point = self.land, self.land.untolled
        chosen = np.isin(self.site, self.candidates(point, max(4 * self.top, TRIED_IF_SMALL)))
        return climb(land, land.at(chosen * self.trial, point), chosen & self.open, FINE)

    def work_down(self, point: Point) -> None:
        """By dropping the sites that matter least."""
        land = self.land
        while (sites := land.count(point.amounts)) > 1 and land.solves < 1.25 * self.allowed:
            if not self.first_time(self.shrunk, point):
                break
            point = self.shrink(point, max((sites - self.top) // 3, 1))

    def first_time(self, seen: set[bytes], point: Point) -> bool:
        key = self.land.charged(point.amounts).tobytes()
        new = key not in seen
        seen.add(key)
        return new

    def free(self, point: Point) -> Mask:
        return self.land.charged(point.amounts) & (self.space.upper > self.space.lower)

    def settle(self, points: list[Point]) -> Point:
        best = sorted(points, key=lambda each: -each.gain)[: CLIMBED * (1 + self.small)]
        return best_of(
            self.land.each(lambda each: climb(self.land, each, self.free(each), FINE, 3), best)
        )

    def grow(self, point: Point) -> None:
        sites = self.candidates(point, TRIED_IF_SMALL if self.small else TRIED)
        if len(sites):
            self.settle(self.land.each(partial(self.with_site, point), sites.tolist()))

    def shrink(self, point: Point, fewer: int = 1) -> Point:
        def without(sites: Ints | int) -> Point:
            return self.land.at(point.amounts * ~np.isin(self.site, sites), point)

        sites = np.unique(self.site[point.amounts > 0])
        tried = self.land.each(without, sites.tolist())
        if fewer > 1:
            tried = [without(sites[np.argsort([-each.gain for each in tried])[:fewer]])]
        return self.settle(tried)

    def candidates(self, point: Point, count: int) -> Ints:
        """Sites with a steep gain, in turn with sites that the optimum uses much less."""
        unused = self.open & ~self.land.charged(point.amounts) & (point.passages > 0)
        promises = [self.space.marginal * (point.passages - self.wanted)]
        if sensitivity.covers(self.land.problem):
            promises = [self.trial * self.land.slopes(point, unused)[1], *promises]
        elif self.space.charges.objective == "revenue":
            promises = [point.passages, *promises]
        sites = np.unique(self.site[unused])
        ranks = [
            np.argsort(np.argsort(-sums(self.site, np.maximum(each, 0), 0)[sites])) * (1 + number)
            for number, each in enumerate(promises)
        ]
        return sites[np.argsort(np.min(ranks, axis=0), kind="stable")[:count]]

    def with_site(self, point: Point, site: int) -> Point:
        """Roughly the best charge at one more site, with the others as they are."""
        land, own = self.land, self.site == site
        tried = [land.at(point.amounts + own * self.trial, point)]
        if self.small:
            line = scan(land, tried, own * self.trial, 10)
            return next(
                (each for each in peaks(line, land.noise) if each.amounts[own].any()), tried[0]
            )
        for factor in (2.0, 4.0) if tried[0].gain > point.gain else (0.4,):
            amounts = np.clip(factor * self.trial, self.space.lower, self.space.upper)
            tried.append(land.at(point.amounts + own * amounts, tried[-1]))
            if tried[-1].gain <= tried[-2].gain:
                break
        return best_of(tried)
