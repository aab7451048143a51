"""Pyomo expressions as one function of an array, which needs no solver and no model file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as nodes
from pyomo.core import value
from scipy import sparse

from pigou.data.arrays import Floats, Ints, Mask, owners, sums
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


class Own(NamedTuple):
    """Other values of the variables, each seen only by the expression that owns it."""

    owner: Ints  # by variable; -1 for none
    x: Floats


class Subtotal:
    """Stands for a long sum."""

    value = lb = ub = None


class Functions:
    """Each expression is `constant + linear @ x`, plus its nonlinear terms.

    The entries of x are the given `variables`, fixed or not, and then the other free variables in
    the expressions. A named expression that is given as a variable is not looked into. Parameters
    are read once.

    With `lift`, a long sum inside a nonlinear term becomes a `Subtotal` variable, and gets a row
    at the end that is zero where the two agree. Every term then has few variables.
    """

    def __init__(
        self, expressions: Iterable[Any], variables: Iterable[Any] = (), lift: bool = False
    ) -> None:
        walk = _Walk(list(variables), lift)
        with PauseGC():
            for expression in expressions:
                walk.add(expression)
            for column, node in walk.lifted:
                walk.linear.append((len(walk.constant), column, -1.0))
                walk.add(node)
        self.subtotals = np.array([column for column, _ in walk.lifted], dtype=int)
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

    @classmethod
    def of_matrix(cls, matrix: sparse.csr_array) -> "Functions":
        functions = cls([])
        functions.linear, functions.shape = matrix, matrix.shape
        functions.constant = np.zeros(matrix.shape[0])
        return functions

    def scale(self, row: int, factor: float) -> None:
        """Multiply an expression, in place."""
        self.constant[row] *= factor
        self.linear.data[slice(*self.linear.indptr[row : row + 2])] *= factor
        for each in self.terms:
            each.factor[each.row == row] *= factor

    @np.errstate(all="ignore")
    def values(self, x: Floats, own: Own | None = None) -> Floats:
        total = self.constant + self.linear @ x
        if own is not None and self.linear.nnz:
            row, column = owners(self.linear.indptr), self.linear.indices
            change = np.where(own.owner[column] == row, (own.x - x)[column], 0)
            total += sums(row, self.linear.data * change, len(total))
        for each in self.terms:
            leaves = x[each.column]
            if own is not None:
                leaves = np.where(own.owner[each.column] == each.row, own.x[each.column], leaves)
            total += sums(each.row, each.values(leaves), len(total))
        return total

    @np.errstate(all="ignore")
    def jacobian(self, x: Floats, absolute: bool = False) -> sparse.csr_array:
        """With `absolute`, terms do not cancel, which shows how large the slopes at stake are."""
        slopes = [each.slopes(x[each.column]) for each in self.terms]
        if absolute:
            return abs(self.linear) + self.by_term([np.abs(each) for each in slopes])
        return self.linear + self.by_term(slopes) if slopes else self.linear

    def curvature(self, x: Floats, size: Floats) -> sparse.csr_array:
        """Each expression's second derivative by each variable, roughly. `size` scales x."""
        bends = [np.zeros(each.column.shape) for each in self.terms]
        for each, bend in zip(self.terms, bends, strict=True):
            for leaf, rises in _bends(each, x, size, FEW_VARIABLES):
                bend[leaf] = rises[leaf]
        return self.by_term(bends)

    def hessian(self, x: Floats, size: Floats, weights: Floats) -> sparse.csr_array:
        """Of the weighted sum of the expressions, roughly."""
        rows, columns, entries = [], [], []
        for each in self.terms:
            for leaf, rises in _bends(each, x, size, FEW_VARIABLES**2):
                rows.append(np.broadcast_to(each.column[leaf], each.column.shape))
                columns.append(each.column)
                entries.append(weights[each.row] * rises)
        return self._matrix(rows, columns, entries, (len(x), len(x)))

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

    def _matrix(
        self, rows: list[Any], columns: list[Any], entries: list[Any], shape: Any = None
    ) -> sparse.csr_array:
        row, column, entry = (
            np.concatenate([np.empty(0, np.int64), *map(np.ravel, parts)])
            for parts in (rows, columns, entries)
        )
        matrix = sparse.csr_array((entry.astype(float), (row, column)), shape=shape or self.shape)
        matrix.eliminate_zeros()
        return matrix


def _bends(terms: Terms, x: Floats, size: Floats, most: int) -> Iterator[tuple[int, Floats]]:
    """For each of the terms' variables, how all their slopes rise with it."""
    leaves = x[terms.column]
    if len(leaves) > most:
        return
    with np.errstate(all="ignore"):
        slopes = terms.slopes(leaves)
    for leaf in range(len(leaves)):
        moved, step = leaves.copy(), 1e-6 * size[terms.column[leaf]]
        moved[leaf] += step
        with np.errstate(all="ignore"):
            rises = (terms.slopes(moved) - slopes) / step
        yield leaf, np.where(np.isfinite(rises), rises, 0)


class _Walk:
    """Splits sums, and sorts the nonlinear terms by their shape."""

    def __init__(self, variables: list[Any], lift: bool) -> None:
        self.variables, self.lift = variables, lift
        self.lifted: list[tuple[int, Any]] = []
        self.subtotal: dict[int, int] = {}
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
        if kind == VARIABLE or (kind == "sum" and self.lift and self._lifts(node)):
            steps.append((VARIABLE, len(data[0])))
            data[0].append((self.column if kind == VARIABLE else self.subtotal)[id(node)])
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

    def _lifts(self, node: Any) -> bool:
        """Whether a sum has so many variables that it becomes a subtotal."""
        if id(node) not in self.subtotal and node.nargs() > FEW_VARIABLES:
            waiting, seen, found = list(node.args), set(), 0
            while waiting and found <= FEW_VARIABLES:
                if id(each := waiting.pop()) not in seen:
                    seen.add(id(each))
                    kind = self._kind(each)
                    found += kind == VARIABLE
                    waiting += () if kind in (CONSTANT, VARIABLE) else each.args
            if found > FEW_VARIABLES:
                self.subtotal[id(node)] = len(self.variables)
                self.lifted.append((len(self.variables), node))
                self.variables.append(Subtotal())
        return id(node) in self.subtotal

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
