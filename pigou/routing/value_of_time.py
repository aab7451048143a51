"""Compiled formulas for a distributed value of time.

Functions of a *share* speak of that share of the drivers with the lowest weights, who are the
readiest to pay.
"""

import math

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.data.network.value_of_time import EVEN_VALUE, EVEN_WEIGHT, LOG_NORMAL, Distributions
from pigou.routing.compiled import kernel, kernel_in_place

# What `evaluate` can compute.
SHARE_BELOW, QUANTILE, WEIGHT_SUM, VALUE_SUM = range(4)
# The mean over a smaller share than this would be all rounding.
SLIVER = 1e-8


def mean_weights(distributions: Distributions, paths: PathSet, toll: Floats) -> Floats:
    """The mean weight of each path's drivers, when the readiest to pay take the top tolls."""
    ahead = by_falling_toll(paths.first_path, toll, paths.share)[1]
    return _mean_weights(distributions, paths.first_path, ahead, paths.share)


def evaluate(distributions: Distributions, what: int, market: Ints, at: Floats | float) -> Floats:
    """One of the functions below, for each market and point; zero where there are no bins."""
    points = np.array(np.broadcast_to(at, market.shape), dtype=float)
    return _evaluate(distributions, what, market.astype(np.int64), points)


@kernel_in_place
def normal_below(score: float) -> float:
    return math.erfc(-score / math.sqrt(2)) / 2


@kernel_in_place
def _normal_score(share: float) -> float:
    """The inverse of `normal_below`, by Halley's method on the nearer tail."""
    tail = max(min(share, 1 - share), 1e-300)
    score = -math.sqrt(-math.pi / 2 * math.log(min(4 * tail * (1 - tail), 1.0)))
    for _ in range(50):
        # In logarithms, so that the far tail converges as quickly as the middle.
        below = max(normal_below(score), 1e-320)
        slope = math.exp(-score * score / 2) / math.sqrt(2 * math.pi) / below
        step = math.log(below / tail) / slope
        score -= step / (1 + step * (score + slope) / 2)
        if abs(step) < 1e-6:
            break
    return score if share < 0.5 else -score


@kernel_in_place
def _log_normal_mass(part: np.record, weight: float, shift: float) -> float:
    """The untruncated share between the bin's low end and a weight, with the scores shifted."""
    low = (math.log(part.low) - part.centre) / part.sigma + shift
    high = (math.log(weight) - part.centre) / part.sigma + shift
    if low > 0:
        return normal_below(-low) - normal_below(-high)
    return normal_below(high) - normal_below(low)


@kernel_in_place
def share_below(bins: np.ndarray, weight: float) -> tuple[float, float]:
    """The share of drivers with a lower weight, and the density there."""
    below = 0.0
    for part in bins:
        if weight < part.low or weight == part.low == part.high:
            return below, 0.0
        if weight <= part.high:
            if part.form == EVEN_WEIGHT:
                density = 1 / (part.high - part.low)
                fraction = (weight - part.low) * density
            elif part.form == EVEN_VALUE:
                scale = part.high / ((part.high - part.low) * weight)
                fraction, density = (weight - part.low) * scale, scale * part.low / weight
            else:
                mass = _log_normal_mass(part, part.high, 0.0)
                score = (math.log(weight) - part.centre) / part.sigma
                fraction = _log_normal_mass(part, weight, 0.0) / mass
                density = math.exp(-score * score / 2) / math.sqrt(2 * math.pi)
                density /= weight * part.sigma * mass
            return below + part.share * fraction, part.share * density
        below += part.share
    return 1.0, 0.0


@kernel_in_place
def _weight_within(part: np.record, fraction: float) -> float:
    if fraction <= 0 or fraction >= 1:
        return part.low if fraction <= 0 else part.high
    if part.form == EVEN_WEIGHT:
        return part.low + fraction * (part.high - part.low)
    if part.form == EVEN_VALUE:
        return part.low * part.high / (part.high - fraction * (part.high - part.low))
    low = (math.log(part.low) - part.centre) / part.sigma
    side = -1.0 if low > 0 else 1.0
    mass = fraction * _log_normal_mass(part, part.high, 0.0)
    score = side * _normal_score(normal_below(side * low) + side * mass)
    return min(max(math.exp(part.centre + part.sigma * score), part.low), part.high)


@kernel_in_place
def quantile(bins: np.ndarray, share: float) -> float:
    """The weight of the last driver in a share."""
    for part in bins:
        if share <= part.share > 0:
            return _weight_within(part, share / part.share)
        share -= part.share
    return bins[-1].high


@kernel_in_place
def partial_mean(bins: np.ndarray, share: float, power: int) -> float:
    """The integral over a share of the weight (power 1) or of the value of time (power -1)."""
    total = 0.0
    for part in bins:
        if share <= 0:
            break
        fraction = min(share / part.share, 1.0)
        weight = _weight_within(part, fraction)
        if part.form == LOG_NORMAL:
            mean = math.exp(power * part.centre + part.sigma * part.sigma / 2)
            within = mean * _log_normal_mass(part, weight, -power * part.sigma)
            within /= _log_normal_mass(part, part.high, 0.0)
        elif part.form == EVEN_WEIGHT and power == 1:
            within = fraction * (part.low + weight) / 2
        elif part.form == EVEN_VALUE and power == -1:
            within = fraction * (1 / part.low + 1 / weight) / 2
        else:
            within = math.log1p((weight - part.low) / part.low) / (part.high - part.low)
            if power == 1:
                within *= part.low * part.high
        total += part.share * within
        share -= part.share
    return total


@kernel
def _evaluate(distributions: Distributions, what: int, market: Ints, at: Floats) -> Floats:
    values = np.zeros(len(at))
    for place in range(len(at)):
        bins = distributions.bins[
            distributions.first_bin[market[place]] : distributions.stop_bin[market[place]]
        ]
        if not len(bins):
            continue
        if what == SHARE_BELOW:
            values[place] = share_below(bins, at[place])[0]
        elif what == QUANTILE:
            values[place] = quantile(bins, at[place])
        else:
            values[place] = partial_mean(bins, at[place], 1 if what == WEIGHT_SUM else -1)
    return values


@kernel
def _mean_weights(
    distributions: Distributions, first_path: Ints, ahead: Floats, share: Floats
) -> Floats:
    weights = np.zeros(len(share))
    for market in range(len(first_path) - 1):
        bins = distributions.bins[distributions.first_bin[market] : distributions.stop_bin[market]]
        for path in range(first_path[market], first_path[market + 1] if len(bins) else 0):
            if share[path] > SLIVER:
                before = partial_mean(bins, ahead[path], 1)
                weights[path] = (partial_mean(bins, ahead[path] + share[path], 1) - before) / share[
                    path
                ]
            else:
                weights[path] = quantile(bins, ahead[path] + share[path] / 2)
    return weights


@kernel
def by_falling_toll(first_path: Ints, toll: Floats, share: Floats) -> tuple[Ints, Floats]:
    """Each market's paths in order of falling toll, and the share of drivers ahead of each path."""
    order, ahead = np.empty(len(toll), np.int64), np.empty(len(toll))
    for market in range(len(first_path) - 1):
        first, stop = first_path[market], first_path[market + 1]
        for path in range(first, stop):
            place = path
            while place > first and toll[order[place - 1]] < toll[path]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = path
        total = 0.0
        for place in range(first, stop):
            ahead[order[place]] = total
            total += share[order[place]]
    return order, ahead
