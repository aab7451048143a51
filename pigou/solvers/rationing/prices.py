"""Turns what it takes to hold each limit into the money that drivers are charged.

A solver holds the limits with multipliers, which need not weigh on each driver as money does. The
charges then move by what the multipliers come to, until nothing is left for those to do.
"""

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask, ratio
from pigou.data.network.problem import NetworkProblem
from pigou.results.rationing.clearing import Clearing

# In one step a charge grows by no more than this many times itself, or one large charge.
GROWTH = 3.0
# Beyond so many large charges, ask whether the limits can be held at all; at the second, give up.
SUSPICIOUS, HOPELESS = 10.0, 1e4
# What the other charges' steps do to a limit, as a share of the variance of its own charge's.
CROSS_TALK = 0.02
MOST_CHANGE, MOST_GEARING = 2.5, 1e6
# A load within this share of its limit is at it.
BINDS, ROUNDING = 1e-6, 1e-14


class Prices:
    """The charges' `amounts`. Each answers to one of its limits, the `lead`.

    A multiplier of `gearing` on that limit does as much as a unit of the charge.
    """

    def __init__(self, problem: NetworkProblem, start: Floats | None = None) -> None:
        self.problem, self.clearing = problem, Clearing(problem)
        self.rationing = rationing = self.clearing.rationing
        self.lower, self.ceiling = rationing.lower, rationing.upper
        self.amounts = np.clip(self.lower if start is None else start, self.lower, self.ceiling)
        # A common charge is met on several links of a trip, though hardly on all.
        self.gearing = np.sqrt(np.bincount(rationing.held_by))
        self.margin = 0.0  # the share by which the limits are eased
        self.large = 1.0
        self.lead = self._greatest(np.zeros(len(rationing.held_by)))
        self.forget()

    def forget(self) -> None:
        self._last_step = np.zeros(len(self.amounts))

    @property
    def reach(self) -> tuple[Floats, Floats]:
        """The least and the greatest multiplier of each limit. Only a lead's may be negative."""
        down, up = self.gearing * self._room()
        least = np.zeros(len(self.rationing.held_by))
        least[self.lead] = -down
        return least, up[self.rationing.held_by]

    def _room(self) -> Floats:
        """How far each charge may fall and rise in one step."""
        most = np.maximum(GROWTH * self.amounts, self.large)
        return np.array([self.amounts - self.lower, np.minimum(self.ceiling - self.amounts, most)])

    def step(self, multipliers: Floats, excess: Floats, learn: bool = True) -> None:
        """Given each limit's multiplier at the present amounts, and its excess over the margin."""
        wanted = self._leading(multipliers, excess) / self.gearing
        down, up = self._room()
        cut_short = (wanted <= -down * (1 - BINDS)) | (wanted >= up * (1 - BINDS))
        change = self._secant(wanted, cut_short) if learn else np.ones(len(wanted))
        self.gearing = np.clip(self.gearing * change, 1 / MOST_GEARING, MOST_GEARING)
        amounts = self.amounts + np.minimum(wanted / change, up)
        # A back end's multiplier only comes near its bound, and a charge must land on its own.
        slack, overrun = excess[self.lead] < -BINDS, excess[self.lead] > BINDS
        low = self.lower + np.where(slack, BINDS, ROUNDING) * self.large
        high = self.ceiling - np.where(overrun, BINDS, ROUNDING) * self.large
        amounts = np.select([amounts >= high, amounts <= low], [self.ceiling, self.lower], amounts)
        self._last_step, self.amounts = amounts - self.amounts, amounts

    def _leading(self, multipliers: Floats, excess: Floats) -> Floats:
        """Let each charge follow the limit that is pressed most, and return those multipliers."""
        former, overrun = self.lead, np.maximum(excess - BINDS, 0)
        # At a cap no multiplier is positive, and it is the overrun that tells.
        pressure = np.where(excess > -BINDS, multipliers / self.large + overrun, -np.inf)
        pressure[former] = (multipliers / self.large + overrun)[former] + 1e-12
        self.lead = self._greatest(pressure)
        changed = self.lead != former
        self._last_step[changed] = 0
        # The new lead may only have been holding back what the old one's discount drew.
        return np.where(changed & (multipliers[former] < 0), 0, multipliers[self.lead])

    def _greatest(self, values: Floats) -> Ints:
        held_by = self.rationing.held_by
        order = np.lexsort((-values, held_by))
        return order[np.diff(held_by[order], prepend=-1) > 0]

    def _secant(self, wanted: Floats, cut_short: Mask) -> Floats:
        """The factor on each gearing that the last two multipliers call for."""
        own = self._last_step**2
        trust = ratio(own, own + CROSS_TALK * (own.sum() - own), 0)
        change = np.clip(1 - ratio(wanted, self._last_step, 0), 1 / MOST_CHANGE, MOST_CHANGE)
        return np.where(cut_short, np.maximum(change, 1), change) ** trust

    def beyond(self, large_charges: float) -> Mask:
        """The charges without a cap that have risen by so many large ones."""
        return np.isinf(self.ceiling) & (self.amounts - self.lower > large_charges * self.large)
