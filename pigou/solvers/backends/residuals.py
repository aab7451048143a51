"""How far a model's values are from an optimum, by our own arithmetic."""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pigou.data.arrays import Floats, ratio
from pigou.solvers.backends.program import Program, sizes


class Residuals(NamedTuple):
    violation: float  # the most by which a row, a bound or a whole number is missed, relatively
    stationarity: float  # the share of the objective that a first-order step could gain
    broken: str | None = None  # what has that violation

    @property
    def gap(self) -> float:
        return self.violation + self.stationarity


def residuals(program: Program, enough: float, seconds: float = np.inf) -> Residuals:
    """The back end's duals are tried as a proof of optimality. If they leave more than `enough`,
    a linear program looks for the best step. Integer variables are taken as given.
    """
    functions, x = program.functions, program.functions.point()
    value = functions.values(np.nan_to_num(x))
    if not (np.isfinite(x).all() and np.isfinite(value).all()):
        return Residuals(np.inf, np.inf, "a variable or an expression without a value")
    size = sizes(program.variables, x)
    # A slope may be infinite at a bound.
    inside = np.clip(x, program.lower + 1e-30, program.upper)
    jacobian, body = functions.jacobian(inside), value[1:]
    stakes = functions.jacobian(inside, absolute=True) @ size
    stakes += abs(functions.curvature(inside, size)) @ size**2 * (np.arange(len(value)) == 0)
    if not np.isfinite(jacobian.data).all():
        return Residuals(np.inf, np.inf, "an expression without a slope")

    off = np.maximum(program.row_lower - body, body - program.row_upper)
    outside = np.maximum(program.lower - x, x - program.upper) / size
    misses = np.append(
        off / (stakes[1:] + np.abs(body) + (stakes[1:] == 0)),
        np.maximum(outside, program.integer * np.abs(x - np.round(x))),
    )
    violation, broken = float(misses.max(initial=0)), None
    if violation > 0:
        broken = f"'{[*program.constraints, *program.variables][int(misses.argmax())].name}'"

    reach = np.where(program.integer, 0, size)
    down, up = np.clip(x - program.lower, 0, reach), np.clip(program.upper - x, 0, reach)
    below, above = np.maximum(body - program.row_lower, 0), np.maximum(program.row_upper - body, 0)
    slope, rows = jacobian[[0]].toarray()[0], jacobian[1:]

    def gain(duals: Floats) -> float:
        duals = np.where(np.isfinite(np.where(duals > 0, below, above)), duals, 0)
        reduced, used = slope - duals @ rows, duals != 0
        slack = np.abs(duals[used]) @ np.where(duals > 0, below, above)[used]
        return float(slack + np.abs(reduced) @ np.where(reduced > 0, down, up))

    scale = float(stakes[0]) or 1.0
    stationarity = gain(_duals(program)) / scale
    if stationarity > enough and violation <= max(enough, 1e-6) and seconds > 0:
        # In relative terms throughout, since the tolerances of the simplex method are absolute.
        per_row = ratio(1, stakes[1:], 1)
        scaled = sparse.diags_array(per_row) @ rows @ sparse.diags_array(size)
        cost = slope * size / np.abs(slope * size).max()
        step = milp(
            cost,
            constraints=LinearConstraint(scaled, -below * per_row, above * per_row),
            bounds=Bounds(-down / size, up / size),
            options={"time_limit": seconds, "presolve": False},
        )
        if step.status == 0:
            stationarity = min(stationarity, max(-float(slope @ (size * step.x)) / scale, 0.0))
    return Residuals(violation, stationarity, broken)


def _duals(program: Program) -> Floats:
    suffix = program.model.component("dual")
    known = suffix if isinstance(suffix, pyo.Suffix) else None
    duals = [None if known is None else known.get(each) for each in program.constraints]
    return program.sense * np.nan_to_num(np.array(duals, dtype=float), posinf=0, neginf=0)
