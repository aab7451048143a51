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
            its_share, its_weights = _within(part, model.boundary[*key, number, place])
            share += float(part["share"]) * its_share
            weights += float(part["share"]) * its_weights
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
    levels, ahead = _levels(tolls), np.cumsum(bins["share"]) - bins["share"]
    for number, (toll, lower) in enumerate(pairwise(levels), start=1):
        share = float(np.sum(shares, where=np.array(tolls) > (toll + lower) / 2))
        for place, part in enumerate(bins):
            reach = (share - ahead[place]) / part["share"]
            if part["form"] == LOG_NORMAL:
                low, high = _scores(part)
                score = (log(quantile(bins, share)) - part["centre"]) / part["sigma"]
                reach = (score - low) / (high - low)
            model.boundary[*key, number, place].value = float(np.clip(reach, 0, 1))


def _levels(tolls: list[float]) -> list[float]:
    levels = [max(tolls)]
    for toll in sorted(tolls, reverse=True):
        if toll < levels[-1] * (1 - SAME_TOLL):
            levels.append(toll)
    return levels


def _within(part: Any, reach: Any) -> tuple[Any, Any]:
    """The share of a bin's drivers before a boundary, and the integral of their weights."""
    low, high = float(part["low"]), float(part["high"])
    if part["form"] == EVEN_WEIGHT:
        return reach, low * reach + (high - low) / 2 * reach**2
    if part["form"] != LOG_NORMAL:
        return reach, -low * high / (high - low) * pyo.log(1 - (high - low) / high * reach)

    # Pyomo has no error function, so integrate the density by Gauss-Legendre quadrature.
    centre, sigma, (first, last) = float(part["centre"]), float(part["sigma"]), _scores(part)
    nodes, widths = np.polynomial.legendre.leggauss(8 + 2 * round(last - first))
    span = (last - first) * reach
    scale = span / (2 * sqrt(2 * pi) * float(ndtr(last) - ndtr(first)))

    def area(shift: float) -> Any:
        return scale * sum(
            width * pyo.exp(-((first - shift + (1 + node) / 2 * span) ** 2) / 2)
            for node, width in zip(nodes.tolist(), widths.tolist(), strict=True)
        )

    return area(0), exp(centre + sigma**2 / 2) * area(sigma)


def _scores(part: Any) -> tuple[float, float]:
    low, high = (
        (log(part[end]) - float(part["centre"])) / float(part["sigma"]) for end in ("low", "high")
    )
    return max(low, -WIDEST), min(high, WIDEST + float(part["sigma"]))
