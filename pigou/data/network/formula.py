"""Arithmetic that a user writes, as text or as a function, for arrays and Pyomo expressions.

Text is checked node by node and becomes a tree of tuples. Python never runs it.
"""

import ast
import inspect
import math
import operator
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from pigou.data.errors import InputError, suggestion

LONGEST, DEEPEST = 2000, 50
OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
ARITHMETIC: dict[str, tuple[np.ufunc, Callable[..., Any]]] = {
    "+": (np.add, operator.add),
    "-": (np.subtract, operator.sub),
    "*": (np.multiply, operator.mul),
    "/": (np.divide, operator.truediv),
    "**": (np.power, operator.pow),
}
# By Pyomo's names.
FUNCTIONS: dict[str, np.ufunc] = {
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "atan": np.arctan,
}
SMOOTH_MAXIMUM = "a smooth max(a, b) is (a + b + sqrt((a - b)**2 + 1e-4)) / 2"

# A number, a name, or an operator or function followed by its arguments.
Tree = float | str | tuple[Any, ...]


@dataclass(frozen=True)
class Formula:
    text: str
    tree: Tree

    @classmethod
    def parse(cls, text: str) -> "Formula":
        """Letter case does not matter, as it does not in a table's header."""
        if len(text) > LONGEST:
            raise InputError(f"has {len(text):,} characters, and the limit is {LONGEST:,}")
        text = " ".join(text.split())
        if "#" in text:  # on one line, it would hide the rest of the formula
            raise InputError("a formula cannot hold a comment")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                node = ast.parse(text.lower(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise InputError(f"not a formula ({getattr(error, 'msg', error)})") from None
        return cls(text, _checked(node, text.lower(), DEEPEST))

    @classmethod
    def trace(cls, function: Callable[..., Any], known: Collection[str]) -> "Formula":
        """The arithmetic that a function does. An argument not `known` keeps any default it has."""
        try:
            parameters = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            raise InputError("the function's arguments have no names") from None
        if any(each.kind in (each.VAR_POSITIONAL, each.POSITIONAL_ONLY) for each in parameters):
            raise InputError("the function must take 'flow' and link columns by name")
        names = [
            each.name
            for each in parameters
            if each.kind != each.VAR_KEYWORD
            and (each.default is each.empty or each.name.lower() in known)
        ]
        try:
            text = _text(function(**{name: _Symbol(name) for name in names}))
        except Exception as error:  # the user's code may raise anything
            try:
                text = _through_pyomo(function, names)
            except Exception:
                raise InputError(
                    "the function must work on arrays and on Pyomo expressions, so it may use "
                    f"arithmetic and NumPy's or Pyomo's {', '.join(FUNCTIONS)}, but no 'if', "
                    f"'max' or 'math' ({type(error).__name__}: {error})"
                ) from None
        return cls.parse(text)

    @property
    def names(self) -> list[str]:
        return sorted({each for each in _nodes(self.tree) if isinstance(each, str)})

    def renamed(self, names: Mapping[str, str]) -> "Formula":
        def rename(tree: Tree) -> Tree:
            if isinstance(tree, tuple):
                return (tree[0], *map(rename, tree[1:]))
            return names.get(tree, tree) if isinstance(tree, str) else tree

        return Formula(self.text, rename(self.tree))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """NaN where it is not defined."""
        with np.errstate(all="ignore"):
            return _value(self.tree, values)

    def divisors(self, values: Mapping[str, Any]) -> list[Any]:
        """The values of the factors that it divides by. Where one changes sign, it has a pole."""
        found = []
        with np.errstate(all="ignore"):
            for node in _nodes(self.tree):
                match node:
                    case ("/", _, below):
                        found += [_value(each, values) for each in _factors(below)]
                    case ("**", base, power):
                        divides = _value(power, values) < 0
                        if np.any(divides):
                            factors = (_value(each, values) for each in _factors(base))
                            found += [np.where(divides, each, 1.0) for each in factors]
                        else:
                            found += [1.0 for _ in _factors(base)]
        return found


def _checked(node: ast.expr, text: str, depth: int) -> Tree:
    if not depth:
        raise InputError(f"is nested more than {DEEPEST} deep")

    def inner(child: ast.expr) -> Tree:
        return _checked(child, text, depth - 1)

    hint = f"use numbers, names, + - * / ** and {', '.join(FUNCTIONS)}"
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if value < 1e308:
                return float(value)
            hint = "the number is too large"
        case ast.Name(id=name):
            return name
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return inner(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return ("*", -1.0, inner(operand))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in OPERATORS:
            return (OPERATORS[type(sign)], inner(left), inner(right))
        case ast.BinOp(op=ast.BitXor()):
            hint = "write a power with **"
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            return (name, inner(argument))
        case ast.Call(func=ast.Name(id="min" | "max" | "abs")) | ast.IfExp() | ast.Compare():
            hint = f"a delay function must be smooth; {SMOOTH_MAXIMUM}"
        case ast.Call(func=ast.Name(id=name)) if name in FUNCTIONS:
            hint = f"{name} takes one argument"
        case ast.Call(func=ast.Name(id=name)):
            hint = f"there is no function '{name}'{suggestion(name, FUNCTIONS)}"
    raise InputError(f"'{(ast.get_source_segment(text, node) or '')[:60]}' is not allowed: {hint}")


def _nodes(tree: Tree) -> Iterator[Tree]:
    yield tree
    for child in tree[1:] if isinstance(tree, tuple) else ():
        yield from _nodes(child)


def _factors(tree: Tree) -> list[Tree]:
    """Parts that are zero where the whole is. A square touches zero, but its root crosses it."""
    match tree:
        case ("*", left, right):
            return _factors(left) + _factors(right)
        case ("/" | "**", inner, _) | ("sqrt", inner):
            return _factors(inner)
        case ("exp" | "cosh", _):
            return []
    return [tree]


def _value(tree: Tree, values: Mapping[str, Any]) -> Any:
    if not isinstance(tree, tuple):
        return values[tree] if isinstance(tree, str) else tree
    name, arguments = tree[0], [_value(each, values) for each in tree[1:]]
    if all(isinstance(each, int | float | np.number | np.ndarray) for each in arguments):
        return (FUNCTIONS.get(name) or ARITHMETIC[name][0])(*arguments)
    arguments = [float(each) if isinstance(each, np.number) else each for each in arguments]
    if name in ARITHMETIC:
        return ARITHMETIC[name][1](*arguments)
    import pyomo.environ as pyo

    return getattr(pyo, name)(*arguments)


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for an argument, and writes down the arithmetic that is done with it."""

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST:
            raise ValueError(f"its formula is longer than {LONGEST:,} characters")
        self.text = text

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> "_Symbol":
        forms = {each: f"({{}} {name} {{}})" for name, (each, _) in ARITHMETIC.items()}
        forms |= {each: f"{name}({{}})" for name, each in FUNCTIONS.items()}
        forms |= {np.negative: "(-{})", np.positive: "{}", np.square: "({} ** 2)"}
        forms |= {np.log1p: "log(1 + {})", np.expm1: "(exp({}) - 1)"}
        forms |= {np.hypot: "sqrt({} ** 2 + {} ** 2)"}
        if method != "__call__" or ufunc not in forms:
            raise TypeError(f"it uses '{ufunc.__name__}'")
        return _Symbol(forms[ufunc].format(*map(_text, inputs)))

    def __bool__(self) -> NoReturn:
        raise TypeError("it branches on an argument")

    def __float__(self) -> NoReturn:
        raise TypeError("it takes an argument for a single number")


def _text(value: Any) -> str:
    if isinstance(value, _Symbol):
        return value.text
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise TypeError(f"it gives {value!r:.40} where a number belongs")
    return f"({float(value)!r})"


def _through_pyomo(function: Callable[..., Any], names: list[str]) -> str:
    """For a function that calls Pyomo's own `exp` and the like."""
    import pyomo.environ as pyo

    symbols = {name: pyo.Var(name=name) for name in names}
    for each in symbols.values():
        each.construct()
    expression = function(**symbols)
    if not expression.is_expression_type():
        raise TypeError
    return str(expression)
