"""The state of each link, and the delay functions that keep it current."""

import math
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.data.network.delay import LEAST_SATURATION, MAX_DEGREE, Bpr, Hyperbolic
from pigou.data.network.problem import NetworkProblem
from pigou.routing.compiled import kernel_in_place, kernel_inline

QUARTIC, POWER, HYPERBOLA, POLYNOMIAL, CONSTANT, TABLE = range(6)
# Within this share of its flow, a power is taken for a parabola.
NEAR = 1e-4
# A time of the user's own is a table, whose flows lie these shares of the present one from it.
BELOW = np.array([1, 0.5, 0.2, 0.05, 5e-3, 1e-5])
ABOVE = np.array([1e-5, 5e-3, 0.05, 0.2, 0.5, 1, 3, 10])
MIDDLE, KNOTS = len(BELOW), len(BELOW) + 1 + len(ABOVE)


def _record(terms: int) -> np.dtype:
    """One record a link, so that an update touches as little memory as it can."""
    fields = [
        ("flow", "f8"),
        ("time", "f8"),
        ("slope", "f8"),
        ("curvature", "f8"),
        ("exact_at", "f8"),  # the flow at which the time was last worked out in full
        ("shape", "i4"),
        ("priced", "i4"),  # whether anyone pays a marginal toll here
        ("value", "f8"),  # money that a unit of delay costs those who pay it
        ("toll", "f8"),  # the marginal toll of one car equivalent
        ("toll_slope", "f8"),  # its rise with flow, at constant value
    ]
    return np.dtype([*fields[:7], ("terms", "f8", terms), *fields[7:]], align=True)


def link_records(problem: NetworkProblem) -> np.ndarray:
    """Records with the axes (period, link), with no flow on them yet."""
    # A table's terms are its flows, its times and its slopes.
    room = 3 * KNOTS if problem.times.own.any() else MAX_DEGREE + 1
    records = np.zeros(problem.shape[1:], dtype=_record(room))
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
    records["shape"][problem.times.own] = TABLE
    return records


def tabulate(
    records: np.ndarray, problem: NetworkProblem, class_flow: Floats, damping: Floats
) -> None:
    """Centre the tables on these flows, where they are exact. `damping` adds to their slopes."""
    flow, own = problem.link_flow(class_flow), problem.times.own
    size = np.maximum(flow, 0.1 * (flow[flow > 0].mean() if flow.any() else 1.0))
    added, limit = flow - problem.network.preload, problem.times.most_flow
    # Toward a pole the steps shrink with the room that is left.
    room = np.where(flow < limit, limit - flow, np.inf)
    below = flow - BELOW[:, None, None] * added
    below[1] = np.minimum(below[1], limit)
    below[2] = np.minimum(below[2], limit)
    above = flow + 1 / (1 / (ABOVE[:, None, None] * size) + 1 / room)
    above[-1] = flow + ABOVE[-1] * size
    flows = np.concatenate([below, [flow], above])
    times = np.array([problem.link_time(class_flow, each) for each in flows])
    widths = np.diff(flows, axis=0)
    chords = ratio(np.diff(times, axis=0), widths, 0)
    between = ratio(
        chords[:-1] * widths[1:] + chords[1:] * widths[:-1], widths[:-1] + widths[1:], 0
    )
    slopes = np.concatenate([chords[:1], between, chords[-1:]])
    slopes[MIDDLE] = np.where(flow < limit, problem.times.slope(class_flow), chords[MIDDLE])
    table = np.concatenate(
        [flows, times + damping * (flows - flow), np.maximum(slopes, 0) + damping]
    )
    records["terms"][own] = table[:, own].T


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
    elif link.shape == TABLE and len(terms) > KNOTS:
        place = MIDDLE
        while place > 0 and flow < terms[place]:
            place -= 1
        while place < KNOTS - 2 and flow > terms[place + 1]:
            place += 1
        width = terms[place + 1] - terms[place]
        time, slope = terms[KNOTS + place], terms[2 * KNOTS + place]
        if width > 0:
            along = (flow - terms[place]) / width
            time += along * (terms[KNOTS + place + 1] - time)
            curvature = (terms[2 * KNOTS + place + 1] - slope) / width
            slope += min(along, 1.0) * width * curvature
    link.time, link.slope, link.curvature, link.exact_at = time, slope, curvature, flow
    if link.priced:
        value = max(link.value, 0.0)
        link.toll, link.toll_slope = slope * value, curvature * value


@kernel_inline
def shift(link: Any, change: float) -> None:
    """Add to a link's flow, with short cuts for the commonest shapes."""
    link.flow += change
    if link.shape == QUARTIC and not link.priced:
        saturation = max(link.flow, 0.0) * link.terms[2]
        cubed = link.terms[1] * saturation * saturation * saturation
        link.time, link.slope = link.terms[0] + cubed * saturation, 4 * cubed * link.terms[2]
    elif (
        link.shape == POWER
        and not link.priced
        and abs(link.flow - link.exact_at) < NEAR * link.flow
    ):
        link.time += change * (link.slope + change * link.curvature / 2)
        link.slope += change * link.curvature
    else:
        refresh(link)


@kernel_in_place
def refresh_all(links: np.ndarray) -> None:
    for place in range(len(links)):
        refresh(links[place])
