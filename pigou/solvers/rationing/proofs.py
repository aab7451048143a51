"""Proofs that no charges can hold the limits, since no flows at all keep within them."""

from collections.abc import Iterable

import numpy as np

from pigou.data.arrays import Floats, Mask
from pigou.data.network.rationing import UNREACHABLE, Credits
from pigou.results.network.result import Answer
from pigou.routing.markets import least_costs
from pigou.solvers.rationing.prices import Prices

NAMED = 5
# Limits must be broken by this share for it not to be rounding.
ROUNDING = 1e-10
CAP_IT = "; with 'max_toll' the cap is charged, and the target counts as missed"


def refuted_at_once(prices: Prices) -> Answer | None:
    """What shows before any solve: too few credits, or a target that an empty link misses."""
    problem, rationing = prices.problem, prices.rationing
    if problem.times_interact:
        return None
    empty = np.zeros(problem.shape)
    if isinstance(rationing, Credits):
        least = _least_load(prices, np.ones(1))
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


def overloaded(prices: Prices, suspects: Mask, excess: Floats, class_flow: Floats) -> Answer | None:
    """Looks for weights on the suspect charges' limits under which all routings break them."""
    rationing, empty = prices.rationing, np.zeros(prices.problem.shape)
    room = prices.clearing.limits(class_flow) - rationing.loads(prices.problem, empty)
    usable = suspects[rationing.held_by] & np.isfinite(room)
    worst = np.arange(len(room)) == np.argmax(np.where(usable, excess, -np.inf))
    over, amounts = usable & (excess > 0), prices.amounts[rationing.held_by]
    for weights in np.array([worst & usable, over, np.where(over, excess, 0), usable * amounts]):
        rows = np.flatnonzero(weights)
        allowed = weights[rows] @ room[rows]
        if len(rows) and _least_load(prices, weights) > allowed * (1 + ROUNDING):
            cause = (
                f"no tolls can hold the target on {_listed(prices, rows)}: more trips than it "
                f"allows have no other way{CAP_IT}"
            )
            return _infeasible(prices, rows, cause)
    return None


def _least_load(prices: Prices, weights: Floats) -> float:
    """The least weighted sum of the loads. Elastic trips need not be made."""
    problem, demand = prices.problem, prices.problem.demand
    by_link = (weights @ prices.rationing.load).reshape(problem.shape)
    return float(least_costs(problem, by_link) @ np.where(demand.elastic, 0, demand.potential))


def _listed(prices: Prices, rows: Iterable[int]) -> str:
    words = [prices.rationing.describe(prices.problem, each) for each in rows]
    return ", ".join(words[:NAMED]) + f" and {len(words) - NAMED:,} more" * (len(words) > NAMED)


def _infeasible(prices: Prices, rows: Iterable[int], cause: str) -> Answer:
    problem, names = prices.problem, prices.rationing.names(prices.problem)
    conflicts = [names[each] for each in rows]
    return Answer(problem.rationed(prices.lower), None, stopped=cause, conflicts=conflicts)
