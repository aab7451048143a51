"""Attribute tolls: tolls on a whole trip, as a function of an attribute summed along its path."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Mask, ratio

# Carbon monoxide in grams = EMISSION_SCALE x minutes x exp(EMISSION_SPEED x km per minute).
EMISSION_SCALE, EMISSION_SPEED = 0.2038, 0.7962
# In km/h. Above the first that function need not be convex in flow; above the second it falls.
CONVEX_SPEED, RISING_SPEED = 56.52, 75.36
# A sum this close above a step's position is on it, whatever rounding says.
ON_THE_STEP = 1 - 1e-12


class Curve(NamedTuple):
    """Straight lines between points, level before the first. Two points in one place are a step."""

    at: Floats
    toll: Floats
    final_slope: float = 0.0

    @property
    def slopes(self) -> Floats:
        """Every slope that the curve takes from zero on; infinite at a step."""
        rise, run = np.diff(self.toll), np.diff(self.at)
        between = ratio(rise, run, np.inf)[(rise > 0) | (run > 0)]
        return np.concatenate([[0.0] * int(self.at[0] > 0), between, [self.final_slope]])

    def tolls(self, amounts: Floats) -> Floats:
        """At a step the lower toll holds."""
        after = np.searchsorted(self.at, amounts * ON_THE_STEP)
        before = np.maximum(after - 1, 0)
        reached = np.minimum(amounts, np.append(self.at, np.inf)[after])
        return self.toll[before] + self.rises(amounts) * (reached - self.at[before])

    def rises(self, amounts: Floats) -> Floats:
        between = ratio(np.diff(self.toll), np.diff(self.at), 0)
        slopes = np.concatenate([[0.0], between, [self.final_slope]])
        return slopes[np.searchsorted(self.at, amounts * ON_THE_STEP)]


@dataclass(frozen=True, eq=False)
class AttributeToll:
    """A link's amount of the attribute is `constant + factor x time x exp(pace / time)`."""

    attribute: str
    unit: str
    constant: Floats
    factor: Floats
    pace: Floats
    pays: Mask  # (class, period)
    curve: Curve | None  # None while it is still to be designed
    label_limit: int
    tie_tolerance: float

    @property
    def depends_on_flow(self) -> bool:
        return bool(self.factor.any())

    def amount(self, time: Floats) -> Floats:
        return self.constant + self.factor * time * np.exp(ratio(self.pace, time, 0))

    def amount_slope(self, time: Floats) -> Floats:
        """The amount's rise with time."""
        exponent = ratio(self.pace, time, 0)
        return self.factor * np.exp(exponent) * (1 - exponent)

    def paid_in(self, demand: Any) -> Mask:
        """Which markets pay. A trip within a zone uses no road, and pays nothing."""
        return self.pays[demand.vehicle_class, demand.period] & (
            demand.origin != demand.destination
        )
