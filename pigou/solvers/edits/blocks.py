"""Sees what the user did to a block that a solver lays anew, which the baseline does not follow."""

from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

STATED = pyo.Var, pyo.Constraint, pyo.Expression, Complementarity


def state_of(block: Any) -> list[tuple[Any, Any, Any]]:
    """Each item of the block, its expression if it has one, and whatever else a user may change."""
    state = [(block, None, block.active)]
    for component in block.component_objects(descend_into=False):
        for item in component.values() if component.ctype in STATED else ():
            if component.ctype is pyo.Var:
                state.append(
                    (item, None, (item.bounds, item.is_continuous(), item.fixed and (item.value,)))
                )
            else:
                state.append((item, getattr(item, "expr", None), item.active))
    return state


def changed_item(block: Any, before: list[tuple[Any, Any, Any]]) -> str | None:
    """The name of the first item that is not as it was."""
    now = state_of(block)
    for (item, expression, rest), (was, old_expression, old_rest) in zip(now, before, strict=False):
        same = expression is old_expression or (
            isinstance(expression, int | float) and expression == old_expression
        )
        if item is not was or not same or rest != old_rest:
            return str(item.name)
    return None if len(now) == len(before) else str(block.name)


def used_item(components: list[Any], expressions: list[Any], own: list[Any]) -> str | None:
    """The name of an item of these components that the expressions use, save through `own`."""
    waiting, seen = list(expressions), set(map(id, own))
    while waiting:
        node = waiting.pop()
        if id(node) in seen or not hasattr(node, "is_expression_type"):
            continue
        seen.add(id(node))
        if node.is_component_type() and any(
            each is node.parent_component() or each is node.parent_block() for each in components
        ):
            return str(node.name)
        if node.is_expression_type():
            waiting += node.args
    return None


def rows_of(block: Any) -> list[Any]:
    return list(block.component_data_objects(pyo.Constraint))
