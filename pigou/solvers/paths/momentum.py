"""Nesterov's momentum between sweeps.

Where markets must trade places on stiff links, each undoes most of the other's step, and the sweeps
creep in one direction. Going on in that direction cuts their number to about its square root.
"""

from collections.abc import Callable

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.network.flows import PathSet
from pigou.routing.compiled import index, kernel_in_place
from pigou.solvers.paths.moves import Move, Vehicle, make
from pigou.solvers.paths.rows import NO_COLUMN


class Momentum:
    """Of some markets' path shares."""

    def __init__(
        self,
        links: np.ndarray,
        vehicle: Callable[[], Vehicle],
        paths: PathSet,
        trips: Floats,
        move: Move,
    ) -> None:
        self._links, self._vehicle, self._move = links, vehicle, move
        # The shares as the round before last left them, and as the last round found them.
        self._state = paths, trips, *np.zeros((2, len(paths.share)))

    def agreement(self) -> float:
        """Negative if the last round went against the direction of travel."""
        return _agreement(*self._state)

    def carry_on(self, factor: float) -> None:
        """Repeat this share of the last change, in each market as far as its paths have flow."""
        _carry_on(self._links, self._vehicle(), *self._state, factor, self._move)


@kernel_in_place
def _agreement(paths: PathSet, trips: Floats, former: Floats, aimed: Floats) -> float:
    first_path, _, _, share = paths
    total = 0.0
    for market in range(len(trips)):
        for path in range(first_path[market], first_path[market + 1]):
            swept, whole = share[path] - aimed[path], share[path] - former[path]
            total += trips[market] * trips[market] * swept * whole
    return total


@kernel_in_place
def _carry_on(
    links: np.ndarray,
    vehicle: Vehicle,
    paths: PathSet,
    trips: Floats,
    former: Floats,
    aimed: Floats,
    factor: float,
    move: Move,
) -> None:
    first_path, first_link, path_links, share = paths
    for market in range(len(trips)):
        first, stop, reach = first_path[market], first_path[market + 1], factor
        for path in range(first, stop):
            if former[path] > share[path]:
                reach = min(reach, share[path] / (former[path] - share[path]))
        for path in range(first, stop):
            change = max(reach * (share[path] - former[path]), -share[path])
            former[path] = share[path]
            aimed[path] = share[path] = share[path] + change
            if change:
                for link in path_links[first_link[path] : first_link[path + 1]]:
                    move.tally[index(link)] += change * trips[market]
    size = 0
    for link in range(len(move.tally)):
        if move.tally[link]:
            move.link[size], move.weight[size], move.tally[link] = link, move.tally[link], 0.0
            size += 1
    make(links, vehicle, move, size, 1.0, 0.0, np.inf, NO_COLUMN)
