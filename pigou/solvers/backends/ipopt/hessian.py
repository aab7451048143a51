"""Exact second derivatives, by the quicker of CasADi's two ways, if either is quick enough.

CasADi cannot be stopped once it has begun, so the time is forecast from the pattern of entries.
"""

from typing import Any

import casadi
import numpy as np

# Seconds for a step of each colouring of the pattern, and for a node in one colour's sweep.
STAR_STEP, PLAIN_STEP, NODE = 4e-10, 1.5e-9, 1.4e-7


def hessian_within(seconds: float, function: Any, x: Any) -> Any | None:
    gradient = casadi.gradient(function, x)
    pattern = casadi.jacobian_sparsity(gradient, x)
    counts = np.diff(pattern.colind())
    degree, sweep = counts.astype(float), NODE * casadi.n_nodes(gradient)
    # A star colouring needs about as many colours as the largest dense block has columns.
    block = np.sum(np.sort(degree)[::-1] > np.arange(len(degree)))
    plain = PLAIN_STEP * (degree @ degree) + sweep * degree.max(initial=0)
    star = STAR_STEP * float(block) ** 4 + sweep * block
    if star < plain or star < 0.1:  # so it is worth counting the steps
        walks = degree[np.array(pattern.row(), dtype=int)] @ np.repeat(degree, counts)
        star = STAR_STEP * walks + sweep * block
    if min(star, plain) > seconds:
        return None
    return casadi.jacobian(gradient, x, {"symmetric": bool(star <= plain or star < 0.1)})
