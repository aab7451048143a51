"""What tolls are worth in time when the value of time is distributed.

A market's paths take its drivers in order of falling toll. Each step down in toll has a boundary,
and the drivers before it pay that step at their own weights: time per unit of money.
"""

from itertools import pairwise
from math import exp, log, pi, sqrt
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.special import ndtr

from pigou.data.network.value_of_time import EVEN_WEIGHT, LOG_NORMAL
from pigou.routing.value_of_time import partial_mean, quantile

# Tolls this close, relative to their size, are the same but for rounding.
SAME_TOLL = 1e-12
# A log-normal is cut this many deviations out, where nothing that a double can hold is left.
WIDEST = 8.5


def add_boundaries(model: Any) -> None:
    width = model.markets.dimen
    model.boundaries = pyo.Set(dimen=width + 1, doc="Each market's steps down in toll.")
    model.boundary_bins = pyo.Set(dimen=width + 2, doc="Those, in each bin of the distribution.")
    model.boundary = pyo.Var(
        model.boundary_bins, bounds=(0, 1), doc="How far into each bin the boundary lies."
    )
    model.payers = pyo.Constraint(
        model.boundaries, doc="Flow on the dearer paths = trips x the share before the boundary."
    )


def toll_time(
    model: Any, key: Any, bins: np.ndarray, trips: Any, flows: list[Any], tolls: list[float]
) -> Any:
    """Trips x (the least toll x the mean weight + each step x the weights before its boundary)."""
    levels = _levels(tolls)
    per_trip = levels[-1] * partial_mean(bins, 1.0, 1)
    for number in range(1, len(tolls)):
        if (*key, number) in model.payers:
            del model.payers[*key, number]
    for number, (toll, lower) in enumerate(pairwise(levels), start=1):
        if (*key, number) not in model.boundaries:
            model.boundaries.add((*key, number))
        share = weights = 0
        for place, part in enumerate(bins):
            if (*key, number, place) not in model.boundary_bins:
                model.boundary_bins.add((*key, number, place))
            reach = model.boundary[*key, number, place]
            share += float(part["share"]) * within(part, reach, 0)
            weights += float(part["share"]) * within(part, reach, 1)
        dearer = [
            flow for flow, paid in zip(flows, tolls, strict=True) if paid > (toll + lower) / 2
        ]
        model.payers[*key, number] = sum(dearer) == trips * share
        per_trip += (toll - lower) * weights
    return trips * per_trip


def place_boundaries(
    model: Any, key: Any, bins: np.ndarray, shares: Any, tolls: list[float]
) -> None:
    """Give the boundaries the values that go with these path shares."""
    for number, (toll, lower) in enumerate(pairwise(_levels(tolls)), start=1):
        share = float(np.sum(shares, where=np.array(tolls) > (toll + lower) / 2))
        for place, part in enumerate(bins):
            model.boundary[*key, number, place].value = reach_of(part, quantile(bins, share))


def _levels(tolls: list[float]) -> list[float]:
    levels = [max(tolls)]
    for toll in sorted(tolls, reverse=True):
        if toll < levels[-1] * (1 - SAME_TOLL):
            levels.append(toll)
    return levels


def weight_at(part: Any, reach: Any) -> Any:
    """The weight of the driver who is so far into a bin."""
    low, high = float(part["low"]), float(part["high"])
    if part["form"] == EVEN_WEIGHT:
        return low + (high - low) * reach
    if part["form"] != LOG_NORMAL:
        return low / (1 - (high - low) / high * reach)
    first, last = _scores(part)
    return pyo.exp(float(part["centre"]) + float(part["sigma"]) * (first + (last - first) * reach))


def reach_of(part: Any, weight: float) -> float:
    """The inverse of `weight_at`, between 0 and 1."""
    scale: Any = {EVEN_WEIGHT: float, LOG_NORMAL: log}.get(part["form"], lambda each: 1 / each)
    first, last = (scale(weight_at(part, end)) for end in (0.0, 1.0))
    return float(np.clip((scale(weight) - first) / (last - first), 0, 1))


def within(part: Any, reach: Any, power: int) -> Any:
    """Over a bin's drivers before a boundary, the integral of weight to the power 0, 1 or -1."""
    low, high = float(part["low"]), float(part["high"])
    if part["form"] != LOG_NORMAL:
        if not power:
            return reach
        # Either the weight or its inverse runs evenly from `first` to `last`.
        even = 1 if part["form"] == EVEN_WEIGHT else -1
        first, last = low**even, high**even
        if power == even:
            return first * reach + (last - first) / 2 * reach**2
        return pyo.log(1 + (last - first) / first * reach) / (last - first)

    # Pyomo has no error function, so integrate the density by Gauss-Legendre quadrature.
    centre, shift, (first, last) = (
        float(part["centre"]),
        power * float(part["sigma"]),
        _scores(part),
    )
    nodes, widths = np.polynomial.legendre.leggauss(8 + 2 * round(last - first))
    span = (last - first) * reach
    scale = exp(power * centre + shift**2 / 2) / (
        2 * sqrt(2 * pi) * float(ndtr(last) - ndtr(first))
    )
    return (
        scale
        * span
        * sum(
            width * pyo.exp(-((first - shift + (1 + node) / 2 * span) ** 2) / 2)
            for node, width in zip(nodes.tolist(), widths.tolist(), strict=True)
        )
    )


def _scores(part: Any) -> tuple[float, float]:
    low, high = (
        (log(part[end]) - float(part["centre"])) / float(part["sigma"]) for end in ("low", "high")
    )
    return max(low, -WIDEST), min(high, WIDEST + float(part["sigma"]))
