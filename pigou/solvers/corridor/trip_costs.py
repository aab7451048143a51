"""Solves a corridor for its trip costs, by Newton's method or by BFGS, and designs its tolls."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from pigou.data.arrays import Floats, sums
from pigou.data.corridor.problem import Arrivals, CorridorProblem
from pigou.data.corridor.profile import Profile
from pigou.results.corridor.certificate import least_costs
from pigou.results.corridor.result import system_costs
from pigou.routing.compiled import watching_compilation
from pigou.solvers.corridor import clearing
from pigou.solvers.corridor.retrieval import CorridorAuction, as_arrivals
from pigou.solvers.run import OutOfTimeError, Run

# The design's central differences step by this share of the mean value of time.
DIFFERENCE = 1e-4
# A design is checked against tolls that differ from it by this share.
PROBE = 2e-3
DESIGN_GAP = 1e-11
# Within a design, the penalties of groups that tie are tilted apart by up to this share.
DESIGN_TILT = 1e-4
MOST_DESIGN_STEPS = 100
NOT_OPTIMAL = "the design is not optimal: tolls beside it give a lower system cost"


def newton(problem: CorridorProblem, run: Run) -> Arrivals:
    return _solve(problem, run, clearing.newton)


def bfgs(problem: CorridorProblem, run: Run) -> Arrivals:
    return _solve(problem, run, clearing.bfgs)


def _solve(problem: CorridorProblem, run: Run, method: clearing.Method) -> Arrivals:
    with watching_compilation(run.announce, run.discount):
        cost = run.start
        if problem.toll_value_of_time is None:
            problem, cost = _design(problem, run, method)
        return as_arrivals(equilibrium(problem, run, method, cost)[0])


def equilibrium(
    problem: CorridorProblem, run: Run, method: clearing.Method, cost: Floats | None = None
) -> tuple[list[Profile], Floats]:
    """The profiles and the trip costs, from earlier trip costs if those are near enough."""
    auction = CorridorAuction(problem, np.zeros(0) if cost is None else cost, run)
    # Equal ratios leave the order open, so tilt them apart by less and less.
    last = np.ceil(-np.log10(max(run.gap / 10, 1e-12)))
    tie_breaks = 10.0 ** -np.arange(1, max(last, 3) + 1) if auction.has_ties else np.zeros(1)
    auction.tie_break = tie_breaks[0]
    none = np.zeros(len(problem.demand))
    try:
        if cost is None or tie_breaks[0] or np.mean(auction.retrieve(none)[0] <= 0) > 0.2:
            auction.cost = _first_costs(problem, auction.penalty)
        stages = clearing.easing(auction, tie_breaks, method, run.gap / 10, run)
        *_, (auction.cost, shift) = ((auction.cost, shift) for shift in stages)
        return auction.profiles(shift), auction.cost + shift
    except OutOfTimeError:
        if auction.nearest is None:
            raise
        return auction.nearest[1:]


def profiles_of(problem: CorridorProblem, run: Run, gap: float, **limits: Any) -> list[Profile]:
    """The equilibrium under known tolls, for a part of another solve."""
    with watching_compilation(run.announce, run.discount):
        return _settled_equilibrium(problem, run.inner("order of arrival", gap, **limits))[0]


def _settled_equilibrium(
    problem: CorridorProblem,
    run: Run,
    method: clearing.Method = clearing.newton,
    cost: Floats | None = None,
) -> tuple[list[Profile], Floats, bool]:
    """From these costs, or failing that from afresh. Also says whether everyone travels."""
    tries = [(method, cost)] * (cost is not None) + [(clearing.newton, None)]
    for each, start in tries:
        inner = run.inner("equilibrium", run.gap)
        profiles, found = equilibrium(problem, inner, each, start)
        served = sum(sums(one.group, one.commuters, len(found)) for one in profiles)
        settled = np.abs(served / problem.demand - 1).max() <= max(run.gap, 1e-7)
        if settled or not run.seconds_left:
            break
    return profiles, found, bool(settled)


def without_ties(problem: CorridorProblem) -> CorridorProblem:
    """A design solves many equilibria, and one with ties cannot start from the last.

    The tilt moves the best tolls by about as much, and so their system cost by its square.
    """
    auction = CorridorAuction(problem, np.zeros(0))
    auction.tie_break = DESIGN_TILT * auction.has_ties
    return replace(problem, penalty=auction.penalty)


def better_tolls(profiles: list[Profile], run: Run) -> Floats | str | None:
    """Toll values of time beside those of these profiles, with a lower system cost.

    None means that there are none, and words say why that is not known.
    """
    problem = without_ties(profiles[0].problem)
    own, (lowest, start) = problem.toll_value_of_time, problem.design_range
    assert own is not None
    cost = least_costs(profiles)
    steps = np.diag(PROBE * np.maximum(start.mean(), own))
    values = {}
    for tolls in np.vstack([own, np.maximum(own - steps, np.minimum(own, lowest)), own + steps]):
        if not run.seconds_left:
            return run.limit_reached
        charged = problem.charging(tolls)
        settled, inner = False, run.inner("check", DESIGN_GAP)
        with watching_compilation(run.announce, run.discount), suppress(OutOfTimeError):
            found, _, settled = _settled_equilibrium(charged, inner, cost=cost)
        if not settled:
            return run.limit_reached or "an equilibrium that checks the design did not converge"
        values[tuple(tolls)] = system_costs(charged, found)["objective"]
    best = min(values, key=values.__getitem__)
    return np.array(best) if values[best] < (1 - max(run.gap, 1e-8)) * values[tuple(own)] else None


def _first_costs(problem: CorridorProblem, penalty: Floats) -> Floats:
    """Costs at which all arrive early on the widest road, each in its turn, so none is left out."""
    road = int(np.argmax([each.capacity for each in problem.delay_curves]))
    curve, weight = problem.delay_curves[road], problem.weight[road]
    order = np.argsort(penalty[0] / weight)
    share = problem.demand[order] / (2 * len(problem.roads))
    pressure = np.cumsum((penalty[0] / weight)[order] * share)
    kappa = problem.kappa
    scaled = pressure * (kappa + 1) / (curve.capacity * curve.length * kappa)
    delay = curve.length * scaled ** (kappa / (kappa + 1))
    position = np.interp(np.append(0, delay), curve.delay, np.arange(len(curve.delay)))
    ends = curve.at(position)
    hours = (weight[order] * np.diff(ends.delay) + np.diff(ends.toll)) / penalty[0, order]
    lead = np.cumsum(hours[::-1])[::-1] - hours
    cost = problem.base_cost[road].copy()
    cost[order] += weight[order] * ends.delay[1:] + ends.toll[1:] + penalty[0, order] * lead
    return cost


def _design(
    problem: CorridorProblem, run: Run, method: clearing.Method
) -> tuple[CorridorProblem, Floats | None]:
    """The outer BFGS, over the toll's values of time, on central differences."""
    lowest, start = problem.design_range
    size, cost = start.mean(), run.start
    best, least, parted = start, np.inf, without_ties(problem.charging(start))

    def system_cost(scaled: Floats) -> float:
        nonlocal cost, best, least
        if run.limit_reached:
            raise OutOfTimeError
        charged, inner = parted.charging(scaled * size), run.inner("equilibrium", DESIGN_GAP)
        profiles, cost, settled = _settled_equilibrium(charged, inner, method, cost)
        value = system_costs(charged, profiles)["objective"]
        if not settled:
            run.unproven = run.limit_reached or "an equilibrium within the design did not converge"
        elif value < least:
            best, least = scaled * size, value
        return value

    def loss(scaled: Floats) -> tuple[float, Floats]:
        steps = DIFFERENCE * np.eye(len(scaled))
        slope = [system_cost(scaled + step) - system_cost(scaled - step) for step in steps]
        return system_cost(scaled) / unit, np.array(slope) / (2 * DIFFERENCE * unit)

    try:
        unit = system_cost(start / size) / 100
        found = minimize(
            loss,
            start / size,
            jac=True,
            method="L-BFGS-B",
            bounds=[(each / size + DIFFERENCE, None) for each in lowest],
            options={"maxiter": MOST_DESIGN_STEPS, "ftol": 1e-12, "gtol": 1e-5, "maxls": 8},
            callback=lambda _: run.show(f"design, system cost {least:,.2f}"),
        )
        if found.nit >= MOST_DESIGN_STEPS:
            run.unproven = f"the design was still improving after {MOST_DESIGN_STEPS} steps"
    except OutOfTimeError:
        run.unproven = run.limit_reached
    return problem.charging(best), cost
