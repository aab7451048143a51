"""Lays arrivals out over time, from nothing but who arrives in which order."""

import math

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.corridor.delay_curve import DelayCurve
from pigou.data.corridor.problem import Arrivals, CorridorProblem
from pigou.data.corridor.profile import Profile
from pigou.routing.compiled import kernel


def lay_out(problem: CorridorProblem, arrivals: Arrivals) -> list[Profile]:
    used = np.flatnonzero(arrivals.commuters > 0)
    route = (2 * arrivals.road + arrivals.side)[used]
    cuts = np.cumsum(np.bincount(route, minlength=2 * len(problem.roads)))[:-1]
    profiles = []
    for at, own in enumerate(np.split(used[np.argsort(route, kind="stable")], cuts)):
        (road, side), group, commuters = divmod(at, 2), arrivals.group[own], arrivals.commuters[own]
        gain = problem.penalty[side, group] * commuters
        position = _positions(problem.delay_curves[road], problem.weight[road, group], gain)
        profiles.append(Profile(problem, road, side, group, commuters, position))
    return profiles


@kernel
def state_on(
    curve: DelayCurve, segment: int, along: float
) -> tuple[float, float, float, float, float]:
    """The delay, the toll, their rises along the segment, and the toll above the cost."""
    delay_rise = curve.delay[segment + 1] - curve.delay[segment]
    delay = curve.delay[segment] + along * delay_rise
    if not curve.charged:
        return delay, 0.0, delay_rise, 0.0, 0.0
    if not curve.exact:
        costs, toll_rise = curve.emission_cost, curve.toll[segment + 1] - curve.toll[segment]
        toll = curve.toll[segment] + along * toll_rise
        cost = costs[segment] + along * (costs[segment + 1] - costs[segment])
        return delay, toll, delay_rise, toll_rise, toll - cost
    time, kappa = curve.free_flow_time + delay, curve.kappa
    cost = slope = bend = 0.0
    for pollutant in range(len(curve.scale)):
        speed = curve.pace[pollutant] / time
        rate = curve.scale[pollutant] * math.exp(speed)
        cost, slope, bend = (
            cost + rate * time,
            slope + rate * (1 - speed),
            bend + rate * speed * speed / time,
        )
    toll_rise = ((kappa + 1) * slope + kappa * delay * bend) * delay_rise
    return delay, cost + kappa * delay * slope, delay_rise, toll_rise, kappa * delay * slope


@kernel
def _burden(curve: DelayCurve, weight: float, position: float) -> tuple[float, float]:
    """The integral of flow over weight x delay + toll, and its rise with the position."""
    segment = int(min(position, len(curve.delay) - 2))
    delay, _, delay_rise, toll_rise, above = state_on(curve, segment, position - segment)
    flow = curve.capacity * (delay / curve.length) ** (1 / curve.kappa)
    delayed = weight * curve.kappa / (curve.kappa + 1) * delay
    return flow * (delayed + above), flow * (weight * delay_rise + toll_rise)


@kernel
def _positions(curve: DelayCurve, weight: Floats, gain: Floats) -> Floats:
    """Over each stretch the burden grows by its gain, which is penalty x commuters."""
    position = np.zeros(len(gain) + 1)
    for stretch in range(len(gain)):
        at = low = position[stretch]
        burden, rise = _burden(curve, weight[stretch], at)
        goal, high = burden + gain[stretch], np.inf
        for _ in range(300):
            new = at + (goal - burden) / rise
            if abs(new - at) <= 1e-15 * at or high - low <= 1e-15 * at:
                break
            at = new if low < new < min(high, 2 * at + 1) else min((low + high) / 2, 2 * at + 1)
            burden, rise = _burden(curve, weight[stretch], at)
            low, high = (at, high) if burden < goal else (low, at)
        position[stretch + 1] = at
    return position
