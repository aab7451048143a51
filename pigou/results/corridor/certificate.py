"""Checks that arrivals are an equilibrium, from the arrivals and the problem alone."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from pigou.data.arrays import Floats, Ints, ratio
from pigou.data.corridor.problem import CorridorProblem
from pigou.data.corridor.profile import Profile

# A stretch with less of its group than this is an interior point method's dust.
DUST = 1e-8
# Costs that are held at one time.
CHUNK = 100_000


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
    least = least_costs(profiles, extra)
    served, borne, excess = np.zeros((3, len(least)))
    largest = 0.0
    for each in profiles:
        price = extra[each.road, each.side, each.group]
        # A vast price must not hide a gain by rounding it away.
        gain = np.abs(each.own_cost + price - least[each.group]) + 1e-16 * np.abs(price)
        for total, value in ((served, 1), (borne, each.own_cost), (excess, gain)):
            np.add.at(total, each.group, each.commuters * value)
        real = each.commuters > DUST * problem.demand[each.group]
        largest = max(largest, gain.max(where=real, initial=0))
    residual = served - problem.demand
    gap = np.max(np.abs(residual) / problem.demand + ratio(excess, np.abs(borne), 0))
    return Certificate(
        float(np.linalg.norm(residual)), float(largest), float(gap), ratio(borne, served)
    )


def least_costs(profiles: list[Profile], extra: Floats | None = None) -> Floats:
    """The least that each group could pay, on any road at any time."""
    least = np.full(len(profiles[0].problem.groups), np.inf)
    for each in profiles:
        added = 0.0 if extra is None else extra[each.road, each.side]
        least = np.minimum(least, _least_on(each, least - added) + added)
    return least


def _least_on(profile: Profile, to_beat: Floats) -> Floats:
    """On this road and side. Pieces that cannot cost less than `to_beat` are not looked into."""
    problem, groups = profile.problem, np.arange(len(profile.problem.groups))
    weight, penalty = problem.weight[profile.road], problem.penalty[profile.side]
    base = problem.base_cost[profile.road]
    if not (profile.curve.charged and len(profile.group)):
        end = _cheapest_ends(profile, weight / penalty)
        delayed = weight * profile.ends.delay[end] + profile.ends.toll[end]
        return base + delayed + penalty * profile.lead[end]

    stretch, foot, head = profile.pieces
    if not len(stretch):
        return profile.cost(groups, profile.curve.at(0.0), 0.0)
    state = profile.curve.at(np.append(foot, head[-1]))
    lead = profile.lead_at(np.append(stretch, stretch[-1]), state)
    # Within a piece, another group's cost curves as the toll does, times 1 - a ratio of penalties.
    sag = np.pad(_sag(profile) if profile.curve.exact else 0 * foot, 1)
    used = penalty[profile.group]
    factor = np.maximum(penalty / used.min() - 1, 1 - penalty / used.max())
    rates = np.column_stack([weight, np.ones(len(groups)), penalty, -2 * factor])
    amounts = np.array([state.delay, state.toll, lead, np.maximum(sag[:-1], sag[1:])])
    least, near = np.empty(len(groups)), []
    for some in np.array_split(groups, 1 + len(groups) * len(lead) // CHUNK):
        least[some] = (rates[some, :3] @ amounts[:3]).min(axis=1)
        if profile.curve.exact:
            ends = rates[some] @ amounts < np.minimum(least, to_beat - base)[some, None]
            group, piece = np.nonzero(ends[:, :-1] | ends[:, 1:])
            near.append((some[group], piece))
    least += base
    if near:
        group, piece = map(np.concatenate, zip(*near, strict=True))
        np.minimum.at(least, group, _least_within(profile, group, piece))
    return least


def _cheapest_ends(profile: Profile, worth: Floats) -> Ints:
    """Where worth x delay + lead is least. That is on the lower hull of the stretches' ends."""
    rises = np.diff(profile.ends.delay)
    kept = np.flatnonzero(rises > 0)
    if not len(kept):
        return np.zeros(len(worth), dtype=int)
    slopes = isotonic_regression(-worth[profile.group[kept]], weights=rises[kept]).x
    return np.append(kept, len(rises))[np.searchsorted(slopes, -worth)]


def _sag(profile: Profile) -> Floats:
    """How far the toll departs from a straight line within each piece."""
    _, foot, head = profile.pieces
    toll = profile.curve.at(np.linspace(foot, head, 4)).toll
    return np.abs(toll - np.linspace(toll[0], toll[-1], 4)).max(axis=0)


def _least_within(profile: Profile, group: Ints, piece: Ints) -> Floats:
    """Sample each group's cost in its piece, then look where a parabola is lowest."""
    stretch, foot, head = (each[piece] for each in profile.pieces)

    def cost(fraction: Floats) -> Floats:
        state = profile.curve.at(foot + fraction * (head - foot))
        return profile.cost(group, state, profile.lead_at(stretch.astype(int), state))

    fraction, reach, least = np.array(0.5), 0.5, np.full(len(group), np.inf)
    for _ in range(3):
        middle = np.clip(fraction, reach, 1 - reach)
        before, at, after = (cost(middle + step) for step in (-reach, 0, reach))
        least = np.min([least, before, at, after], axis=0)
        bend = before - 2 * at + after
        fraction = np.clip(middle + reach * ratio(before - after, 2 * np.maximum(bend, 0), 0), 0, 1)
        reach /= 10
    return np.minimum(least, cost(fraction))
