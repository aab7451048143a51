"""Moves numbers in and out of Pyomo models."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from pigou.data.arrays import Floats


def values(items: Any) -> Floats:
    return np.array([pyo.value(each, exception=False) or 0.0 for each in items], dtype=float)


def assign(variable: Any, value: Any) -> None:
    if not variable.fixed:
        variable.set_value(float(value), skip_validation=True)


def snapshot(model: Any) -> list[tuple[Any, float | None]]:
    return [(each, each.value) for each in model.component_data_objects(pyo.Var)]


def restore(saved: Iterable[tuple[Any, float | None]]) -> None:
    for variable, value in saved:
        variable.set_value(value, skip_validation=True)


def active_objective(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


@contextmanager
def amended(
    model: Any,
    minimise: Any = None,
    constraints: Iterable[Any] = (),
    fixed: Iterable[tuple[Any, float]] = (),
) -> Iterator[Any]:
    """For a while, give the model another objective, more constraints and fixed variables."""
    block, objective = pyo.Block(concrete=True), active_objective(model)
    model.add_component(unique_component_name(model, "pigou_amendment"), block)
    held = [(variable, value) for variable, value in fixed if not variable.fixed]
    try:
        block.rows = pyo.ConstraintList()
        for constraint in constraints:
            block.rows.add(constraint)
        if minimise is not None:
            block.objective = pyo.Objective(expr=minimise)
            objective.deactivate()
        for variable, value in held:
            variable.fix(value, skip_validation=True)
        yield block
    finally:
        for variable, _ in held:
            variable.unfix()
        objective.activate()
        if model.component("dual") is not None:
            for row in block.component_data_objects(pyo.Constraint):
                model.dual.pop(row, None)
        model.del_component(block)


@contextmanager
def without(components: Iterable[Any]) -> Iterator[None]:
    """For a while, deactivate those of these components that are active."""
    active = [each for each in components if each.active]
    try:
        for each in active:
            each.deactivate()
        yield
    finally:
        for each in active:
            each.activate()
