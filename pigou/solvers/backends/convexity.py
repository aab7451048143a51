"""Linear functions that provably lie below or above nonlinear ones, within the variables' bounds.

A tangent serves where the rules of composition show a term to be convex. Otherwise the term's range
does, by interval arithmetic.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, sums
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.terms import CONSTANT, VARIABLE, Terms


class Shape(NamedTuple):
    """What is known of a function. Rising and falling refer to all its variables."""

    low: Any
    high: Any
    convex: Any
    concave: Any
    rising: Any
    falling: Any

    @property
    def level(self) -> Any:
        return self.rising & self.falling


UNKNOWN = Shape(-np.inf, np.inf, *[np.False_] * 4)


@np.errstate(all="ignore")
def linear_bounds(
    functions: Functions, x: Floats, lower: Floats, upper: Floats, side: int
) -> tuple[Floats, sparse.csr_array]:
    """`constant + matrix @ x`, below the functions for side 1 and above them for side -1.

    The constant is infinite where nothing is known.
    """
    constant, entries = functions.constant.copy(), []
    for terms in functions.terms:
        shapes = _shapes(terms, lower, upper)
        whole, below = shapes[-1], side * terms.factor > 0
        leaves = np.clip(x, lower, upper)[terms.column]
        slopes = terms.slopes(leaves)
        offset = terms.values(leaves) - np.sum(slopes * leaves, axis=0)
        tangent = np.where(below, whole.convex, whole.concave) & np.isfinite(offset)
        offset = np.where(tangent, offset, terms.factor * np.where(below, whole.low, whole.high))
        slopes = np.where(tangent, slopes, 0)
        operation, *parts = terms.steps[-1]
        for one, other in (parts, parts[::-1]) if operation == "product" else ():
            # A flow times a rate is at least that flow times the least rate.
            rate = terms.factor * np.where(below, shapes[other].low, shapes[other].high)
            if terms.steps[one][0] == VARIABLE:
                usable = ~tangent & (shapes[one].low >= 0) & np.isfinite(rate)
                slopes[terms.steps[one][1]] += np.where(usable, rate, 0)
                offset, tangent = np.where(usable, 0, offset), tangent | usable
        constant += sums(terms.row, offset, len(constant))
        entries.append(slopes)
    constant[np.isnan(constant)] = -side * np.inf
    return constant, functions.linear + functions.by_term(entries)


def _shapes(terms: Terms, lower: Floats, upper: Floats) -> list[Shape]:
    shapes: list[Shape] = []
    yes, no = np.True_, np.False_
    for operation, *parts in terms.steps:
        if operation == VARIABLE:
            column = terms.column[parts[0]]
            shape = Shape(lower[column], upper[column], yes, yes, yes, no)
        elif operation == CONSTANT:
            shape = _constant(terms.constants[parts[0]])
        else:
            given = [shapes[part] for part in parts]
            if operation == "product" and parts[0] == parts[1]:
                operation, given[1] = "power", _constant(2.0)
            shape = _combined(operation, given, len(terms.column) == 1)
        low, high = np.fmax(shape.low, -np.inf), np.fmin(shape.high, np.inf)
        shapes.append(shape._replace(low=low, high=high))
    return shapes


def _constant(value: Any) -> Shape:
    return Shape(value, value, *[np.True_] * 4)


def _combined(operation: str, given: list[Shape], one_variable: bool) -> Shape:
    inner = given[0]
    match operation:
        case "sum":
            low, high, *flags = zip(*given, strict=True)
            return Shape(sum(low), sum(high), *(reduce(np.logical_and, each) for each in flags))
        case "negative":
            return _product(_constant(-1.0), inner, False)
        case "product":
            return _product(inner, given[1], one_variable)
        case "power":
            return _where(given[1].level, _power(inner, given[1].low), UNKNOWN)
        case "reciprocal" | "sqrt":
            return _power(inner, np.float64(0.5 if operation == "sqrt" else -1))
        case "exp":
            return _monotone(inner, np.exp, np.True_, np.False_, np.True_)
        case "log":
            positive = inner._replace(low=np.maximum(inner.low, 0))
            return _monotone(positive, np.log, np.False_, np.True_, np.True_)
        case "abs":
            return _even(inner, np.abs)
    return UNKNOWN


def _where(condition: Any, one: Shape, other: Shape) -> Shape:
    return Shape(*(np.where(condition, a, b) for a, b in zip(one, other, strict=True)))


def _product(one: Shape, other: Shape, one_variable: bool) -> Shape:
    corners = [np.where((a == 0) | (b == 0), 0, a * b) for a in one[:2] for b in other[:2]]
    ends = reduce(np.minimum, corners), reduce(np.maximum, corners)
    growing = (one.low >= 0) & (other.low >= 0) & one.rising & other.rising
    convex = growing & one.convex & other.convex & one_variable
    shape = Shape(*ends, convex, np.False_, growing, np.False_)
    for factor, each in ((one, other), (other, one)):
        flipped = Shape(*ends, each.concave, each.convex, each.falling, each.rising)
        shape = _where(
            factor.level, _where(factor.low < 0, flipped, Shape(*ends, *each[2:])), shape
        )
    return shape


def _power(base: Shape, exponent: Any) -> Shape:
    whole = exponent == np.round(exponent)
    # A fractional power is defined for no other base.
    base = base._replace(low=np.where(whole, base.low, np.maximum(base.low, 0)))
    convex, concave = (exponent >= 1) | (exponent <= 0), (exponent >= 0) & (exponent <= 1)
    positive = _monotone(base, lambda x: x**exponent, convex, concave, exponent >= 0)
    even = _where((exponent > 0) & (exponent % 2 == 0), _even(base, lambda x: x**exponent), UNKNOWN)
    return _where(base.level | (base.low >= 0), positive, even)


def _monotone(inner: Shape, function: Any, convex: Any, concave: Any, rising: Any) -> Shape:
    ends = function(inner.low), function(inner.high)
    return Shape(
        np.minimum(*ends),
        np.maximum(*ends),
        inner.level | (convex & np.where(rising, inner.convex, inner.concave)),
        inner.level | (concave & np.where(rising, inner.concave, inner.convex)),
        np.where(rising, inner.rising, inner.falling),
        np.where(rising, inner.falling, inner.rising),
    )


def _even(inner: Shape, function: Any) -> Shape:
    """For a convex function whose least value is at zero."""
    low = function(np.clip(0, inner.low, inner.high))
    high = np.maximum(function(inner.low), function(inner.high))
    return Shape(low, high, inner.convex & inner.concave, *[inner.level] * 3)
