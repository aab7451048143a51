"""The charges that a toll design may set."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, ratio


class Limits(NamedTuple):
    """By (period, link), a facility's minimum and maximum for a use.

    The minimum is a standing toll, so a rate adds only what lies between the two.
    """

    minimum: Floats
    maximum: Floats


@dataclass(frozen=True, eq=False)
class Charges:
    """A charge is an amount on a link, into a cordon or in an area; or a facility's rate."""

    names: list[Any]  # link ids, or the names of cordons, facilities and areas
    periods: list[str]
    booths: sparse.csr_array  # a row for each charge, and a column for each (period, link)
    multiple: Floats  # how many charges a vehicle of each class pays
    lower: Floats
    upper: Floats
    objective: str
    emission_prices: dict[str, float]  # money per gram
    starts: int | None  # or as many as the network's size allows
    max_links: int | None = None  # how many of the sites may have a charge
    optimality_gap: float | None = None  # to be proven
    kilometres: Floats | float = 1.0  # of a typical use, where the charge is a rate
    limits: Limits | None = None

    def __len__(self) -> int:
        return len(self.names)

    @property
    def levy(self) -> sparse.csr_array:
        """The toll per unit of each charge, with a column for each (class, period, link).

        It takes no account of the `limits`.
        """
        return sparse.csr_array(sparse.kron(self.multiple[None], self.booths))

    @property
    def sites(self) -> Ints:
        """Numbers the links or cordons. One has a charge for each period."""
        number: dict[Any, int] = {}
        return np.array([number.setdefault(name, len(number)) for name in self.names])

    def keys(self, by_period: bool) -> list[Any]:
        return list(zip(self.names, self.periods, strict=True)) if by_period else self.names

    def tolls(self, amounts: Floats, shape: tuple[int, int, int]) -> Floats:
        added = amounts @ self.booths
        if self.limits:
            added = np.clip(added, *self.limits) - self.limits.minimum
        return np.multiply.outer(self.multiple, added).reshape(shape)

    def slopes(self, amounts: Floats) -> sparse.csr_array:
        """As `levy`, the rise of `tolls` at these amounts."""
        if self.limits is None:
            return self.levy
        added, (minimum, maximum) = amounts @ self.booths, self.limits
        rising = np.tile((minimum <= added) & (added < maximum), len(self.multiple))
        return sparse.csr_array(self.levy @ sparse.diags_array(1.0 * rising))

    def revenues(self, amounts: Floats, class_flow: Floats) -> Floats:
        """What each charge raises, with its facility's minimum."""
        added = amounts @ self.booths
        payers = self.multiple @ class_flow.reshape(len(self.multiple), -1)
        limited = np.clip(added, *self.limits) - added if self.limits else 0.0
        return amounts * (self.booths @ payers) + (self.booths != 0) @ (limited * payers)

    @property
    def onset(self) -> Floats:
        """The rate at which a typical use pays more than the minimum."""
        if self.limits is None:
            return np.zeros(len(self))
        levied = self.booths != 0
        return ratio(levied @ self.limits.minimum, levied.sum(axis=1), 0) / self.kilometres
