"""Logit choice among a set of paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints, owners, ratio

# Beyond this scale x cost, shares are too sensitive to judge by, and costs are judged instead.
SHARPEST = 10.0


class HeldPaths(NamedTuple):
    """Paths that the logit markets' sets must hold, laid out as in a `PathSet`."""

    first_path: Ints
    first_link: Ints
    links: Ints
    closed: bool = False  # whether the sets may gain no others


@dataclass(frozen=True)
class LogitRoutes:
    """How a class chooses. Path values go market by market, as `first_path` says."""

    scale: float  # per unit of time
    path_size: float = 0.0
    max_detour: float = 0.0
    max_paths: int = 1
    toll_bias: float = 0.0

    def logsum(self, first_path: Ints, cost: Floats) -> tuple[Floats, Floats]:
        """By market, the expected cost of the path that a driver likes best; and the shares."""
        first, market = first_path[:-1], owners(first_path)
        least = np.minimum.reduceat(cost, first)
        weight = np.exp(self.scale * (least[market] - cost))
        total = np.add.reduceat(weight, first)
        return least - np.log(total) / self.scale, weight / total[market]

    def perceived(self, cost: Floats, share: Floats) -> Floats:
        """A path's cost less what its drivers like about it: the logsum, at the logit shares."""
        return cost + np.log(np.maximum(share, np.finfo(float).tiny)) / self.scale

    def distance(self, first_path: Ints, cost: Floats, share: Floats) -> tuple[Floats, Floats]:
        """By market, the logsum, and the sum of the differences from the logit shares."""
        (logsum, wanted), first = self.logsum(first_path, cost), first_path[:-1]
        off = np.abs(share - wanted)
        if self.scale * logsum.max() > SHARPEST:
            usual = logsum[owners(first_path)]
            error = ratio(np.abs(self.perceived(cost, share) - usual), np.abs(usual), 1)
            by_cost = SHARPEST * np.maximum(share, wanted) * error
            off = np.where(self.scale * usual > SHARPEST, np.minimum(off, by_cost), off)
        return logsum, np.add.reduceat(off, first)
