"""The user's ids, as the indices of Pyomo components."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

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
        self.link_ids = problem.network.link_ids.tolist()
        self.node_ids = problem.network.node_ids.tolist()
        self.links = {
            (period, link): _plain(self.link_ids[link], *self._periods[period])
            for period, link in np.ndindex(problem.shape[1:])
        }
        self.class_links = {
            (vehicles, period, link): _plain(self.link_ids[link], *self.layer(vehicles, period))
            for vehicles, period, link in np.ndindex(problem.shape)
        }
        listed, size = list(self.class_links.values()), problem.shape[2]
        self.by_layer = [listed[start : start + size] for start in range(0, len(listed), size)]
        demand = problem.demand
        columns = demand.origin, demand.destination, demand.vehicle_class, demand.period
        self.markets = [
            (self.node_ids[origin], self.node_ids[destination], *self.layer(vehicles, period))
            for origin, destination, vehicles, period in np.column_stack(columns).tolist()
        ]

    def layer(self, vehicles: int, period: int) -> tuple[str, ...]:
        return (*self._periods[period], *self._classes[vehicles])


def mutable(index: Any, keys: dict[Any, Any], values: Floats) -> Any:
    """A mutable parameter, from an array and the index for each of its positions."""
    entries = {key: float(values[position]) for position, key in keys.items()}
    return pyo.Param(index, mutable=True, initialize=entries)


def _plain(*parts: Any) -> Any:
    return parts if len(parts) > 1 else parts[0]
