"""Checks that arrivals are an equilibrium, from the arrivals and the problem alone."""

from dataclasses import dataclass

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.data.corridor.problem import CorridorProblem
from pigou.data.corridor.profile import Profile

# A stretch with less of its group than this is an interior point method's dust.
DUST = 1e-8


@dataclass(frozen=True, eq=False)
class Certificate:
    demand_residual: float  # the norm of the commuters lost or invented
    largest_gain: float  # the most money that anyone could save by moving
    gap: float  # the worst group's share lost or invented + its mean share of cost to be saved
    trip_cost: Floats  # by group, without shadow prices


def certify(
    problem: CorridorProblem, profiles: list[Profile], shadow: Floats | None = None
) -> Certificate:
    """`shadow` has the axes (road, side, group), and adds to the costs."""
    shape = len(problem.roads), 2, len(problem.groups)
    extra = np.zeros(shape) if shadow is None else shadow
    least = np.min([least_costs(each) + extra[each.road, each.side] for each in profiles], axis=0)
    served, borne, excess = np.zeros((3, len(least)))
    largest = 0.0
    for each in profiles:
        gain = each.own_cost + extra[each.road, each.side, each.group] - least[each.group]
        for total, value in ((served, 1), (borne, each.own_cost), (excess, np.abs(gain))):
            np.add.at(total, each.group, each.commuters * value)
        real = each.commuters > DUST * problem.demand[each.group]
        largest = max(largest, gain.max(where=real, initial=0))
    residual = served - problem.demand
    gap = np.max(np.abs(residual) / problem.demand + ratio(excess, borne, 0))
    return Certificate(
        float(np.linalg.norm(residual)), float(largest), float(gap), ratio(borne, served)
    )


def least_costs(profile: Profile) -> Floats:
    """The least that each group could pay at any time on this road and side."""
    curve, groups = profile.curve, np.arange(len(profile.problem.groups))[:, None]
    least = profile.cost(groups, profile.ends, profile.lead).min(axis=1)
    if not (curve.charged and len(profile.group)):
        return least
    stretch, foot, head = profile.pieces
    if not curve.exact:
        state = curve.at(foot)
        return np.minimum(
            least, profile.cost(groups, state, profile.lead_at(stretch, state)).min(axis=1)
        )

    # Another group's cost curves within a piece: sample it, then look where a parabola is lowest.
    def cost(fraction: Floats) -> Floats:
        state = curve.at(foot + fraction * (head - foot))
        return profile.cost(groups, state, profile.lead_at(stretch, state))

    fraction, reach = np.array(0.5), 0.5
    for _ in range(3):
        middle = np.clip(fraction, reach, 1 - reach)
        before, at, after = (cost(middle + step) for step in (-reach, 0, reach))
        least = np.minimum(least, np.minimum(np.minimum(before, at), after).min(axis=1))
        bend = before - 2 * at + after
        fraction = np.clip(middle + reach * ratio(before - after, 2 * np.maximum(bend, 0), 0), 0, 1)
        reach /= 10
    return np.minimum(least, cost(fraction).min(axis=1))
