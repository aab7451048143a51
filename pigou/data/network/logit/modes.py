"""Logit choice between the car and one other mode, whose cost is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask

# The log odds of driving stay where neither mode's share rounds to zero.
LEAST_ODDS, MOST_ODDS = -230.0, 35.0


def car_share(log_odds: Floats) -> Floats:
    return 1 / (1 + np.exp(-np.clip(log_odds, LEAST_ODDS, MOST_ODDS)))


def log_odds(trips: Floats, travellers: Floats) -> Floats:
    share = np.clip(trips / travellers, *car_share(np.array([LEAST_ODDS, MOST_ODDS])))
    return np.log(share / (1 - share))


@dataclass(frozen=True, eq=False)
class OtherMode:
    """By market. The methods take every market's values, and answer for the `markets` alone."""

    scale: Floats  # per unit of time; zero where there is no other mode
    cost: Floats  # zero there too

    @cached_property
    def markets(self) -> Ints:
        return np.flatnonzero(self.scale)

    def part(self, kept: Mask | Ints) -> "OtherMode":
        return OtherMode(self.scale[kept], self.cost[kept])

    def response(self, travellers: Floats, car_cost: Floats) -> Floats:
        at = self.markets
        return travellers[at] * car_share(self.scale[at] * (self.cost[at] - car_cost[at]))

    def worth(self, travellers: Floats, trips: Floats) -> Floats:
        """The car's cost at which so many drive."""
        at = self.markets
        return self.cost[at] - log_odds(trips[at], travellers[at]) / self.scale[at]

    def fall(self, travellers: Floats, trips: Floats) -> Floats:
        """Of `worth`, with each further car trip."""
        at = self.markets
        odds = log_odds(trips[at], travellers[at])
        return (2 + 2 * np.cosh(odds)) / (self.scale[at] * travellers[at])

    def forgone_benefit(self, travellers: Floats, trips: Floats) -> Floats:
        """What the other mode's trips cost, less the value of having the choice."""
        at = self.markets
        odds, others = log_odds(trips[at], travellers[at]), travellers[at] - trips[at]
        variety = trips[at] * np.logaddexp(0, -odds) + others * np.logaddexp(0, odds)
        return self.cost[at] * others - variety / self.scale[at]

    def logsum(self, car_cost: Floats) -> Floats:
        """For every market, the expected cost of the mode that a traveller likes best."""
        at, logsum = self.markets, car_cost.copy()
        apart = self.scale[at] * np.abs(car_cost[at] - self.cost[at])
        least = np.minimum(car_cost[at], self.cost[at])
        logsum[at] = least - np.log1p(np.exp(-apart)) / self.scale[at]
        return logsum
