"""Pyomo expressions as one function of an array, which needs no solver and no model file."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as nodes
from pyomo.core import value
from scipy import sparse

from pigou.data.arrays import Floats, Ints, Mask, sums
from pigou.data.errors import SolverError
from pigou.solvers.backends.terms import CONSTANT, FUNCTIONS, VARIABLE, Step, Terms

# The curvature of a term in more variables than this is left out.
FEW_VARIABLES = 12
OPERATIONS = (
    (nodes.SumExpression, "sum"),
    (nodes.ProductExpression, "product"),
    (nodes.DivisionExpression, "quotient"),
    (nodes.PowExpression, "power"),
    (nodes.NegationExpression, "negative"),
)


def not_smooth(what: str) -> SolverError:
    return SolverError(
        f"the model holds an expression that cannot be differentiated ({what}); "
        "use arithmetic, powers, exp, log, sqrt and trigonometric functions"
    )


class Functions:
    """Each expression is `constant + linear @ x`, plus its nonlinear terms.

    The entries of x are the given `variables`, fixed or not, and then the other free variables in
    the expressions. A named expression that is given as a variable is not looked into. Parameters
    are read once.
    """

    def __init__(self, expressions: Iterable[Any], variables: Iterable[Any] = ()) -> None:
        walk = _Walk(list(variables))
        for expression in expressions:
            walk.add(expression)
        self.variables, self.constant = walk.variables, np.array(walk.constant, dtype=float)
        self.shape = len(self.constant), len(self.variables)
        row, column, factor = np.reshape(walk.linear, (-1, 3)).T
        self.linear = self._matrix([row.astype(int)], [column.astype(int)], [factor])
        self.terms = []
        for steps, members in walk.terms.items():
            rows, factors, columns, constants = zip(*members, strict=True)
            data = np.array(columns, dtype=int).T.copy(), np.array(constants, dtype=float).T.copy()
            self.terms.append(Terms(steps, np.array(rows), np.array(factors, dtype=float), *data))

    def point(self) -> Floats:
        """The variables' present values; NaN where there is none."""
        return np.array([each.value for each in self.variables], dtype=float)

    @np.errstate(all="ignore")
    def values(self, x: Floats, own: tuple[Ints, Floats] | None = None) -> Floats:
        """With `own`, each expression sees another value in one column: the columns and values."""
        total = self.constant + self.linear @ x
        if own is not None:
            total += self.linear[np.arange(len(total)), own[0]] * (own[1] - x[own[0]])
        for each in self.terms:
            leaves = x[each.column]
            if own is not None:
                leaves = np.where(each.column == own[0][each.row], own[1][each.row], leaves)
            total += sums(each.row, each.values(leaves), len(total))
        return total

    @np.errstate(all="ignore")
    def jacobian(self, x: Floats, absolute: bool = False) -> sparse.csr_array:
        """With `absolute`, terms do not cancel, which shows how large the slopes at stake are."""
        slopes = [each.slopes(x[each.column]) for each in self.terms]
        if absolute:
            return abs(self.linear) + self.by_term([np.abs(each) for each in slopes])
        return self.linear + self.by_term(slopes) if slopes else self.linear

    @np.errstate(all="ignore")
    def curvature(self, x: Floats, size: Floats) -> sparse.csr_array:
        """Each expression's second derivative by each variable, roughly. `size` scales x."""
        bends = []
        for each in self.terms:
            leaves, bend = x[each.column], np.zeros(each.column.shape)
            slopes = each.slopes(leaves)
            for leaf in range(len(leaves) if len(leaves) <= FEW_VARIABLES else 0):
                moved, step = leaves.copy(), 1e-6 * size[each.column[leaf]]
                moved[leaf] += step
                bend[leaf] = (each.slopes(moved)[leaf] - slopes[leaf]) / step
            bends.append(np.where(np.isfinite(bend), bend, 0))
        return self.by_term(bends)

    def pattern(self) -> sparse.csr_array:
        """Which variables each expression depends on."""
        ones = [np.ones(each.column.shape) for each in self.terms]
        return sparse.csr_array(abs(self.linear) + self.by_term(ones) > 0)

    @property
    def nonlinear(self) -> Mask:
        rows = np.zeros(self.shape[0], dtype=bool)
        for each in self.terms:
            rows[each.row] = True
        return rows

    def by_term(self, entries: list[Floats]) -> sparse.csr_array:
        """The matrix with these entries for the terms' variables."""
        rows = [np.broadcast_to(each.row, each.column.shape) for each in self.terms]
        return self._matrix(rows, [each.column for each in self.terms], entries)

    def _matrix(self, rows: list[Any], columns: list[Any], entries: list[Any]) -> sparse.csr_array:
        row, column, entry = (
            np.concatenate([np.empty(0, np.int64), *map(np.ravel, parts)])
            for parts in (rows, columns, entries)
        )
        matrix = sparse.csr_array((entry.astype(float), (row, column)), shape=self.shape)
        matrix.eliminate_zeros()
        return matrix


