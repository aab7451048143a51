"""Reads the targets and the credits from a model's parameters. What is unchanged stays the same."""

from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.errors import EditError
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.rationing import Credits, Targets


def read_targets(own: dict[str, Any], targets: Targets, problem: NetworkProblem) -> Targets:
    """A target whose constraint is deactivated asks for nothing."""
    active = np.array([each.active for each in own["target"].values()])
    speed, lower = active * numbers(own["min_speed"]), numbers(own["min_toll"])
    flow, saturation = (
        np.where(active, numbers(own[name], np.inf), np.inf)
        for name in ("max_flow", "max_saturation")
    )
    upper, length = numbers(own["max_toll"], np.inf), problem.network.length[targets.link]
    capacity = targets.at(problem, problem.network.delays.parameters["capacity"])
    for name, bad, cause in (
        ("max_toll", upper < lower, "is below 'min_toll'"),
        ("min_speed", (speed > 0) & ~(length > 0), "needs a length"),
        ("max_saturation", (saturation < np.inf) & ~(capacity > 0), "needs a capacity"),
    ):
        for at in np.flatnonzero(bad):
            raise EditError(f"'{list(own[name].values())[at].name}' {cause}")
    goals = {"min_speed": speed, "max_flow": flow, "max_saturation": saturation}
    new: dict[str, Any] = goals | {"lower": lower, "upper": upper}
    same = all(np.array_equal(each, getattr(targets, name)) for name, each in new.items())
    return targets if same else replace(targets, **new)


def read_credits(own: dict[str, Any], credits: Credits, problem: NetworkProblem) -> Credits:
    if not own["credit_market"].active:
        raise EditError("without 'credit_market' there is no price to find; raise 'credits'")
    cost, issued = np.zeros(problem.shape), float(numbers(own["credits"])[0])
    cost.flat[own["link_credits"].places] = numbers(own["link_credits"])
    same = issued == credits.issued and np.array_equal(cost.ravel(), credits.load.toarray()[0])
    return credits if same else Credits.of(cost, issued, credits.entitlement)


def numbers(parameter: Any, most: float = np.finfo(float).max) -> Floats:
    for each in parameter.values():
        if not (isinstance(each.value, int | float | np.number) and 0 <= each.value <= most):
            raise EditError(f"'{each.name}' is {each.value!r}, not a number of 0 or more")
    return np.array([each.value for each in parameter.values()], dtype=float)
