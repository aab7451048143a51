"""Piecewise-linear functions of clock time, such as the marginal utility of being at home."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Utility:
    """A line, which at each knot jumps and bends. At a knot the earlier value holds."""

    intercept: float
    slope: float = 0.0
    knots: tuple[tuple[float, float, float], ...] = ()  # time, jump, rise in slope

    @classmethod
    def through(cls, points: list[list[float]]) -> "Utility":
        """Straight between the points and level beyond them. Two at one time are a jump."""
        changes = {time: [0.0, 0.0] for time, _ in points}
        for (start, low), (stop, high) in pairwise(points):
            if start == stop:
                changes[start][0] += high - low
            else:
                changes[start][1] += (high - low) / (stop - start)
                changes[stop][1] -= (high - low) / (stop - start)
        return cls(
            points[0][1], 0.0, tuple((at, jump, bend) for at, (jump, bend) in changes.items())
        )

    def __sub__(self, other: "Utility") -> "Utility":
        knots = sorted((*self.knots, *((at, -jump, -bend) for at, jump, bend in other.knots)))
        return Utility(self.intercept - other.intercept, self.slope - other.slope, tuple(knots))

    def __call__(self, time: Any) -> Any:
        changes = ((time > at) * (jump + bend * (time - at)) for at, jump, bend in self.knots)
        return self.intercept + self.slope * time + sum(changes)

    def area(self, time: Any) -> Any:
        """An antiderivative. It takes numbers, arrays or Pyomo expressions."""

        def term(height: float, slope: float, span: Any) -> Any:
            return (height * span if height else 0) + (slope / 2 * span**2 if slope else 0)

        later = (
            term(jump, bend, (time - at + abs(time - at)) / 2) for at, jump, bend in self.knots
        )
        return term(self.intercept, self.slope, time) + sum(later)

    def at_least(self, floor: float) -> "Utility":
        """This monotone function, held at a floor wherever it would go below."""
        first, last = (
            (self - Utility(floor)).zeros() if self.rises else (Utility(floor) - self).zeros()
        )
        if not np.isfinite(at := first if self.rises else last):
            return self
        after = float(self(at + 1e-9))
        later = [knot for knot in self.knots if knot[0] > at]
        onward = self.slope + sum(bend for time, _, bend in self.knots if time <= at)
        if self.rises:
            return Utility(floor, 0.0, ((at, after - 1e-9 * onward - floor, onward), *later))
        earlier = [knot for knot in self.knots if knot[0] < at]
        before = self.slope + sum(bend for _, _, bend in earlier)
        return Utility(
            self.intercept, self.slope, (*earlier, (at, floor - float(self(at)), -before))
        )

    @property
    def rises(self) -> bool:
        return bool(self(FAR) > self(-FAR))

    def zeros(self) -> tuple[float, float]:
        """For a rising function: when it stops being negative, and when it becomes positive."""

        def change(is_after: Any) -> float:
            low, high = -FAR, FAR
            if is_after(self(low)) or not is_after(self(high)):
                return -np.inf if is_after(self(low)) else np.inf
            for _ in range(80):
                middle = (low + high) / 2
                low, high = (low, middle) if is_after(self(middle)) else (middle, high)
            return low

        return change(lambda value: value >= 0), change(lambda value: value > 0)


# Hours. Nothing happens this far from midnight.
FAR = 1000.0
