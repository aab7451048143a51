"""What the designs that aim at the system optimum share."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from pigou.data.network.problem import NetworkProblem
from pigou.models.components import made, offer
from pigou.models.network.demand import add_demand
from pigou.models.network.keys import Keys
from pigou.models.network.links import add_links

SOURCES = ("link_time", "inverse_demand")


def add_sources(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    """The times and demand curves that the optimum is found from, to be read or rewritten."""
    add_links(model, problem, keys)
    add_demand(model, problem, keys, "variable")
    model.del_component("link_balance")
    offer(model, *(name for name in model.component_map() if name not in SOURCES))


def free_names(model: Any, *names: str) -> None:
    """Have these components give up their names now, as they would to a user's."""
    for name in names:
        model.add_component(name, pyo.Set())
        model.del_component(name)


def total(model: Any) -> Callable[[Callable[[Any], Any]], None]:
    """As `model.Expression()`, but for a new optimum the same component is written again."""

    def define(rule: Callable[[Any], Any]) -> None:
        if made(model, rule.__name__) is None:
            model.add_component(rule.__name__, pyo.Expression(doc=rule.__doc__))
        made(model, rule.__name__).expr = rule(model)

    return define
