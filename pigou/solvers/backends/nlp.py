"""A Pyomo model as matrices and CasADi expressions, which give exact derivatives."""

import io
import re
import tempfile
import time
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.repn.plugins import nl_writer
from scipy import sparse

from pigou.data.arrays import Floats, Mask
from pigou.data.errors import SolverError
from pigou.solvers.backends.functions import not_smooth
from pigou.solvers.backends.values import without
from pigou.solvers.run import OutOfTimeError, Run

# The NL format's codes for what jumps, and so has no useful derivative.
OPERATORS = {
    "35": "Expr_if",
    "21": "a logical test",
    "22": "a comparison",
    "23": "a comparison",
    "13": "floor",
    "14": "ceil",
}
# CasADi cannot read asinh, acosh and atanh, so they go as logarithms. X is the argument.
_ROOT = "o0 n1 o39 o0 n1 o5 X n2"  # 1 + sqrt(1 + X^2)
LOGARITHMS = {
    "o50": f"o43 o3 o0 {_ROOT} X o1 {_ROOT} X",
    "o52": "o43 o0 X o39 o0 n-1 o5 X n2",
    "o47": "o2 n0.5 o43 o3 o0 n1 X o1 n1 X",
}
BINARY, SUM = ("o0", "o1", "o2", "o3", "o5"), "o54"


class TriviallyInfeasibleError(Exception):
    """A constraint on fixed values alone is broken."""


@dataclass(eq=False)
class Nlp:
    """Minimise `objective + cost @ x` subject to bounds on x and on `rows + matrix @ x`.

    The linear parts are kept out of CasADi, which would be slow to differentiate them.
    """

    model: Any
    variables: list[Any]
    constraints: list[Any]
    sense: int
    x: Any
    objective: Any
    rows: Any
    cost: Floats
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats

    @property
    def start(self) -> Floats:
        values = [0.0 if each.value is None else each.value for each in self.variables]
        return np.clip(values, self.lower, self.upper)

    @property
    def integer(self) -> Mask:
        return np.array([not each.is_continuous() for each in self.variables], dtype=bool)

    def function(self, *outputs: Any) -> Any:
        """A function of x that returns the outputs' stored entries, one array each."""
        compiled = casadi.Function("evaluate", [self.x], [entries(each) for each in outputs])
        return lambda x: [value.full().ravel() for value in compiled.call([x])]

    def load(self, x: Floats, row_duals: Floats | None) -> None:
        """Put a solution into the model. Duals are the minimand's rise with the bounds."""
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        if row_duals is not None and isinstance(self.model.component("dual"), pyo.Suffix):
            active = self.model.component_data_objects(pyo.Constraint, active=True)
            self.model.dual.update((constraint, 0.0) for constraint in active)
            duals = (self.sense * row_duals).tolist()
            self.model.dual.update(zip(self.constraints, duals, strict=True))


def entries(matrix: Any) -> Any:
    """A sparse CasADi matrix's stored entries, as a column."""
    return casadi.sparsity_cast(matrix, casadi.Sparsity.dense(matrix.nnz(), 1))


def positions(matrix: Any) -> tuple[Any, Any]:
    """The rows and columns of `entries`."""
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def compile_model(model: Any, run: Run | None = None) -> Nlp:
    """Given a run, raises `OutOfTimeError` as soon as its time is up."""
    deadline = time.perf_counter() + run.seconds_left if run else inf
    text, info = _write(model, deadline)
    if len(info.objectives) > 1:
        names = ", ".join(each.name for each in info.objectives)
        raise SolverError(f"the model has more than one active objective: {names}")
    _check(deadline)
    # The linear parts come last in an NL file, after the line that starts with 'k'.
    nonlinear, _, linear = text.partition("\nk")
    matrix, cost = _linear_parts(linear, len(info.constraints), len(info.variables))
    _check(deadline)
    builder = _read(nonlinear + "\n")
    _check(deadline)
    symbols = casadi.vertcat(*builder.x)
    whole = casadi.Function(
        "model",
        [symbols],
        [
            builder.f if info.objectives else casadi.MX(0),
            casadi.vertcat(casadi.MX(0, 1), *builder.g),
        ],
    )
    x = casadi.SX.sym("x", len(info.variables))
    objective, rows = whole.expand()(x)
    _check(deadline)
    sense = int(info.objectives[0].sense) if info.objectives else 1
    return Nlp(
        model,
        list(info.variables),
        list(info.constraints),
        sense,
        x,
        casadi.densify(objective),
        casadi.densify(rows),
        sense * cost,
        matrix,
        *(
            np.array(each, dtype=float)
            for each in (builder.x_lb, builder.x_ub, builder.g_lb, builder.g_ub)
        ),
    )


