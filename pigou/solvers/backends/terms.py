"""Nonlinear terms of one shape, such as every link's delay, evaluated together on arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add, mul
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Ints

# A step names its operation and the earlier steps that it takes. A leaf names its row of the data.
Step = tuple[Any, ...]
VARIABLE, CONSTANT = "variable", "constant"

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {"sum": add, "product": mul, "power": pow}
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
        weight: list[Any] = [None] * (len(value) - 1) + [self.factor]
        for at in range(len(value) - 1, -1, -1):
            operation, *parts = self.steps[at]
            if operation == VARIABLE:
                slopes[parts[0]] = weight[at]
            elif self._varies[at]:
                given = [value[part] for part in parts]
                for place, part in enumerate(parts):
                    if self._varies[part]:
                        rise = weight[at]
                        if operation != "sum":
                            rise = rise * _partial(operation, place, given, value[at])
                        weight[part] = rise if weight[part] is None else weight[part] + rise
        return slopes

    @cached_property
    def _varies(self) -> list[bool]:
        """Whether each step depends on a variable."""
        varies: list[bool] = []
        for operation, *parts in self.steps:
            is_leaf = operation in (VARIABLE, CONSTANT)
            varies.append(operation == VARIABLE if is_leaf else any(varies[part] for part in parts))
        return varies

    @cached_property
    def _constants(self) -> list[Any]:
        """One number where all terms agree, since a square or a root is then far quicker."""
        return [each[0] if (each == each[0]).all() else each for each in self.constants]

    def _forward(self, leaves: Floats) -> list[Floats]:
        value: list[Floats] = []
        for operation, *parts in self.steps:
            if operation in (VARIABLE, CONSTANT):
                value.append((leaves if operation == VARIABLE else self._constants)[parts[0]])
            else:
                value.append(apply(operation, [value[part] for part in parts]))
        return value


def apply(operation: str, given: list[Floats]) -> Floats:
    if operation in FUNCTIONS:
        return FUNCTIONS[operation][0](given[0])
    return reduce(OPERATORS[operation], given)


def _partial(operation: str, place: int, given: list[Floats], value: Floats) -> Any:
    if operation == "product":
        return given[1 - place]
    if operation != "power":
        return FUNCTIONS[operation][1](given[0], value)
    base, exponent = given
    if place:
        return value * np.log(np.where(base > 0, base, 1))
    return exponent * base ** np.where(exponent == 0, 0, exponent - 1)[()]
