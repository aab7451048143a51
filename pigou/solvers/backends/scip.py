"""Bounds a model's global optimum by SCIP's spatial branch and bound."""

from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pigou.data.errors import SolverError
from pigou.solvers.backends.complementarity import conditions, sides, without_conditions
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.program import Program, sizes
from pigou.solvers.backends.terms import CONSTANT, OPERATORS, VARIABLE
from pigou.solvers.backends.values import assign
from pigou.solvers.run import Run

# Rows are scaled to about 1, and may be off by this much. That only loosens a bound.
TOLERANCE = 1e-7
# A good point is known already, so the time goes into the bound. That is as close as the flows'
# ranges are narrow, and linear programs narrow them at every node.
TUNING = {
    "numerics/feastol": TOLERANCE,
    "propagating/obbt/freq": 1,
    "propagating/obbt/itlimitfactor": -1,
    **{
        f"heuristics/{name}/freq": -1
        for name in ("multistart", "mpec", "nlpdiving", "undercover", "alns", "rens")
    },
}


class Bound(NamedTuple):
    value: float  # no feasible point has a better objective
    loaded: bool  # whether the model now holds a point that beats the target


def library() -> Any:
    try:
        import pyscipopt
    except ImportError:
        raise SolverError(
            "'pricing.optimality_gap' needs the global solver SCIP: pip install 'pigou[global]'"
        ) from None
    return pyscipopt


def global_bound(
    model: Any, either: Iterable[tuple[Any, Any]], target: float, margin: float, run: Run
) -> Bound:
    """Prove that the objective cannot beat `target`, or else find its optimum within `margin`.

    The model's conditions hold exactly, with no big M, and so do the pairs in `either`: two
    expressions that are not negative, and of which one is zero. The present values give the scale.
    """
    scip = library().Model()
    scip.hideOutput()
    pairs = [*map(sides, conditions(model)), *either]
    with without_conditions(model):
        program = Program(model)
    choices = Functions([side for pair in pairs for side in pair], program.variables)
    x = np.nan_to_num(choices.point())
    whole = np.array([not each.is_continuous() for each in choices.variables])
    size = np.where(whole, 1, sizes(choices.variables, x))
    columns = [
        scip.addVar(
            vtype="I" if integer else "C",
            lb=None if each.lb is None else each.lb / unit,
            ub=None if each.ub is None else each.ub / unit,
        )
        for each, unit, integer in zip(choices.variables, size.tolist(), whole, strict=True)
    ]

    (loss, unit), *rows = _scaled(program.functions, columns, x, size)
    for (row, scale), lower, upper in zip(rows, program.row_lower, program.row_upper, strict=True):
        ends = (end / scale if np.isfinite(end) else None for end in (lower, upper))
        scip.addCons(library().ExprCons(row, *ends))
    slacks = [scip.addVar() for _ in range(2 * len(pairs))]
    for slack, (side, _) in zip(slacks, _scaled(choices, columns, x, size), strict=True):
        scip.addCons(slack == side)
    for pair in zip(slacks[::2], slacks[1::2], strict=True):
        scip.addConsSOS1(list(pair))
    level = scip.addVar(lb=None, obj=1.0)
    scip.addCons(loss <= level)

    limit = program.sense * target / unit
    if np.isfinite(limit):
        scip.setObjlimit(limit)
    scip.setParams(
        {**TUNING, "limits/time": min(run.seconds_left, 1e20), "limits/absgap": margin / unit}
    )
    scip.optimize()
    if scip.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    least = scip.getDualbound()
    least = -np.inf if scip.isInfinity(-least) else min(least, limit)
    found = scip.getBestSol() if scip.getNSols() else None
    loaded = found is not None and found[level] < limit
    for variable, column, own in zip(choices.variables, columns, size, strict=True):
        if loaded:
            value = own * scip.getSolVal(found, column)
            assign(variable, value if variable.is_continuous() else round(value))
    return Bound(program.sense * least * unit, loaded)


def _scaled(functions: Functions, columns: list[Any], x: Any, size: Any) -> list[tuple[Any, float]]:
    """Each function as SCIP's expression, divided by its own scale, with that scale."""
    count, linear, scip = functions.shape[1], functions.linear, library()
    leaves = [unit * column for unit, column in zip(size.tolist(), columns, strict=True)]
    rows = [
        scip.quicksum(
            factor * leaves[column]
            for column, factor in zip(linear[[row]].indices, linear[[row]].data, strict=True)
        )
        + constant
        for row, constant in enumerate(functions.constant.tolist())
    ]
    for terms in functions.terms:
        for number, row in enumerate(terms.row):
            value: list[Any] = []
            for operation, *parts in terms.steps:
                if operation == VARIABLE:
                    value.append(leaves[terms.column[parts[0], number]])
                elif operation == CONSTANT:
                    value.append(float(terms.constants[parts[0], number]))
                else:
                    value.append(_apply(operation, [value[part] for part in parts]))
            rows[row] = rows[row] + float(terms.factor[number]) * value[-1]
    slopes = functions.jacobian(x[:count], absolute=True)
    slopes.data = np.nan_to_num(slopes.data * size[slopes.indices], posinf=0)
    scales = [each or 1.0 for each in slopes.max(axis=1).toarray().tolist()] if rows else []
    return [(row * (1 / scale), scale) for row, scale in zip(rows, scales, strict=True)]


def _apply(operation: str, given: list[Any]) -> Any:
    scip = library()
    if operation == "power" and not isinstance(given[1], float):
        return scip.exp(given[1] * scip.log(given[0]))
    if operation in OPERATORS:
        return reduce(OPERATORS[operation], given)
    functions = {
        "negative": lambda each: -each,
        "reciprocal": lambda each: 1 / each,
        "abs": abs,
        **{name: getattr(scip, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    }
    if operation not in functions:
        raise SolverError(f"SCIP cannot bound the function '{operation}'")
    return functions[operation](given[0])
