"""Which of an origin's labels its drivers take.

Each kernel is given a market's destination vertex, or -1 for a trip within a zone. It returns the
offsets of the markets' paths, the paths' labels and their shares, and fills in the least costs.
"""

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.attribute_toll import Curve
from pigou.data.network.value_of_time import Distributions
from pigou.routing.attribute_toll import toll_at
from pigou.routing.compiled import kernel
from pigou.routing.labels import Labels
from pigou.routing.value_of_time import partial_mean, share_below


@kernel
def cheapest(
    labels: Labels, ends: Ints, curve: Curve, weight: float, least: Floats
) -> tuple[Ints, Ints, Floats]:
    """The path with the least cost plus attribute toll."""
    table, latest = labels
    chosen = np.full(len(ends), -1, np.int32)
    for market, end in enumerate(ends):
        least[market] = np.inf if end >= 0 else 0.0
        label = latest[end] if end >= 0 else -1
        while label >= 0:
            cost = table[label].cost + weight * toll_at(curve, table[label].charge)[0]
            if cost <= least[market]:
                least[market], chosen[market] = cost, label
            label = table[label].earlier
    return np.arange(len(ends) + 1), chosen, np.ones(len(ends))


@kernel
def efficient(
    labels: Labels, ends: Ints, distributions: Distributions, least: Floats
) -> tuple[Ints, Ints, Floats]:
    """The paths on the lower envelope of cost + weight x toll, from the least toll up."""
    table, latest = labels
    first_path = np.zeros(len(ends) + 1, np.int64)
    chosen, share = np.empty(len(table) + len(ends), np.int32), np.empty(len(table) + len(ends))
    hull, up_to = np.empty(len(table), np.int32), np.empty(len(table))
    count = 0
    for market, end in enumerate(ends):
        size, label = 0, latest[end] if end >= 0 else -1
        while label >= 0:
            # Each path in the list has a higher toll than the last, and is best at lower weights.
            crossing = np.inf
            while size:
                saving = table[hull[size - 1]].cost - table[label].cost
                extra = table[label].charge - table[hull[size - 1]].charge
                crossing = saving / extra if extra > 0 else np.inf if saving > 0 else -np.inf
                if crossing < up_to[size - 1]:
                    break
                size, crossing = size - 1, np.inf
            if crossing > 0:
                hull[size], up_to[size] = label, crossing
                size += 1
            label = table[label].earlier

        bins = distributions.bins[distributions.first_bin[market] : distributions.stop_bin[market]]
        least[market] = 0.0
        upper, upper_sum = 1.0, partial_mean(bins, 1.0, 1) if size else 0.0
        for place in range(size):
            lower = share_below(bins, up_to[place + 1])[0] if place + 1 < size else 0.0
            if lower < upper:
                path, lower_sum = table[hull[place]], partial_mean(bins, lower, 1)
                least[market] += (upper - lower) * path.cost + (upper_sum - lower_sum) * path.charge
                chosen[count], share[count] = hull[place], upper - lower
                count, upper, upper_sum = count + 1, lower, lower_sum
        if not size:
            least[market] = np.inf if end >= 0 else 0.0
            chosen[count], share[count] = -1, 1.0
            count += 1
        first_path[market + 1] = count
    return first_path, chosen[:count], share[:count]


@kernel
def every(labels: Labels, ends: Ints) -> tuple[Ints, Ints, Floats]:
    """Every label at each destination, none of them in use."""
    table, latest = labels
    first_path = np.zeros(len(ends) + 1, np.int64)
    chosen = np.empty(len(table) + len(ends), np.int32)
    count = 0
    for market, end in enumerate(ends):
        label = latest[end] if end >= 0 else -1
        while label >= 0 or count == first_path[market]:
            chosen[count] = label
            count += 1
            label = table[label].earlier if label >= 0 else -1
        first_path[market + 1] = count
    return first_path, chosen[:count], np.zeros(count)
