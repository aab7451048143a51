"""The charges that a toll design may set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Charges:
    """A charge is one amount of money, levied on a link or on every link into a cordon."""

    names: list[Any]  # link ids, or the names of cordons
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

    def __len__(self) -> int:
        return len(self.names)

    @property
    def levy(self) -> sparse.csr_array:
        """The toll per unit of each charge, with a column for each (class, period, link)."""
        return sparse.csr_array(sparse.kron(self.multiple[None], self.booths))

    @property
    def sites(self) -> Ints:
        """Numbers the links or cordons. One has a charge for each period."""
        number: dict[Any, int] = {}
        return np.array([number.setdefault(name, len(number)) for name in self.names])

    def keys(self, by_period: bool) -> list[Any]:
        return list(zip(self.names, self.periods, strict=True)) if by_period else self.names

    def tolls(self, amounts: Floats, shape: tuple[int, int, int]) -> Floats:
        return np.multiply.outer(self.multiple, amounts @ self.booths).reshape(shape)
