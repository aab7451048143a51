"""Emission rates against speed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pigou.data.arrays import Floats

# Grams per vehicle-kilometre, given speeds in km/h.
EmissionRate = Callable[[Floats], Floats]
# How many km/h either side of a corner `SmoothRate` rounds.
ROUNDED = 0.5


@dataclass(frozen=True)
class SpeedBands:
    """Each rate holds above its speed, up to and including the next one."""

    speeds: tuple[float, ...]
    rates: tuple[float, ...]

    def __call__(self, speed: Floats) -> Floats:
        band = np.searchsorted(self.speeds, speed, side="left") - 1
        return np.array(self.rates)[np.maximum(band, 0)]


@dataclass(frozen=True)
class SpeedCurve:
    """Straight lines between the points, level beyond them."""

    speeds: tuple[float, ...]
    rates: tuple[float, ...]

    def __call__(self, speed: Floats) -> Floats:
        return np.interp(speed, self.speeds, self.rates)


# Carbon monoxide, from Table 3 of Chen, Ignatius, Sun, Goh and Zhan.
PRESETS = {
    "heavy_diesel_co": SpeedBands((0, 10, 30, 60), (44.6, 33.1, 20.9, 20.2)),
    "private_car_co": SpeedBands((0, 10, 30, 60), (120.0, 89.9, 41.2, 22.6)),
}


@dataclass(frozen=True)
class SmoothRate:
    """A rate with its corners rounded, for optimisation. It takes arrays or Pyomo expressions."""

    level: float
    corners: list[tuple[float, float]]  # a speed, and the rise in slope there

    @classmethod
    def of(cls, rate: EmissionRate) -> "SmoothRate":
        speeds: Any = np.arange(5.0, 145.0, 5.0)
        if isinstance(rate, SpeedCurve):
            speeds = np.array(rate.speeds)
        elif isinstance(rate, SpeedBands):
            speeds = np.unique([1e-9, *np.add.outer(rate.speeds[1:], [-ROUNDED, ROUNDED]).ravel()])
        rates = rate(speeds)
        bends = np.diff(np.diff(rates) / np.diff(speeds), prepend=0, append=0)
        corners = zip(speeds.tolist(), bends.tolist(), strict=True)
        return cls(float(rates[0]), [(speed, bend) for speed, bend in corners if bend])

    def __call__(self, speed: Any) -> Any:
        return self.level + sum(
            bend / 2 * (speed - corner + ((speed - corner) ** 2 + ROUNDED**2) ** 0.5)
            for corner, bend in self.corners
        )
