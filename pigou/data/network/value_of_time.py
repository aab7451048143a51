"""Continuously distributed values of time.

A driver's *weight* is the time that a unit of money is worth to them: the inverse of their value
of time. A distribution of weights is a run of bins in rising order. An even bin may have no width.
"""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Ints, Mask

# How drivers are distributed within a bin.
EVEN_WEIGHT, EVEN_VALUE, LOG_NORMAL = range(3)
BIN = np.dtype(
    [
        ("form", "i8"),
        ("low", "f8"),
        ("high", "f8"),
        ("share", "f8"),
        ("centre", "f8"),  # the mean of the log weight before truncation
        ("sigma", "f8"),
    ]
)


class Distributions(NamedTuple):
    """Each market's run of bins, which is empty if its class has a single value of time."""

    bins: np.ndarray
    first_bin: Ints
    stop_bin: Ints
    class_bins: Ints  # (class, 2): the run for OD pairs that have none of their own

    @property
    def markets(self) -> Mask:
        return self.stop_bin > self.first_bin

    @property
    def support(self) -> tuple[float, float]:
        return float(self.bins["low"].min()), float(self.bins["high"].max())

    def of(self, market: int) -> np.ndarray:
        return self.bins[self.first_bin[market] : self.stop_bin[market]]

    def part(self, markets: slice | Mask | Ints) -> "Distributions":
        return self._replace(first_bin=self.first_bin[markets], stop_bin=self.stop_bin[markets])
