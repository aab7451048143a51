"""A lower bound on a corridor's system cost, under any tolls at all.

Pay each group any amount for travelling, and let a planner who keeps the payments fill each moment
as is most profitable. What is paid for the whole demand, less that profit, is a lower bound, by
weak duality. The planner's choice is an untolled equilibrium of rescaled groups, so the payments
that make the bound tight are the trip costs of that equilibrium.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from pigou.data.arrays import Floats
from pigou.data.corridor.delay_curve import DelayCurve
from pigou.data.corridor.problem import CorridorProblem
from pigou.results.corridor.result import Answer
from pigou.routing.compiled import watching_compilation
from pigou.solvers.corridor import clearing
from pigou.solvers.corridor.retrieval import GRACE, CorridorAuction
from pigou.solvers.corridor.trip_costs import equilibrium
from pigou.solvers.run import OutOfTimeError, Run

# The bound holds at any payments, and its error is the square of theirs.
ROUGH_GAP = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class _Planned(CorridorProblem):
    """A corridor in which an hour of delay costs what it does to the planner."""

    social_weight: Floats

    @cached_property
    def weight(self) -> Floats:
        return np.tile(self.social_weight, (len(self.roads), 1))


def least_cost(answer: Answer, run: Run) -> float:
    """Of travel, and under the environmental toll of emissions too. NaN if time runs out."""
    problem, kappa = answer.problem, answer.problem.kappa
    per_trip, per_hour = _emission_floor(answer)
    worth = problem.value_of_time + per_hour
    usual = float(worth.mean())
    scale = (worth / usual) ** (1 / (kappa + 1))
    rescaled = replace(
        problem.untolled, demand=scale * problem.demand, fixed_cost=problem.fixed_cost + per_trip
    )
    planned = _Planned(**vars(rescaled), social_weight=(kappa + 1) * usual * scale)
    inner = run.inner("first best", ROUGH_GAP, time_limit=max(run.seconds_left, GRACE))
    with watching_compilation(run.announce, inner.discount), suppress(OutOfTimeError):
        payments = equilibrium(planned, inner, clearing.newton)[1]
        profiles = CorridorAuction(planned, payments, inner).profiles(0 * payments)
        delay = sum(
            each.totals[2] - each.curve.free_flow_time * each.commuters.sum() for each in profiles
        )
        return float(problem.demand @ payments - kappa * usual * delay)
    return np.nan


def _emission_floor(answer: Answer) -> tuple[Floats, float]:
    """Lines under the roads' emission costs: each one's value at no delay, and their one slope."""
    problem = answer.problem
    if problem.scheme != "environmental":
        return np.zeros(len(problem.roads)), 0.0
    curves = problem.untolled.delay_curves
    commuters = np.array([each.commuters.sum() for each in answer.profiles]).reshape(-1, 2).sum(1)
    hours = np.array([each.totals[2] for each in answer.profiles]).reshape(-1, 2).sum(1)
    slopes = [
        _slope(curve, time / some - curve.free_flow_time if some else 0.0)
        for curve, time, some in zip(curves, hours, commuters, strict=True)
    ]
    slope = max(np.average(slopes, weights=commuters + 1e-300), -problem.value_of_time.min() / 2)
    # No steeper than any cost ends up, or the line would cross it.
    slope = min(slope, *(_slope(each, each.delay[-1]) for each in curves))
    return np.array([_least_above(each, slope) for each in curves]), float(slope)


def _slope(curve: DelayCurve, delay: float) -> float:
    """Of the segment in which the delay lies."""
    at = np.clip(np.searchsorted(curve.delay, delay) - 1, 0, len(curve.delay) - 2)
    return float(np.diff(curve.emission_cost)[at] / np.diff(curve.delay)[at])


def _least_above(curve: DelayCurve, slope: float) -> float:
    """The least of emission cost - slope x delay, which is convex."""
    least = float(np.min(curve.emission_cost - slope * curve.delay))
    if not curve.exact:
        return least
    found = minimize_scalar(
        lambda delay: curve.emissions(delay)[0] - slope * delay,
        bounds=(0, curve.delay[-1]),
        options={"xatol": 1e-10},
    )
    return min(least, float(found.fun))
