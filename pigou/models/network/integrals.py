"""Integrals of expressions that the user wrote, as expressions, by Gauss-Legendre quadrature."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import replace_expressions

from pigou.models.components import made, rewritten, variables_in
from pigou.models.network.keys import classes_on


def integral(function: Callable[[Any], Any], start: Any, stop: Any, points: int = 8) -> Any:
    """Exact for polynomials of a degree below twice the points.

    For any other function its slope is exact where `stop` is `start`, so the solver moves the
    start to each answer in turn.
    """
    nodes, weights = (each.tolist() for each in np.polynomial.legendre.leggauss(points))
    return (stop - start) * sum(
        weight / 2 * function((1 - node) / 2 * start + (1 + node) / 2 * stop)
        for node, weight in zip(nodes, weights, strict=True)
    )


def substituted(expression: Any, changes: dict[int, Any]) -> Any:
    """With other expressions in place of some variables, which are given by their ids."""
    return replace_expressions(expression, changes, remove_named_expressions=True)


def times_interact(m: Any) -> bool:
    """Whether a time depends on another link's flow, or on the mix of classes."""
    for link in rewritten(m.link_time):
        own = ComponentSet([m.link_flow[link]])
        own.update(m.class_flow[key] for _, key in classes_on(m, link) if len(m.classes) == 1)
        for variable in variables_in(m.link_time[link]):
            component = variable.parent_component()
            if variable not in own and (component is m.link_flow or component is m.class_flow):
                return True
    return False


def own_markets(model: Any) -> list[Any]:
    """The markets whose inverse demand is rewritten, and then all that affect each other."""
    markets = dict.fromkeys(rewritten(made(model, "inverse_demand")))
    crossing = made(model, "cross_slope")
    if markets and crossing is not None:
        width = len(next(iter(markets)))
        markets |= dict.fromkeys(each for pair in crossing for each in (pair[:width], pair[width:]))
    return list(markets)
