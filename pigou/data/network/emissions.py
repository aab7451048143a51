"""Emission rates against speed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pigou.data.arrays import Floats

# Grams per vehicle-kilometre, given speeds in km/h.
EmissionRate = Callable[[Floats], Floats]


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
