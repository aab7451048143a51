"""Names for the array types used throughout, and helpers for ragged arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def offsets(sizes: Any) -> Ints:
    """Where each of several runs starts when they are laid end to end, and where the last ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)]).astype(np.int64)


def owners(starts: Ints) -> Ints:
    """The run that each item belongs to, given the runs' `offsets`."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def spans(starts: Ints, sizes: Ints) -> Ints:
    """The ranges `start .. start + size`, joined."""
    joined = offsets(sizes)
    return np.repeat(starts - joined[:-1], sizes) + np.arange(joined[-1])


def places(mask: Any) -> list[Any]:
    """The positions that a mask marks, as tuples."""
    return [tuple(place) for place in np.argwhere(mask).tolist()]


def ratio(top: Any, bottom: Any, otherwise: Any = np.nan) -> Floats:
    """`top / bottom`, or `otherwise` where `bottom` is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom != 0, np.divide(top, bottom), otherwise)


def sums(group: Ints, values: Any, groups: int) -> Floats:
    """The sum of the values in each group."""
    return np.bincount(group, values, groups).astype(float, copy=False)
