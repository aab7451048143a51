"""Rationing by price: charges that rise until some loads are within their limits.

A target limits the flow on a link, and its toll holds it there. Tradable credits limit the credits
used on the whole network, and their price holds that.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, ratio

Problem = Any  # the `NetworkProblem` that holds the scheme, and so imports this module

# The limit of a link that is too slow even when it is empty.
UNREACHABLE = -1.0
# A link that is fast enough with this many times all trips on it has no limit.
ALL_TRIPS = 10.0
HALVINGS = 100


@dataclass(frozen=True, eq=False)
class Rationing(ABC):
    """The matrices have a column for each (class, period, link)."""

    levy: sparse.csr_array  # by charge: the toll for each unit of it
    lower: Floats
    upper: Floats
    load: sparse.csr_array  # by limit: what a vehicle counts for
    held_by: Ints  # each limit's charge
    paid: Floats  # by class: how many charges it pays for a unit of load

    @abstractmethod
    def limits(self, problem: Problem, class_flow: Floats) -> Floats:
        """They depend on the flows only where links delay each other."""

    @abstractmethod
    def names(self, problem: Problem) -> list[str]:
        """Of the limits, as constraints of the Pyomo model."""

    @abstractmethod
    def describe(self, problem: Problem, limit: int) -> str:
        """A limit, in words."""

    def loads(self, problem: Problem, class_flow: Floats) -> Floats:
        return self.load @ class_flow.ravel()

    def allowance(self, problem: Problem, amounts: Floats) -> Floats | None:
        """By market, the money's worth of what it is handed; None if the charges are revenue."""
        return None


@dataclass(frozen=True, eq=False)
class Targets(Rationing):
    """A target is a link in a period. Where it sets no speed that is 0, and no flow, infinite."""

    charge_keys: list[Any]
    period: Ints
    link: Ints
    min_speed: Floats  # length units an hour
    max_flow: Floats  # car equivalents, with the preload
    max_saturation: Floats

    def limits(self, problem: Problem, class_flow: Floats) -> Floats:
        """The most car equivalents that each link may carry."""
        capacity = self.at(problem, problem.network.delays.parameters["capacity"])
        by_flow = np.minimum(
            self.max_flow, self.max_saturation * np.where(capacity > 0, capacity, 1)
        )
        if not self.min_speed.any():
            return by_flow
        return np.minimum(by_flow, self._flow_at_speed(problem, class_flow))

    def _flow_at_speed(self, problem: Problem, class_flow: Floats) -> Floats:
        network, flow = problem.network, problem.link_flow(class_flow)
        longest = ratio(network.length[self.link], self.min_speed * network.hours_per_unit, np.inf)

        def is_fast(own: Floats) -> Any:
            flow[self.period, self.link] = own
            return self.at(problem, problem.link_time(class_flow, flow)) <= longest * (1 + 1e-15)

        low = np.zeros(len(self.link))
        high = top = self.at(problem, network.preload) + ALL_TRIPS * (
            problem.market_pce @ problem.demand.potential + 1
        )
        reachable, unlimited = is_fast(low), is_fast(top)
        for _ in range(HALVINGS):
            fast = is_fast(middle := (low + high) / 2)
            low, high = np.where(fast, middle, low), np.where(fast, high, middle)
        return np.select([unlimited, reachable], [np.inf, low], UNREACHABLE)

    def at(self, problem: Problem, values: Floats) -> Floats:
        """A value of each (period, link), at the targets."""
        return np.broadcast_to(values, problem.shape[1:])[self.period, self.link]

    def loads(self, problem: Problem, class_flow: Floats) -> Floats:
        return self.at(problem, problem.link_flow(class_flow))

    def names(self, problem: Problem) -> list[str]:
        periods = [f",{name}" for name in problem.periods] or [""]
        ids = problem.network.link_ids[self.link]
        return [f"target[{link}{periods[at]}]" for link, at in zip(ids, self.period, strict=True)]

    def describe(self, problem: Problem, limit: int) -> str:
        when = f" in period '{problem.periods[self.period[limit]]}'" if problem.periods else ""
        return f"link {problem.network.link_ids[self.link[limit]]}{when}"


@dataclass(frozen=True, eq=False)
class Credits(Rationing):
    """One market, for all periods."""

    issued: float
    entitlement: Floats | None  # (class, period): each trip's part in them; None if they are sold

    @classmethod
    def of(cls, cost: Floats, issued: float, entitlement: Floats | None) -> "Credits":
        """`cost` is the credits that each class needs on each link."""
        row, bounds = sparse.csr_array(cost.reshape(1, -1)), (np.zeros(1), np.full(1, np.inf))
        return cls(row, *bounds, row, np.zeros(1, int), np.ones(len(cost)), issued, entitlement)

    def limits(self, problem: Problem, class_flow: Floats) -> Floats:
        return np.array([self.issued], dtype=float)

    def names(self, problem: Problem) -> list[str]:
        return ["credit_market"]

    def describe(self, problem: Problem, limit: int) -> str:
        return "the credits issued"

    def handed_out(self, problem: Problem) -> Floats:
        """By market. They go by the trip table, so that nobody travels to earn them."""
        if self.entitlement is None:
            return np.zeros(len(problem.demand))
        claim = self.entitlement.ravel()[problem.layer] * problem.demand.potential
        return self.issued * ratio(claim, claim.sum(), 0)

    def allowance(self, problem: Problem, amounts: Floats) -> Floats | None:
        return None if self.entitlement is None else amounts[0] * self.handed_out(problem)
