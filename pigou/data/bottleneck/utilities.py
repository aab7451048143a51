"""Every group's marginal utility as one set of arrays, so that all are evaluated together."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.bottleneck.utility import Utility


class Utilities:
    """Groups and times broadcast against each other.

    Areas run from each group's own origin, near which they lose nothing to rounding.
    """

    def __init__(self, utilities: Sequence[Utility], origins: Floats) -> None:
        pieces = [_pieces(*each) for each in zip(utilities, origins.tolist(), strict=True)]
        self._width = max(map(len, pieces))
        table = np.full((len(pieces), self._width, 5), np.inf)
        for row, own in zip(table, pieces, strict=True):
            row[: len(own)] = own
        self._time, self._height, self._slope, self._area, self._volume = table.reshape(
            -1, 5
        ).T.copy()

    def __call__(self, group: Any, time: Any) -> Floats:
        at = self._piece(group, time, self._time)
        return self._height[at] + self._slope[at] * (time - self._time[at])

    def area(self, group: Any, time: Any) -> Floats:
        at = self._piece(group, time, self._time)
        span = time - self._time[at]
        return self._area[at] + span * (self._height[at] + span * self._slope[at] / 2)

    def volume(self, group: Any, time: Any) -> Floats:
        """The integral of `area`."""
        at = self._piece(group, time, self._time)
        span = time - self._time[at]
        bend = self._height[at] / 2 + span * self._slope[at] / 6
        return self._volume[at] + span * (self._area[at] + span * bend)

    def time_with(self, group: Any, area: Any) -> Floats:
        """The inverse of `area`, for functions that are positive everywhere."""
        at = self._piece(group, area, self._area)
        more, height = area - self._area[at], self._height[at]
        root = np.sqrt(np.maximum(height**2 + 2 * self._slope[at] * more, 0))
        return self._time[at] + 2 * more / (height + root)

    def _piece(self, group: Any, value: Any, starts: Floats) -> Any:
        at = first = group * self._width
        for piece in range(1, self._width):
            at = at + (value > starts[first + piece])
        return at


def _pieces(utility: Utility, origin: float) -> list[tuple[float, ...]]:
    """Each piece's first time, and its height, slope, area and volume there.

    The first piece runs backward from the second.
    """
    times = sorted({origin, *(at for at, _, _ in utility.knots)})
    lines = [(utility(times[0]), utility.slope)]
    for time in times:
        jump = sum(jump for at, jump, _ in utility.knots if at == time)
        bend = sum(bend for at, _, bend in utility.knots if at == time)
        lines.append((utility(time) + jump, lines[-1][1] + bend))
    middle, sums = times.index(origin), {origin: (0.0, 0.0)}
    for order in (times[middle:], times[middle::-1]):
        for near, far in pairwise(order):
            first, span, (area, volume) = min(near, far), far - near, sums[near]
            height, slope = lines[1 + times.index(first)]
            height += slope * (near - first)
            sums[far] = (
                area + span * (height + span * slope / 2),
                volume + span * (area + span * (height / 2 + span * slope / 6)),
            )
    return [
        (time, *line, *sums[time]) for time, line in zip([times[0], *times], lines, strict=True)
    ]
