"""Who takes which path, and who pays, where the value of time is distributed."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from pigou.data.arrays import Floats, Ints, ratio, sums
from pigou.data.network.flows import PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.value_of_time import Distributions
from pigou.routing.value_of_time import QUANTILE, SHARE_BELOW, VALUE_SUM, by_falling_toll, evaluate

# Tolls this close, relative to their size, are the same but for rounding.
SAME_TOLL = 1e-12


class Frontier:
    """Paths take their market's drivers in turn: the highest toll, those who value time most."""

    def __init__(self, problem: NetworkProblem, paths: PathSet) -> None:
        assert problem.distributions is not None
        self.problem, self.paths, self.distributions = problem, paths, problem.distributions
        self.market = paths.market
        self.toll = paths.totals(problem, problem.fixed_toll)
        order, ahead = by_falling_toll(paths.first_path, self.toll, paths.share)
        # Paths with the same toll draw on the same drivers.
        new = np.diff(self.toll[order], prepend=np.inf) < -SAME_TOLL * self.toll[order]
        new |= np.diff(self.market, prepend=-1) > 0
        group = np.empty(len(order), dtype=int)
        group[order] = np.cumsum(new) - 1
        self.start = ahead[order][new][group]
        self.stop = self.start + sums(group, paths.share, 0)[group]
        self.part = ratio(paths.share, self.stop - self.start, 0)

    @property
    def value(self) -> Floats:
        """Each path's share of its market, times its drivers' mean money per unit of time."""
        start, stop = (
            evaluate(self.distributions, VALUE_SUM, self.market, at)
            for at in (self.start, self.stop)
        )
        return self.part * (stop - start)

    def ranges(self) -> dict[str, Floats]:
        """The lowest and the highest value of time on each path, in money per hour."""
        single = self.problem.time_per_money[self.problem.demand.vehicle_class[self.market]]
        return {
            f"value_of_time_{name}": self._per_hour(
                single + evaluate(self.distributions, QUANTILE, self.market, at)
            )
            for name, at in (("low", self.stop), ("high", self.start))
        }

    def drivers(self, time: Floats, ranks: Floats) -> Iterator[tuple[Floats, Floats]]:
        """At each rank in every market, from 0 to 1: that driver's value of time, and the money by
        which their trip's cost is above the market's mean.
        """
        markets = np.arange(len(self.problem.demand))
        mean = sums(self.market, self.value * time + self.paths.share * self.toll, len(markets))
        for rank in ranks:
            weight = evaluate(self.distributions, QUANTILE, markets, rank)
            taken = self.part * ((self.start <= rank) & (rank < self.stop))
            cost = taken * (self.toll + ratio(time, weight[self.market], 0))
            above = sums(self.market, cost, len(markets)) - mean
            yield self._per_hour(weight), np.where(weight > 0, above, 0)

    def deciles(self, trips: Floats, time: Floats) -> pd.DataFrame:
        """Each distributed class in ten equal parts, from the lowest value of time."""
        rows = []
        for number, vehicles in enumerate(self.problem.classes):
            own = trips * (self.problem.demand.vehicle_class == number)
            if not (vehicles.distributed and own.sum() > 0):
                continue
            weights = _decile_weights(self.distributions, own)
            for decile, (high, low) in enumerate(pairwise(weights), start=1):
                start, stop = (
                    evaluate(self.distributions, SHARE_BELOW, self.market, at) for at in (low, high)
                )
                overlap = np.minimum(stop, self.stop) - np.maximum(start, self.start)
                flow = own[self.market] * self.part * np.maximum(overlap, 0)
                rows.append(
                    (
                        *(vehicles.name, decile, *self._per_hour(np.array([high, low]))),
                        *(flow.sum(), flow @ (self.toll > 0) / flow.sum()),
                        *(
                            flow @ self.toll / flow.sum(),
                            flow @ time / flow.sum(),
                            flow @ self.toll,
                        ),
                    )
                )
        columns = ["class", "decile", "value_of_time_low", "value_of_time_high", "trips"]
        return pd.DataFrame(rows, columns=[*columns, "share_paying", "toll", "time", "revenue"])

    def _per_hour(self, weight: Floats) -> Floats:
        return ratio(1, weight * self.problem.network.hours_per_unit)


def _decile_weights(distributions: Distributions, trips: Floats) -> list[float]:
    """The eleven weights that bound the deciles of these trips, from the highest."""
    markets: Ints = np.flatnonzero(trips > 0)
    _, first, which = np.unique(
        distributions.first_bin[markets], return_index=True, return_inverse=True
    )
    mix, markets = sums(which, trips[markets], 0) / trips.sum(), markets[first]
    low, high = (
        evaluate(distributions, QUANTILE, markets, 0).min(),
        evaluate(distributions, QUANTILE, markets, 1).max(),
    )

    def excess(weight: float, share: float) -> float:
        return float(mix @ evaluate(distributions, SHARE_BELOW, markets, weight)) - share

    inner = [brentq(excess, low, high, (tenth / 10,), 1e-14 * low) for tenth in range(9, 0, -1)]
    return [high, *inner, low]
