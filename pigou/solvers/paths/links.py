"""The state of each link, and the delay functions that keep it current."""

import math
from typing import Any

import numpy as np

from pigou.data.network.delay import LEAST_SATURATION, MAX_DEGREE, Bpr, Hyperbolic
from pigou.data.network.problem import NetworkProblem
from pigou.routing.compiled import kernel_in_place

QUARTIC, POWER, HYPERBOLA, POLYNOMIAL, CONSTANT = range(5)

# One record a link, so that an update touches as little memory as it can.
LINK = np.dtype(
    [
        ("flow", "f8"),
        ("time", "f8"),
        ("slope", "f8"),
        ("shape", "i4"),
        ("priced", "i4"),  # whether anyone pays a marginal toll here
        ("terms", "f8", MAX_DEGREE + 1),
        ("value", "f8"),  # money that a unit of delay costs those who pay it
        ("toll", "f8"),  # the marginal toll of one car equivalent
        ("toll_slope", "f8"),  # its rise with flow, at constant value
    ],
    align=True,
)


def link_records(problem: NetworkProblem) -> np.ndarray:
    """Records with the axes (period, link), with no flow on them yet."""
    records = np.zeros(problem.shape[1:], dtype=LINK)
    records["priced"] = problem.pays_marginal.any(axis=0)
    for links, delay in problem.network.delays.groups:
        shape: Any
        if isinstance(delay, Bpr):
            rise = delay.free_flow_time * delay.b
            flat = (rise == 0) | (delay.power == 0)
            shape = np.select([flat, delay.power == 4], [CONSTANT, QUARTIC], POWER)
            terms = [delay.free_flow_time + flat * rise, rise, 1 / delay.capacity, delay.power]
        elif isinstance(delay, Hyperbolic):
            base, scale, knee, bend = delay.hyperbola()
            shape, terms = HYPERBOLA, [base, scale, 1 / delay.capacity, knee, bend]
        else:
            shape, terms = POLYNOMIAL, [delay.free_flow_time, *delay.coefficients]
        records["shape"][:, links] = shape
        for place, term in enumerate(terms):
            records["terms"][:, links, place] = term
    return records


@kernel_in_place
def refresh(link: Any) -> None:
    """Bring a link's time, slope and marginal toll up to date with its flow."""
    flow, terms = max(link.flow, 0.0), link.terms
    time, slope, curvature = terms[0], 0.0, 0.0
    if link.shape == QUARTIC:
        saturation = flow * terms[2]
        squared = terms[1] * saturation * saturation
        time += squared * saturation * saturation
        slope = 4 * squared * saturation * terms[2]
        curvature = 12 * squared * terms[2] * terms[2]
    elif link.shape == POWER:
        saturation = max(flow * terms[2], LEAST_SATURATION)
        rise = terms[1] * saturation ** terms[3]
        per_flow = terms[2] / saturation
        slope = terms[3] * rise * per_flow
        curvature = (terms[3] - 1) * slope * per_flow
        time += rise if flow > 0 else 0.0
    elif link.shape == HYPERBOLA:
        past = flow * terms[2] - terms[3]
        root = math.sqrt(past * past + terms[4])
        time += terms[1] * (past + root)
        slope = terms[1] * terms[2] * (1 + past / root)
        curvature = terms[1] * terms[2] * terms[2] * terms[4] / (root * root * root)
    elif link.shape == POLYNOMIAL:
        time = 0.0
        for degree in range(MAX_DEGREE, -1, -1):
            curvature = curvature * flow + 2 * slope
            slope = slope * flow + time
            time = time * flow + terms[degree]
    link.time, link.slope = time, slope
    if link.priced:
        value = max(link.value, 0.0)
        link.toll, link.toll_slope = slope * value, curvature * value


@kernel_in_place
def refresh_all(links: np.ndarray) -> None:
    for place in range(len(links)):
        refresh(links[place])
