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
SUSPICIOUS, HOPELESS = 10.0, 1e5
# What the other charges' steps do to a limit, as a share of the variance of its own charge's.
CROSS_TALK = 0.02
MOST_GEARING = 1e4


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
        self.lead = self.most_pressed(np.zeros(len(rationing.held_by)))
        self.forget()

    def forget(self) -> None:
        self._last_step = np.zeros(len(self.amounts))

    def most_pressed(self, pressure: Floats) -> Ints:
        """For each charge, the limit with the greatest value."""
        held_by = self.rationing.held_by
        order = np.lexsort((-pressure, held_by))
        return order[np.diff(held_by[order], prepend=-1) > 0]

    def follow(self, lead: Ints) -> Mask:
        """Let the charges answer to these limits. Returns which of them that is a change for."""
        changed, self.lead = lead != self.lead, lead
        self._last_step[changed] = 0
        return changed

    @property
    def reach(self) -> tuple[Floats, Floats]:
        """How far each charge may fall and rise in the next step."""
        most = np.maximum(GROWTH * self.amounts, self.large)
        return self.amounts - self.lower, np.minimum(self.ceiling - self.amounts, most)

    def step(self, multipliers: Floats, learn: bool = True) -> None:
        """Given each charge's multiplier on its lead, at the present amounts."""
        down, up = self.reach
        step = multipliers / self.gearing
        at_bound = np.select([step <= -down * (1 - 1e-9), step >= up * (1 - 1e-9)], [-1, 1], 0)
        if learn:
            self._learn(step)
            at_bound *= np.abs(multipliers / self.gearing) >= np.abs(step)
        step = np.clip(multipliers / self.gearing, -down, up)
        amounts = np.where(at_bound < 0, self.lower, self.amounts + step)
        amounts = np.where(at_bound > 0, np.minimum(self.ceiling, amounts + 1e-8 * up), amounts)
        self._last_step, self.amounts = amounts - self.amounts, amounts

    def _learn(self, step: Floats) -> None:
        """By the secant through the last two multipliers, so far as a charge's own step shows."""
        own = self._last_step**2
        trust = ratio(own, own + CROSS_TALK * (own.sum() - own), 0)
        change = np.clip(1 - ratio(step, self._last_step, 0), 0.4, 2.5)
        self.gearing = np.clip(self.gearing * change**trust, 1 / MOST_GEARING, MOST_GEARING)

    def beyond(self, large_charges: float) -> Mask:
        """The charges without a cap that have risen by so many large ones."""
        return np.isinf(self.ceiling) & (self.amounts - self.lower > large_charges * self.large)
