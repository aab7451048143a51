"""What a problem needs to know of link times and demand curves that a model has rewritten."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Mask


class RewrittenTimes(Protocol):
    """Arrays have the axes (period, link), and are zero on the other links."""

    links: Mask
    interact: bool  # whether a time depends on more than its own link's flow
    flow_limit: Floats  # at a time's first pole; infinite without one
    falling: Mask  # times that fall with their own flow

    def time(self, class_flow: Floats, flow: Floats) -> Floats:
        """Each link's time if its own flow alone were `flow`, with the same mix of classes."""

    def jacobian(self, class_flow: Floats) -> sparse.csr_array:
        """A row for each (period, link), and a column for each (class, period, link)."""


class RewrittenDemand(Protocol):
    """Arrays go by market, and are zero in the other markets."""

    markets: Mask
    interact: bool  # whether the worth of a trip depends on other markets' trips

    def worth(self, trips: Floats, own: Floats | None = None) -> Floats:
        """Inverse demand; with `own`, as if each market alone had those trips."""

    def jacobian(self, trips: Floats) -> sparse.csr_array:
        """Of `worth`."""


def mean_along(function: Callable[[float], Floats]) -> Floats:
    """The mean of a function between 0 and 1. It may be infinite at 0, if its area is finite."""
    from scipy.integrate import quad_vec

    def crowded(root: float) -> Floats:
        return 4 * root**3 * function(root**4)

    with np.errstate(all="ignore"):
        return quad_vec(crowded, 0, 1, epsabs=0, epsrel=1e-13, limit=30)[0]


def class_mix(class_flow: Floats, pce: Floats) -> Floats:
    """The vehicles of each class in one car equivalent on a link; equal parts if it is empty."""
    vehicles = np.maximum(class_flow, 0)
    vehicles = vehicles + ~vehicles.any(axis=0)
    return vehicles / np.einsum("k,kpl->pl", pce, vehicles)