class _Walk:
    """Splits sums, and sorts the nonlinear terms by their shape."""

    def __init__(self, variables: list[Any]) -> None:
        self.variables = variables
        self.column = {id(each): at for at, each in enumerate(variables)}
        self.constant: list[float] = []
        self.linear: list[tuple[int, int, float]] = []
        self.terms: dict[tuple[Step, ...], list[Any]] = defaultdict(list)

    def add(self, expression: Any) -> None:
        row, constant, waiting = len(self.constant), 0.0, [(expression, 1.0)]
        while waiting:
            node, factor = waiting.pop()
            kind = self._kind(node)
            if kind == CONSTANT:
                constant += factor * _number(node)
            elif kind == VARIABLE:
                self.linear.append((row, self.column[id(node)], factor))
            elif kind in ("sum", "named"):
                waiting += [(each, factor) for each in node.args]
            elif kind == "negative":
                waiting.append((node.args[0], -factor))
            elif kind == "product" and self._is_constant(node.args[0]):
                if scaled := factor * _number(node.args[0]):
                    waiting.append((node.args[1], scaled))
            elif kind in ("product", "quotient") and self._is_constant(node.args[1]):
                by = _number(node.args[1])
                if scaled := factor * (by if kind == "product" else 1 / by if by else np.nan):
                    waiting.append((node.args[0], scaled))
            elif self._is_constant(node):
                constant += factor * _number(node)
            else:
                steps: list[Step] = []
                data: tuple[list[int], list[float]] = [], []
                self._record(node, steps, data, {})
                self.terms[tuple(steps)].append((row, factor, *data))
        self.constant.append(constant)

    def _record(self, node: Any, steps: list[Step], data: Any, seen: dict[int, int]) -> int:
        """Append the steps that compute a node, and return the place of the last."""
        kind = self._kind(node)
        if kind == CONSTANT:
            steps.append((CONSTANT, len(data[1])))
            data[1].append(_number(node))
            return len(steps) - 1
        if id(node) in seen:
            return seen[id(node)]
        if kind == VARIABLE:
            steps.append((VARIABLE, len(data[0])))
            data[0].append(self.column[id(node)])
        else:
            name = node.getname() if kind == "function" else kind
            if kind == "function" and name not in FUNCTIONS:
                raise not_smooth(name)
            parts = [self._record(each, steps, data, seen) for each in node.args]
            if kind == "named":
                seen[id(node)] = parts[0]
                return parts[0]
            if kind == "quotient":
                steps.append(("reciprocal", parts[1]))
                name, parts[1] = "product", len(steps) - 1
            steps.append((name, *parts))
        seen[id(node)] = len(steps) - 1
        return len(steps) - 1

    def _kind(self, node: Any) -> str:
        if node.__class__ in native_numeric_types:
            return CONSTANT
        if id(node) in self.column:
            return VARIABLE
        kind = _KINDS.get(node.__class__) or _KINDS.setdefault(node.__class__, _classify(node))
        if kind == VARIABLE:
            if node.fixed:
                return CONSTANT
            self.column[id(node)] = len(self.variables)
            self.variables.append(node)
        return kind

    def _is_constant(self, node: Any) -> bool:
        kind = self._kind(node)
        return kind == CONSTANT or (kind != VARIABLE and all(map(self._is_constant, node.args)))


_KINDS: dict[type, str] = {}


def _classify(node: Any) -> str:
    if node is None:
        raise SolverError("the model uses an expression that has no value")
    if isinstance(node, bool | np.number) or not node.is_potentially_variable():
        return CONSTANT
    if node.is_variable_type():
        return VARIABLE
    if node.is_named_expression_type():
        return "named"
    return next((name for kind, name in OPERATIONS if isinstance(node, kind)), "function")


def _number(node: Any) -> float:
    if node.__class__ in native_numeric_types:
        return node
    try:
        return float(value(node, exception=False))
    except (TypeError, ArithmeticError):
        return np.nan
