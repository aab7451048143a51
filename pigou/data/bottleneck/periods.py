"""The periods of a toll on the clock, and the tolls that each can bear."""

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.bottleneck.slots import Slots
from pigou.data.errors import SolverError

DEFAULT_INTERVAL = 1 / 12
MOST_PERIODS = 1000
# Up to this many, every whole number of coins is a level, which leaves edits more to choose from.
FEW_LEVELS = 60


def period_times(optimal: Slots) -> Floats:
    interval = optimal.problem.pricing.clock_interval or DEFAULT_INTERVAL
    first, last = np.floor(optimal.start[0] / interval), np.ceil(optimal.end[-1] / interval)
    if last - first > MOST_PERIODS:
        raise SolverError(
            f"the peak has {last - first:,.0f} clock intervals, and the limit is {MOST_PERIODS:,}; "
            "raise 'pricing.clock_interval'"
        )
    return interval * np.arange(first, last + 1)


def ceilings(optimal: Slots, times: Floats) -> Floats:
    """The highest toll that each period can bear throughout."""
    pricing = optimal.problem.pricing
    ceiling = np.minimum(optimal.spare_at(times[:-1]), optimal.spare_at(times[1:]))
    touching = [*optimal.joined, False]
    for stretch, ends in enumerate(zip(optimal.start, optimal.end, strict=True)):
        for side, time in enumerate(ends):
            own = (times[:-1] < time) & (time < times[1:])
            toll = optimal.spare(stretch, time) * touching[stretch + side]
            ceiling[own] = np.minimum(ceiling[own], max(toll, 0))
    ceiling = np.minimum(ceiling, pricing.max_toll or np.inf)
    return pricing.coin * np.floor(ceiling / pricing.coin + 1e-9) if pricing.coin else ceiling


def toll_levels(ceiling: Floats, coin: float | None) -> tuple[Floats, bool]:
    """The tolls to choose from, and whether there could be no others.

    Unless an edit says otherwise, the best step rises until it meets a ceiling.
    """
    if coin and ceiling.max() <= FEW_LEVELS * coin:
        return coin * np.arange(1, round(ceiling.max() / coin) + 1), True
    return np.unique(ceiling[ceiling > 1e-9]), False
