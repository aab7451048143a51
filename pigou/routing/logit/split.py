"""Splits travellers between two options by logit, while one's cost rises with its use."""

import math

from pigou.data.network.logit.modes import LEAST_ODDS, MOST_ODDS
from pigou.routing.compiled import kernel_in_place

# Newton's method on the log odds ends with a step this short.
SHORT_STEP, MOST_STEPS = 0.05, 300


@kernel_in_place
def logit_split(now: float, scale: float, saving: float, rise: float) -> tuple[float, float]:
    """The share of the option that has the share `now`, and saves so much on the other at that.

    The saving falls by `rise` from no share to all. Also returns what its last user gains now.
    """
    now = share = min(max(now, 1e-100), 1 - 7e-16)
    odds = math.log(now / (1 - now))
    surplus = saving - odds / scale
    for _ in range(MOST_STEPS):
        left = saving - odds / scale - rise * (share - now)
        new = odds + left / (rise * share * (1 - share) + 1 / scale)
        # On either side of the curve's inflection, Newton's method cannot cycle.
        crosses = new * odds < 0 and abs(new - odds) > SHORT_STEP
        new = 0.0 if crosses else min(max(new, LEAST_ODDS), MOST_ODDS)
        step, odds, share = new - odds, new, 1 / (1 + math.exp(-new))
        if abs(step) <= SHORT_STEP and not crosses:
            break
    return share, surplus
