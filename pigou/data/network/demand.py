"""Travel demand, and how it responds to cost."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, Mask, ratio
from pigou.data.network.logit.modes import MOST_ODDS, OtherMode, car_share
from pigou.data.network.rewritten import RewrittenDemand, mean_along

SYMMETRY_TOLERANCE = 1e-12
# A rewritten curve is searched up to this many times the potential, to the last digit.
MOST_GROWTH, HALVINGS = 1e6, 60


@dataclass(frozen=True, eq=False)
class Demand:
    """One entry for each *market*: the trips of one class, in one period, between two zones.

    Markets are sorted by class, period and origin. Costs are generalised times. A market is

    - exponential if its `decay` is positive: trips = potential exp(-decay cost);
    - linear if its row of `inverse_slopes` is not empty: the last trip is worth
      `inverse_slopes @ (potential - trips)`, where entries off the diagonal join periods;
    - logit if it has an `other_mode`, which takes those of the potential who do not drive;
    - fixed otherwise.

    A model may have `rewritten` the curve of an elastic market.
    """

    vehicle_class: Ints
    period: Ints
    origin: Ints
    destination: Ints
    potential: Floats
    decay: Floats
    inverse_slopes: sparse.csr_array
    zones: Ints  # every node that a trip table names, with or without trips
    rewritten: RewrittenDemand | None = None
    other_mode: OtherMode | None = None

    def __len__(self) -> int:
        return len(self.potential)

    def part(self, kept: Mask) -> "Demand":
        assert self.rewritten is None
        names = "vehicle_class", "period", "origin", "destination", "potential", "decay"
        slopes = sparse.csr_array(self.inverse_slopes[kept][:, kept])
        return replace(
            self,
            inverse_slopes=slopes,
            other_mode=self.other_mode and self.other_mode.part(kept),
            **{name: getattr(self, name)[kept] for name in names},
        )

    @cached_property
    def own_inverse_slope(self) -> Floats:
        return self.inverse_slopes.diagonal()

    @cached_property
    def cross_inverse_slopes(self) -> sparse.csr_array:
        cross = sparse.csr_array(self.inverse_slopes - sparse.diags_array(self.own_inverse_slope))
        cross.eliminate_zeros()
        return cross

    @cached_property
    def exponential(self) -> Mask:
        return self.decay > 0

    @cached_property
    def linear(self) -> Mask:
        return self.own_inverse_slope > 0

    @cached_property
    def logit(self) -> Mask:
        return self.other_mode.scale > 0 if self.other_mode else np.zeros(len(self), dtype=bool)

    @cached_property
    def elastic(self) -> Mask:
        return self.exponential | self.linear | self.logit

    @cached_property
    def most_trips(self) -> Floats:
        """Another mode always keeps some travellers, so that the logarithm of its share exists."""
        most = np.where(self.elastic, np.inf, self.potential)
        return np.where(self.logit, self.potential * car_share(np.array(MOST_ODDS)), most)

    @cached_property
    def is_integrable(self) -> bool:
        """Whether cross-period effects are symmetric, so that the benefit of trips is defined."""
        if self.rewritten and self.rewritten.interact:
            return False
        cross = self.cross_inverse_slopes
        excess = abs(cross - cross.T) - SYMMETRY_TOLERANCE * abs(cross + cross.T)
        return not (excess.data > 0).any()

    def worth(self, trips: Floats) -> Floats:
        """Inverse demand: the cost at which the last trip is just worth making. Zero if fixed."""
        worth = self.inverse_slopes @ (self.potential - trips)
        some = self.exponential
        share = np.maximum(trips[some] / self.potential[some], np.finfo(float).tiny)
        worth[some] = -np.log(share) / self.decay[some]
        if self.other_mode:
            worth[self.logit] = self.other_mode.worth(self.potential, trips)
        if self.rewritten:
            return np.where(self.rewritten.markets, self.rewritten.worth(trips), worth)
        return worth

    def worth_jacobian(self, trips: Floats) -> sparse.csr_array:
        """The rise of `worth` with each market's trips."""
        own = ratio(1, self.decay * trips, 0)
        if self.other_mode:
            own[self.logit] = self.other_mode.fall(self.potential, trips)
        falls = self.inverse_slopes + sparse.diags_array(own)
        if self.rewritten is None:
            return sparse.csr_array(-falls)
        kept = sparse.diags_array(1.0 * ~self.rewritten.markets)
        return sparse.csr_array(self.rewritten.jacobian(trips) - kept @ falls)

    def response(self, trips: Floats, cost: Floats) -> Floats:
        """The trips that each market wants at this cost, given the trips of its other periods."""
        wanted = self.potential.copy()
        if not self.elastic.any():
            return wanted
        some = self.exponential
        wanted[some] *= np.exp(np.minimum(-self.decay[some] * cost[some], 100))
        some = self.linear
        cross = self.cross_inverse_slopes @ (self.potential - trips)
        wanted[some] -= (cost - cross)[some] / self.own_inverse_slope[some]
        if self.other_mode:
            wanted[self.logit] = self.other_mode.response(self.potential, cost)
        if self.rewritten:
            wanted = np.where(self.rewritten.markets, self._crossing(trips, cost), wanted)
        return np.clip(wanted, 0, self.most_trips)

    def _crossing(self, trips: Floats, cost: Floats) -> Floats:
        """Where the rewritten curves fall to the cost, by bisection."""
        assert self.rewritten is not None
        worth, low = self.rewritten.worth, np.zeros(len(self))
        high = np.where(self.potential > 0, self.potential, self.potential.mean() or 1)
        most = MOST_GROWTH * high
        while (more := (worth(trips, high) > cost) & (high < most) & self.rewritten.markets).any():
            low, high = np.where(more, high, low), np.where(more, 1.5 * high, high)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            more = worth(trips, middle) > cost
            low, high = np.where(more, middle, low), np.where(more, high, middle)
        return low

    @cached_property
    def boundless(self) -> Mask:
        """Markets whose first trips are worth so much that their benefit is infinite."""
        if self.rewritten is None:
            return np.zeros(len(self), dtype=bool)
        near, nearer = (few * self.rewritten.worth(few * self.potential) for few in (1e-9, 1e-12))
        return nearer > 0.5 * np.abs(near)

    def _area(self, start: Floats, stop: Floats) -> Floats:
        """Under the rewritten curves, along the straight line from `start` to `stop`."""
        rewritten, change = self.rewritten, stop - start
        assert rewritten is not None
        if not np.isfinite(change).all():
            return change
        return mean_along(
            lambda share: np.where(change, change * rewritten.worth(start + share * change), 0)
        )

    def benefit(self, trips: Floats) -> Floats:
        """The integral of `worth` along the straight line from no trips to `trips`.

        Where that is infinite, the line starts at the potential instead. So it does where there is
        another mode, which makes the benefit less the car trips' cost equal to minus the logsum.
        """
        benefit = trips * (self.inverse_slopes @ (self.potential - trips / 2))
        some = self.exponential
        benefit[some] = trips[some] * (self.worth(trips)[some] + 1 / self.decay[some])
        if self.other_mode:
            benefit[self.logit] = -self.other_mode.forgone_benefit(self.potential, trips)
        if self.rewritten:
            area = self._area((self.boundless | self.logit) * self.potential, trips)
            return np.where(self.rewritten.markets, area, benefit)
        return benefit

    def forgone_benefit(self, trips: Floats) -> Floats:
        """The integral of `worth` along the straight line from `trips` to the potential."""
        excess = self.potential - trips
        forgone = excess * (self.inverse_slopes @ excess) / 2
        some = self.exponential
        forgone[some] = self.potential[some] / self.decay[some] - self.benefit(trips)[some]
        if self.other_mode:
            forgone[self.logit] = self.other_mode.forgone_benefit(self.potential, trips)
        if self.rewritten:
            return np.where(self.rewritten.markets, self._area(trips, self.potential), forgone)
        return forgone