def gradient(expression: Any) -> Any:
    """The derivative by each unfixed variable of an expression, at the current values."""
    if not getattr(expression, "is_potentially_variable", bool)() or expression.is_fixed():
        return ComponentMap()
    holder = pyo.ConcreteModel()
    holder.objective = pyo.Objective(expr=expression)
    try:
        nlp = compile_model(holder)
    except NoVariablesError:
        return ComponentMap()
    values = np.array([each.value or 0.0 for each in nlp.variables], dtype=float)
    (slopes,) = nlp.function(casadi.densify(casadi.gradient(nlp.objective, nlp.x)))(values)
    return ComponentMap(zip(nlp.variables, (slopes + nlp.cost).tolist(), strict=True))


class NoVariablesError(SolverError):
    """Nothing in the model is free to vary."""


def _check(deadline: float) -> None:
    if time.perf_counter() >= deadline:
        raise OutOfTimeError


def _write_until(deadline: float, model: Any, text: io.StringIO) -> Any:
    """Writing takes most of the time, so look at the clock at every node of every expression.

    That needs a private part of Pyomo, and gives way if it should go.
    """
    writer = nl_writer.NLWriter()
    config = writer.config(
        {"linear_presolve": False, "export_defined_variables": False, "scale_model": False}
    )
    if deadline < inf:
        _check(deadline)
        try:
            inner = nl_writer._NLWriter_impl(text, None, None, config)
            usual = inner.visitor.beforeChild
        except (AttributeError, TypeError):
            pass
        else:

            def watchful(node: Any, child: Any, place: int) -> Any:
                _check(deadline)
                return usual(node, child, place)

            inner.visitor.beforeChild = watchful
            with inner:
                return inner.write(model)
    return writer.write(model, text, config=config)


def _write(model: Any, deadline: float) -> tuple[str, Any]:
    for constraint in model.component_data_objects(pyo.SOSConstraint, active=True):
        raise SolverError(f"'{constraint.name}' is an SOS constraint, which this back end lacks")
    text = io.StringIO()
    try:
        # Suffixes are advice to other solvers, and CasADi cannot read them.
        with without(model.component_objects(pyo.Suffix, active=True)):
            info = _write_until(deadline, model, text)
    except InfeasibleConstraintException as error:
        raise TriviallyInfeasibleError(str(error)) from None
    except (ValueError, ArithmeticError, PyomoException) as error:
        raise SolverError(f"the model cannot be passed to the solver: {error}") from None
    if not info.variables:
        raise NoVariablesError("the model has no free variables")
    return text.getvalue(), info


def _read(text: str) -> Any:
    for code, name in OPERATORS.items():
        if f"\no{code}\n" in text:
            raise not_smooth(name)
    builder = casadi.NlpBuilder()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.nl"
        path.write_text(_with_logarithms(text), encoding="utf-8", newline="\n")
        try:
            builder.import_nl(str(path))
        except RuntimeError as error:
            raise not_smooth(str(error).splitlines()[-1].rpartition(": ")[2]) from None
    return builder


def _with_logarithms(text: str) -> str:
    if not any(f"\n{code}\n" in text for code in LOGARITHMS):
        return text
    lines = text.split("\n")
    for at in reversed([at for at, line in enumerate(lines) if line in LOGARITHMS]):
        end, wanted = at + 1, 1
        while wanted:  # the format is in prefix order, so count operands to the argument's end
            line = lines[end]
            operands = int(lines[end + 1]) if line == SUM else (line[0] == "o") + (line in BINARY)
            end, wanted = end + 1 + (line == SUM), wanted + operands - 1
        words, argument = LOGARITHMS[lines[at]].split(), lines[at + 1 : end]
        lines[at:end] = [each for word in words for each in (argument if word == "X" else [word])]
    return "\n".join(lines)


def _linear_parts(text: str, rows: int, columns: int) -> tuple[sparse.csr_array, Floats]:
    """Read the J segments, one for each constraint, and the G segment of the objective."""
    cost = np.zeros(columns)
    sizes = np.zeros(rows + 1, dtype=np.int64)
    pieces = [np.empty((0, 2))]
    _, *segments = re.split(r"\n([JG])(\d+) \d+", text)
    for kind, row, body in zip(segments[::3], segments[1::3], segments[2::3], strict=True):
        terms = np.array(body.split(), dtype=float).reshape(-1, 2)
        if kind == "G":
            cost[terms[:, 0].astype(int)] = terms[:, 1]
        else:
            sizes[int(row) + 1] = len(terms)
            pieces.append(terms)
    column, value = np.concatenate(pieces).T
    matrix = sparse.csr_array((value, column.astype(int), sizes.cumsum()), shape=(rows, columns))
    matrix.eliminate_zeros()
    return matrix, cost
