"""Nonlinear terms of one shape, such as every link's delay, evaluated together on arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Ints

# A step names its operation and the earlier steps that it takes. A leaf names its row of the data.
Step = tuple[Any, ...]
VARIABLE, CONSTANT = "variable", "constant"

# Each function with its derivative, given its argument and its value.
FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "negative": (np.negative, lambda x, y: -1.0),
    "abs": (np.abs, lambda x, y: np.sign(x)),
    "exp": (np.exp, lambda x, y: y),
    "log": (np.log, lambda x, y: 1 / x),
    "log10": (np.log10, lambda x, y: 1 / (x * np.log(10))),
    "sqrt": (np.sqrt, lambda x, y: 0.5 / y),
    "reciprocal": (np.reciprocal, lambda x, y: -y * y),
    "sin": (np.sin, lambda x, y: np.cos(x)),
    "cos": (np.cos, lambda x, y: -np.sin(x)),
    "tan": (np.tan, lambda x, y: 1 + y * y),
    "sinh": (np.sinh, lambda x, y: np.cosh(x)),
    "cosh": (np.cosh, lambda x, y: np.sinh(x)),
    "tanh": (np.tanh, lambda x, y: 1 - y * y),
    "asin": (np.arcsin, lambda x, y: (1 - x * x) ** -0.5),
    "acos": (np.arccos, lambda x, y: -((1 - x * x) ** -0.5)),
    "atan": (np.arctan, lambda x, y: 1 / (1 + x * x)),
    "asinh": (np.arcsinh, lambda x, y: (x * x + 1) ** -0.5),
    "acosh": (np.arccosh, lambda x, y: (x * x - 1) ** -0.5),
    "atanh": (np.arctanh, lambda x, y: 1 / (1 - x * x)),
}


@dataclass(frozen=True, eq=False)
class Terms:
    """Arrays have a column for each term."""

    steps: tuple[Step, ...]
    row: Ints  # of the expression that the term belongs to
    factor: Floats
    column: Ints  # a row for each variable of the shape
    constants: Floats

    def values(self, leaves: Floats) -> Floats:
        """`leaves` holds the variables' values, in the shape of `column`."""
        return self.factor * self._forward(leaves)[-1]

    def slopes(self, leaves: Floats) -> Floats:
        """By reverse differentiation, in the shape of `column`."""
        value, slopes = self._forward(leaves), np.zeros(leaves.shape)
        weight: list[Any] = [0.0] * (len(value) - 1) + [self.factor]
        for at in range(len(value) - 1, -1, -1):
            operation, *parts = self.steps[at]
            if operation == VARIABLE:
                slopes[parts[0]] = weight[at]
            elif operation != CONSTANT:
                rises = _partials(operation, [value[part] for part in parts], value[at])
                for part, rise in zip(parts, rises, strict=True):
                    weight[part] = weight[part] + weight[at] * rise
        return slopes

    def _forward(self, leaves: Floats) -> list[Floats]:
        value: list[Floats] = []
        for operation, *parts in self.steps:
            if operation in (VARIABLE, CONSTANT):
                value.append((leaves if operation == VARIABLE else self.constants)[parts[0]])
            else:
                value.append(apply(operation, [value[part] for part in parts]))
        return value


def apply(operation: str, given: list[Floats]) -> Floats:
    if operation in FUNCTIONS:
        return FUNCTIONS[operation][0](given[0])
    return reduce({"sum": np.add, "product": np.multiply, "power": np.power}[operation], given)


def _partials(operation: str, given: list[Floats], value: Floats) -> list[Any]:
    if operation == "sum":
        return [1.0] * len(given)
    if operation == "product":
        return given[::-1]
    if operation == "power":
        base, exponent = given
        by_base = np.where(exponent == 0, 0, exponent * base ** (exponent - 1))
        return [by_base, value * np.log(np.where(base > 0, base, 1))]
    return [FUNCTIONS[operation][1](given[0], value)]
