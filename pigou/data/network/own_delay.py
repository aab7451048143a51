"""A delay function that the user gives as a formula: its slope, integral and first pole."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Mask, sums
from pigou.data.network.formula import Formula

STEP = 1e-20
# Poles are looked for between these flows.
GRID = 2.0 ** np.arange(-20, 40, 0.5)
TOLERANCE = 1e-14
# Rounding near a pole never meets the tolerance, so halving stops at so many open pieces.
MOST_PIECES, MOST_HALVINGS = 64, 60


@dataclass(frozen=True, eq=False)
class OwnDelay:
    """`columns` holds the values of the formula's names: arrays, numbers or Pyomo parameters.

    On arrays, time, slope and integral are infinite from `limit` on. Past its pole, Davidson's
    formula would give a negative time.
    """

    formula: Formula
    columns: dict[str, Any]

    def time(self, flow: Any) -> Any:
        if not isinstance(flow, np.ndarray):
            return self.formula(self.columns | {"flow": flow})
        return np.where(flow >= self.limit, np.inf, self._at(np.maximum(flow, 0.0)))

    def total(self, flow: Any) -> Any:
        return flow * self.time(flow)

    def slope(self, flow: Floats) -> Floats:
        """By a complex step, which takes no difference and so loses no digits."""
        with np.errstate(all="ignore"):
            slope = np.imag(self._at(np.maximum(flow, 0.0) + STEP * 1j)) / STEP
        return np.where(np.isinf(self.time(np.asarray(flow))), np.inf, slope)

    def integral(self, flow: Any) -> Any:
        """From zero, by Gauss's rule on pieces that are halved until their halves agree."""
        time = self.time(np.asarray(flow, dtype=float))
        columns = {
            name: np.broadcast_to(each, time.shape).ravel() for name, each in self.columns.items()
        }
        nodes, weights = np.polynomial.legendre.leggauss(10)

        def area(link: Any, start: Floats, width: Floats) -> Floats:
            flows = start + width * (nodes[:, None] + 1) / 2
            part = OwnDelay(self.formula, {name: each[link] for name, each in columns.items()})
            return weights @ part._at(flows) * width / 2

        total = np.where(np.isfinite(time), 0.0, time).ravel()
        link = np.flatnonzero(np.isfinite(time))
        start, width = np.zeros(len(link)), np.maximum(np.broadcast_to(flow, time.shape), 0.0)
        width = width.ravel()[link]
        with np.errstate(all="ignore"):
            whole = area(link, start, width)
            for _ in range(MOST_HALVINGS):
                width = width / 2
                left, right = area(link, start, width), area(link, start + width, width)
                size = np.abs(total + sums(link, left + right, len(total)))
                rough = np.abs(left + right - whole) > TOLERANCE * size[link]
                rough &= np.bincount(link)[link] < MOST_PIECES
                total += sums(link[~rough], (left + right)[~rough], len(total))
                start = np.append(start[rough], (start + width)[rough])
                whole = np.append(left[rough], right[rough])
                link, width = np.tile(link[rough], 2), np.tile(width[rough], 2)
                if not len(link):
                    break
        return (total + sums(link, whole, len(total))).reshape(time.shape)

    @cached_property
    def limit(self) -> Floats:
        """The flow at the first pole, or where the formula stops being defined; else infinite."""
        shape = np.broadcast_shapes(*(np.shape(each) for each in self.columns.values()))
        low, high = np.zeros(shape), np.full(shape, np.inf)
        signs = [np.sign(each) for each in self.formula.divisors(self.columns | {"flow": low})]

        def holds(flow: Floats) -> Mask:
            good = ~np.isnan(self._at(flow))
            divisors = self.formula.divisors(self.columns | {"flow": flow})
            for sign, divisor in zip(signs, divisors, strict=True):
                good &= (np.sign(divisor) == sign) | (sign == 0)
            return good

        for point in GRID:
            open_ = np.isinf(high)
            good = holds(np.full(shape, point))
            low, high = np.where(open_ & good, point, low), np.where(open_ & ~good, point, high)
        for _ in range(MOST_HALVINGS if np.isfinite(high).any() else 0):
            middle = (low + high) / 2
            good = holds(middle)
            low, high = np.where(good, middle, low), np.where(good, high, middle)
        return np.where(np.isfinite(self._at(np.zeros(shape))) & (low > 0), high, 0.0)

    def _at(self, flow: Any) -> Any:
        return self.formula(self.columns | {"flow": flow}) + np.zeros(np.shape(flow))
