"""The user's ids, as the indices of Pyomo components."""

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.network.problem import NetworkProblem


class Keys:
    """Maps array positions to indices.

    An index ends with the period if the scenario names periods, and then with the class if there
    is more than one.
    """

    def __init__(self, problem: NetworkProblem) -> None:
        self._periods: list[tuple[str, ...]] = [(name,) for name in problem.periods] or [()]
        classes: list[tuple[str, ...]] = [(each.name,) for each in problem.classes]
        self._classes = classes if len(classes) > 1 else [()]
        self._demand = problem.demand
        self.link_ids = problem.network.link_ids.tolist()
        self.node_ids = problem.network.node_ids.tolist()
        self.links = {
            (period, link): _plain(self.link_ids[link], *self._periods[period])
            for period, link in product(*map(range, problem.shape[1:]))
        }
        self.class_links = {
            (vehicles, period, link): _plain(self.link_ids[link], *self.layer(vehicles, period))
            for vehicles, period, link in product(*map(range, problem.shape))
        }
        listed, size = list(self.class_links.values()), problem.shape[2]
        self.by_layer = [listed[start : start + size] for start in range(0, len(listed), size)]

    @cached_property
    def markets(self) -> list[tuple[Any, ...]]:
        demand = self._demand
        columns = demand.origin, demand.destination, demand.vehicle_class, demand.period
        return [
            (self.node_ids[origin], self.node_ids[destination], *self.layer(vehicles, period))
            for origin, destination, vehicles, period in np.column_stack(columns).tolist()
        ]

    def layer(self, vehicles: int, period: int) -> tuple[str, ...]:
        return (*self._periods[period], *self._classes[vehicles])


def by_key(keys: dict[Any, Any], values: Floats) -> dict[Any, float]:
    """An array's values, given the index for each of its positions."""
    return {key: float(values[position]) for position, key in keys.items()}


def class_of(m: Any, index: Any) -> str:
    """The class of a class link or a market."""
    return index[-1] if len(m.classes) > 1 else m.classes.first()


def link_of(m: Any, class_link: Any) -> Any:
    return _plain(*class_link[:-1]) if len(m.classes) > 1 else class_link


def classes_on(m: Any, link: Any) -> list[tuple[str, Any]]:
    """Each class, with its class link on this link."""
    if len(m.classes) == 1:
        return [(m.classes.first(), link)]
    return [(name, (*(link if isinstance(link, tuple) else (link,)), name)) for name in m.classes]


def _plain(*parts: Any) -> Any:
    return parts if len(parts) > 1 else parts[0]
