"""Proofs that no charges can hold the limits, since no flows at all keep within them."""

from collections.abc import Callable, Iterable

import numpy as np

from pigou.data.arrays import Mask
from pigou.data.network.flows import Flows
from pigou.data.network.rationing import UNREACHABLE, Credits
from pigou.results.network.result import Answer
from pigou.routing.markets import least_costs
from pigou.solvers.rationing.prices import SUSPICIOUS, Prices
from pigou.solvers.run import Run

NAMED = 5
# Limits must be broken by this share for it not to be rounding.
ROUNDING = 1e-10
CAP_IT = "; with 'max_toll' the cap is charged, and the target counts as missed"


def refuted_at_once(prices: Prices) -> Answer | None:
    """What shows before any solve: too few credits, or a target that an empty link misses."""
    problem, rationing = prices.problem, prices.rationing
    if problem.times.interact:
        return None
    empty = np.zeros(problem.shape)
    if isinstance(rationing, Credits):
        needed = least_costs(problem, rationing.load.toarray().reshape(problem.shape))
        least = needed @ np.where(problem.demand.elastic, 0, problem.demand.potential)
        if least <= rationing.issued * (1 + ROUNDING):
            return None
        cause = (
            f"the trips need {least:,.10g} credits on the paths that take fewest, "
            f"and {rationing.issued:,.10g} are issued"
        )
        return _infeasible(prices, [0], cause)
    limits, uncapped = prices.clearing.limits(empty), np.isinf(rationing.upper)[rationing.held_by]
    for rows, cause in (
        (limits == UNREACHABLE, "'min_speed' is above the free-flow speed"),
        (prices.clearing.excess(empty) > ROUNDING, "the preload alone misses the target"),
    ):
        if len(found := np.flatnonzero(rows & uncapped)):
            return _infeasible(prices, found, f"{cause} on {_listed(prices, found)}{CAP_IT}")
    return None


class Overload:
    """Looks for targets that no routing keeps to, whenever charges have risen tenfold again."""

    def __init__(self, prices: Prices, run: Run) -> None:
        self.prices, self.run, self.suspicious = prices, run, SUSPICIOUS

    def refutation(self, flows: Callable[[], Flows]) -> Answer | None:
        prices, suspects = self.prices, self.prices.beyond(self.suspicious)
        if isinstance(prices.rationing, Credits) or not suspects.any():
            return None
        self.suspicious *= 10
        # Links that delay each other have no fixed limit to prove anything by.
        rows = None if prices.problem.times.interact else self._conflict(flows(), suspects)
        if not rows:
            return None
        cause = f"no tolls can hold the target on {_listed(prices, rows)}"
        return _infeasible(prices, rows, f"{cause}: too many trips have no other way{CAP_IT}")

    def _conflict(self, flows: Flows, suspects: Mask) -> list[int] | None:
        from pigou.solvers.edits.side_constraints import SideConstraints  # it brings in Pyomo
        from pigou.solvers.network.feasibility import find_conflict

        problem, rationing = self.prices.problem, self.prices.rationing
        empty, held_by = np.zeros(problem.shape), rationing.held_by
        room = self.prices.clearing.limits(empty) - rationing.loads(problem, empty)
        most = np.where(np.isinf(rationing.upper)[held_by], room, np.inf)
        side = SideConstraints.at_most(problem.undesigned, most, rationing.load)
        rows = find_conflict(
            side, flows, np.empty(0), np.append(False, suspects[held_by]), self.run
        )
        return rows and [row - 1 for row in rows]


def _listed(prices: Prices, rows: Iterable[int]) -> str:
    words = [prices.rationing.describe(prices.problem, each) for each in rows]
    return ", ".join(words[:NAMED]) + f" and {len(words) - NAMED:,} more" * (len(words) > NAMED)


def _infeasible(prices: Prices, rows: Iterable[int], cause: str) -> Answer:
    problem, names = prices.problem, prices.rationing.names(prices.problem)
    conflicts = [names[each] for each in rows]
    return Answer(problem.rationed(prices.lower), None, stopped=cause, conflicts=conflicts)
