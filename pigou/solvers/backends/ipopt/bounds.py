"""Constraints on one variable, as bounds."""

from dataclasses import replace

import casadi
import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats
from pigou.solvers.backends.nlp import Nlp, positions


class RowsAsBounds:
    """Turns linear rows with one variable into bounds, and recovers their duals afterwards.

    Closing a link with `flow <= 0` would otherwise leave Ipopt no interior to move in.
    """

    def __init__(self, nlp: Nlp) -> None:
        self.nlp = nlp
        self.jacobian = casadi.jacobian(nlp.rows, nlp.x)
        single = np.diff(nlp.matrix.indptr) == 1
        single[positions(self.jacobian)[0]] = False
        self.rows, self.kept = np.flatnonzero(single), np.flatnonzero(~single)
        self.column = nlp.matrix.indices[nlp.matrix.indptr[self.rows]]
        self.factor = nlp.matrix.data[nlp.matrix.indptr[self.rows]]
        ends = np.array([nlp.row_lower, nlp.row_upper])[:, self.rows] / self.factor
        self.low, self.high = ends.min(axis=0), ends.max(axis=0)
        lower, upper = nlp.lower.copy(), nlp.upper.copy()
        np.maximum.at(lower, self.column, self.low)
        np.minimum.at(upper, self.column, self.high)
        # Bounds that cross by rounding alone are equal.
        upper = np.where(np.isclose(lower, upper, rtol=1e-14, atol=0), lower, upper)
        self.reduced = replace(
            nlp,
            rows=casadi.vertcat(casadi.SX(0, 1), nlp.rows[self.kept.tolist(), 0])
            if len(self.kept)
            else casadi.SX(0, 1),
            matrix=nlp.matrix[self.kept],
            lower=lower,
            upper=upper,
            row_lower=nlp.row_lower[self.kept],
            row_upper=nlp.row_upper[self.kept],
        )

    def duals(self, x: Floats, kept_duals: Floats) -> Floats:
        nlp = self.nlp
        duals = np.zeros(len(nlp.constraints))
        duals[self.kept] = kept_duals
        slopes, terms = nlp.function(
            casadi.densify(casadi.gradient(nlp.objective, nlp.x)), self.jacobian
        )(x)
        jacobian = nlp.matrix + sparse.csr_array(
            (terms, positions(self.jacobian)), shape=nlp.matrix.shape
        )
        reduced_cost = np.nan_to_num(slopes + nlp.cost - duals @ jacobian)[self.column]
        lower, upper = self.reduced.lower[self.column], self.reduced.upper[self.column]
        holds = np.where(
            reduced_cost > 0,
            (self.low >= lower) & np.isfinite(lower),
            (self.high <= upper) & np.isfinite(upper),
        )
        # Of several rows that set the same bound, the first takes its price.
        _, first = np.unique(self.column[holds], return_index=True)
        chosen = np.flatnonzero(holds)[first]
        duals[self.rows[chosen]] = reduced_cost[chosen] / self.factor[chosen]
        return duals
