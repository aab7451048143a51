"""Piecewise-linear stand-ins for a model's nonlinear terms."""

from dataclasses import dataclass

import casadi
import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats
from pigou.data.errors import SolverError
from pigou.solvers.backends.nlp import Nlp, positions

# Tangent points lie up to this many times a variable's size from it, each twice as far as the last.
REACH = 16
# Nearer than this to a bound, relative to the variable's size, a slope may be infinite.
EDGE = 1e-13


@dataclass(frozen=True)
class LinearProgram:
    """The model's own variables and rows come first."""

    cost: Floats
    offset: float
    matrix: sparse.csc_array
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats


class Tangents:
    """Replaces each convex term in one variable by tangents, which never overestimate it.

    A term's change from the centre is a sum over segments, each at its tangent's exact slope. So
    the solver's tolerance falls on slopes, not on values, and answers can be very accurate.
    """

    def __init__(self, nlp: Nlp) -> None:
        self.nlp = nlp
        # Row 0 is the objective.
        functions = casadi.vertcat(nlp.objective, nlp.rows)
        jacobian = casadi.jacobian(functions, nlp.x)
        self.row, self.column = positions(jacobian)
        self.variables = np.unique(self.column)
        self._values, self._slopes = nlp.function(functions), nlp.function(jacobian)
        self._refuse_products(functions)

    def _refuse_products(self, functions: casadi.SX) -> None:
        weights = casadi.SX.sym("weights", functions.numel())
        hessian = casadi.hessian(casadi.dot(weights, functions), self.nlp.x)[0]
        for one, other in zip(*positions(hessian), strict=True):
            if one != other:
                names = (self.nlp.variables[each].name for each in (one, other))
                raise SolverError(
                    "HiGHS takes nonlinear terms in one variable only, but a term joins "
                    f"{' and '.join(names)}; use ipopt"
                )

    def as_linear(self) -> LinearProgram:
        """The program itself, where it has no nonlinear term."""
        nlp = self.nlp
        (constant,) = self._values(nlp.start)
        rows = nlp.row_lower - constant[1:], nlp.row_upper - constant[1:]
        matrix = sparse.csc_array(nlp.matrix)
        return LinearProgram(nlp.cost, float(constant[0]), matrix, nlp.lower, nlp.upper, *rows)

    def around(self, centre: Floats, finest: float, earlier: list[Floats]) -> LinearProgram:
        """The program with tangents at the centre, ever sparser away from it, and at `earlier`."""
        nlp, terms = self.nlp, len(self.row)
        size = np.maximum(np.abs(centre), np.abs(centre[self.variables]).mean() if terms else 1)
        size[size == 0] = 1.0
        edge = np.minimum(EDGE * size, (nlp.upper - nlp.lower) / 2)
        steps = REACH / 2.0 ** np.arange(np.log2(REACH / finest))
        points = np.vstack([centre, centre + np.outer(np.append(steps, -steps), size), *earlier])
        points = np.clip(points, nlp.lower + edge, nlp.upper - edge)
        centre, points = points[0], np.sort(points, axis=0)
        slopes, breaks = self._tangents(points)

        # A segment runs between two breaks, measured from the centre, and may straddle it.
        far = np.full((1, terms), np.inf)
        ends = np.vstack([-far, breaks - centre[self.column], far])
        low = np.minimum(ends[:-1], 0) - np.minimum(ends[1:], 0)
        high = np.maximum(ends[1:], 0) - np.maximum(ends[:-1], 0)
        piece, term = np.nonzero(high > low)
        segment = np.arange(len(term))
        in_rows = sparse.csr_array(
            (slopes[piece, term], (self.row[term], segment)),
            shape=(1 + len(nlp.constraints), len(term)),
        )
        picks = sparse.csr_array(
            (np.ones(terms), (np.arange(terms), self.column)), shape=(terms, len(centre))
        )
        sums = sparse.csr_array((-np.ones(len(term)), (term, segment)), shape=(terms, len(term)))
        (at_centre,) = self._values(centre)
        return LinearProgram(
            cost=np.append(nlp.cost, in_rows[[0]].toarray()),
            offset=float(at_centre[0]),
            matrix=sparse.block_array([[nlp.matrix, in_rows[1:]], [picks, sums]], format="csc"),
            lower=np.append(nlp.lower, low[piece, term]),
            upper=np.append(nlp.upper, high[piece, term]),
            row_lower=np.append(nlp.row_lower - at_centre[1:], centre[self.column]),
            row_upper=np.append(nlp.row_upper - at_centre[1:], centre[self.column]),
        )

    def objective(self, x: Floats) -> float:
        return float(self._values(x)[0][0] + self.nlp.cost @ x)

    def _tangents(self, points: Floats) -> tuple[Floats, Floats]:
        """Each term's slope at each point, and where neighbouring tangents cross."""
        slopes = self._slopes_at(points)
        rises = np.diff(slopes, axis=0)
        self._refuse_nonconvex(slopes, rises)
        # Differences of values would drown in rounding, so integrate the slope instead.
        widths = np.diff(points, axis=0)
        nodes, weights = np.polynomial.legendre.leggauss(3)
        mean_slope = sum(
            weight / 2 * self._slopes_at(points[:-1] + (1 + node) / 2 * widths)
            for node, weight in zip(nodes, weights, strict=True)
        )
        along = np.divide(
            slopes[1:] - mean_slope, rises, out=np.full(rises.shape, 0.5), where=rises != 0
        )
        return slopes, (points[:-1, self.column] + np.clip(along, 0, 1) * widths[:, self.column])

    def _slopes_at(self, points: Floats) -> Floats:
        return np.array([self._slopes(point)[0] for point in points])

    def _refuse_nonconvex(self, slopes: Floats, rises: Floats) -> None:
        nlp = self.nlp
        capped = np.append(True, np.isfinite(nlp.row_upper))[self.row]
        floored = np.append(False, np.isfinite(nlp.row_lower))[self.row]
        noise = 1e-9 * np.maximum(np.abs(slopes[1:]), np.abs(slopes[:-1])) + 1e-12
        bad = ((capped & (rises < -noise)) | (floored & (rises > noise))).any(axis=0)
        for term in np.flatnonzero(bad | ~np.isfinite(slopes).all(axis=0)):
            row = self.row[term]
            where = f"'{nlp.constraints[row - 1].name}'" if row else "the objective"
            raise SolverError(
                f"HiGHS needs a convex model, but {where} is not convex in "
                f"{nlp.variables[self.column[term]].name} over its bounds; use ipopt"
            )
