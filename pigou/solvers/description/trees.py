"""Pyomo expressions as plain trees, whose shapes can be compared."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from numbers import Number
from random import Random
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr, relational_expr

NAME, SUM, PRODUCT, DIVISION, POWER = "name", "+", "*", "/", "**"
RELATIONS = ("==", "<=", "<", "complements")
SAMPLE = 300


class Index(NamedTuple):
    """A member of a set, and the set's name."""

    set: str
    parts: tuple[Any, ...]


class Tree:
    """A component's member, or an operation. A product keeps its number as `value`."""

    def __init__(self, kind: str, *children: "Tree", value: Any = None) -> None:
        self.kind, self.children, self.value = kind, children, value
        self.weight = 1.0  # how many terms of a long sum this one stands for
        self.size: int = 1 + sum(each.size for each in children)

    @cached_property
    def shape(self) -> Any:
        """What is left without the indices, the numbers and the count of like terms."""
        if self.kind == NAME:
            return id(self.value.parent_component()) if _is_top(self.value) else path_of(self.value)
        shapes = tuple(each.shape for each in self.children)
        if self.kind == PRODUCT:
            return PRODUCT, self.value < 0, shapes
        return self.kind, frozenset(shapes) if self.kind == SUM else shapes

    @cached_property
    def indices(self) -> list[list[Index]]:
        """Of a member: those of each block that holds it, and then its own."""
        return indices_of(self.value)


def levels_of(item: Any) -> list[Any]:
    """The blocks that hold a member, from the outside in, and then the member."""
    levels = []
    while item is not None and item.parent_block() is not None:
        levels.append(item)
        item = item.parent_block()
    return levels[::-1] or [item]


def path_of(item: Any) -> tuple[str, ...]:
    return tuple(each.parent_component().local_name for each in levels_of(item))


def indices_of(item: Any) -> list[list[Index]]:
    return [_own_indices(each) for each in levels_of(item)]


def sets_of(component: Any) -> list[Any]:
    return list(component.index_set().subsets()) if component.is_indexed() else []


def set_name(members: Any) -> str:
    """Empty for a list or a range that was never given a name."""
    block, name = members.parent_block(), members.local_name
    return name if block is not None and vars(block).get(name) is members else ""


def _own_indices(item: Any) -> list[Index]:
    key, found = item.index(), []
    parts = key if isinstance(key, tuple) else (key,)
    for each in sets_of(item.parent_component()):
        width = each.dimen if isinstance(each.dimen, int) else len(parts)
        found.append(Index(set_name(each), parts[:width]))
        parts = parts[width:]
    return found


def _is_top(item: Any) -> bool:
    block = item.parent_block()
    return block is None or block.parent_block() is None


def statement(item: Any) -> Tree:
    """What a constraint, an expression, an objective or a complementarity condition says."""
    if sides := getattr(item, "_args", None) if item.ctype.__name__ == "Complementarity" else None:
        return Tree("complements", *map(tree_of, sides))
    return tree_of(item.expr)


def tree_of(expression: Any) -> Tree:
    """A relation, or else a sum of products, each with its number in front."""
    if isinstance(expression, relational_expr.RelationalExpression):
        equal = isinstance(expression, relational_expr.EqualityExpression)
        kind = "==" if equal else "<" if getattr(expression, "strict", None) is True else "<="
        return Tree(kind, *map(tree_of, expression.args))
    return Tree(SUM, *_terms(expression, 1.0))


def _terms(expression: Any, scale: float) -> list[Tree]:
    if isinstance(expression, numeric_expr.SumExpression):
        terms = []
        for each, weight in _sample(expression.args):
            for term in _terms(each, scale):
                term.weight *= weight
                terms.append(term)
        return terms
    if isinstance(expression, numeric_expr.NegationExpression):
        return _terms(expression.args[0], -scale)
    factors, waiting = [], [expression]
    while waiting:
        each = waiting.pop()
        if isinstance(each, numeric_expr.ProductExpression):
            waiting += reversed(each.args)
        elif isinstance(each, numeric_expr.NegationExpression):
            scale = -scale
            waiting += each.args
        elif each is None or _is_number(each):
            scale *= 0 if each is None else pyo.value(each)
        else:
            factors.append(_factor(each))
    return [Tree(PRODUCT, *factors, value=scale)] if scale else []


def _sample(terms: Sequence[Any]) -> Iterator[tuple[Any, float]]:
    """Of a long sum, some terms of each outward kind, with how many each stands for."""
    kinds = defaultdict(list)
    for each in terms:
        kinds[_outside(each, 3) if len(terms) > SAMPLE else None].append(each)
    for alike in kinds.values():
        # At random, since classes and periods take turns. Numbers are all needed, to add up.
        few = len(alike) <= SAMPLE or type(alike[0]) in native_numeric_types
        chosen = alike if few else Random(0).sample(alike, SAMPLE)
        yield from ((each, len(alike) / len(chosen)) for each in chosen)


def _outside(each: Any, depth: int) -> Any:
    if type(each) in native_numeric_types:
        return each < 0, each == 0
    if hasattr(each, "parent_component"):
        return id(each.parent_component()) if _is_top(each) else type(each)
    inner = getattr(each, "args", ())[:3] if depth else ()
    return type(each), *[_outside(argument, depth - 1) for argument in inner]


def _is_number(each: Any) -> bool:
    return isinstance(each, Number) or (not _is_named(each) and pyo.is_constant(each))


def _is_named(each: Any) -> bool:
    return hasattr(each, "parent_component") and each.parent_component() is not None


def _factor(each: Any) -> Tree:
    if _is_named(each):
        return Tree(NAME, value=each)
    if isinstance(each, numeric_expr.SumExpression):
        return tree_of(each)
    if not each.is_expression_type():
        return Tree(str(each))  # a unit, or a variable that has left its model
    if isinstance(each, numeric_expr.DivisionExpression):
        return Tree(DIVISION, *map(tree_of, each.args))
    kind = POWER if isinstance(each, numeric_expr.PowExpression) else each.getname()
    return Tree(kind, *map(tree_of, each.args))
