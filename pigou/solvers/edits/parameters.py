"""Reads a model's mutable parameters."""

from typing import Any

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.errors import EditError


def parameter(component: Any, keys: dict[Any, Any], old: Floats, above: Any = -1) -> Floats:
    """A parameter as an array. Values must be finite, not negative, and more than `above`."""
    new, least = old.copy(), np.broadcast_to(above, old.shape)
    for position, key in keys.items():
        if key in component:
            value = component[key].value
            if not (
                isinstance(value, int | float | np.number)
                and 0 <= value < np.inf
                and value > least[position]
            ):
                bound = f"above {least[position]:g}" if least[position] >= 0 else "of 0 or more"
                raise EditError(
                    f"'{component[key].name}' is {value!r}, not a finite number {bound}"
                )
            new[position] = value
    return new
