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
        self._demand, self._graph = problem.demand, problem.network.graph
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

    @cached_property
    def vertex_ids(self) -> list[Any]:
        """A node's id; or that with what sets the vertex apart, such as '12 (from link 4)'."""
        graph = self._graph
        ids = dict(enumerate(self.node_ids))
        ids |= zip(graph.departure.tolist(), self.node_ids, strict=True)
        ids |= graph.expansion.labels if graph.expansion else {}
        return [ids[vertex] for vertex in range(graph.size)]

    @cached_property
    def arc_ids(self) -> list[Any]:
        """A link's id if the arc is all there is to that link; or else its links and its tail."""
        graph = self._graph
        if graph.expansion is None:
            return self.link_ids
        copies = graph.incidence.sum(axis=0)

        def name(arc: int) -> Any:
            links, tail = graph.links_of(arc), graph.tail[arc]
            if len(links) == 1 and copies[links[0]] == 1:
                return self.link_ids[links[0]]
            steps = ", ".join(str(self.link_ids[link]) for link in links) or "arrive"
            start = "start" if tail in starts else "node"
            return f"{start} {self.vertex_ids[tail]}: {steps}"

        starts = set(graph.departure[self._demand.zones].tolist())
        return [name(arc) for arc in range(len(graph.tail))]

    def layer(self, vehicles: int, period: int) -> tuple[str, ...]:
        return (*self._periods[period], *self._classes[vehicles])


def by_key(keys: dict[Any, Any], values: Floats) -> dict[Any, float]:
    """An array's values, given the index for each of its positions."""
    return {key: float(values[position]) for position, key in keys.items()}


def every_link(m: Any) -> Any:
    """`links`, with the virtual ones: turns, ramp pairs and areas."""
    return m.link_flow.index_set()


def every_class_link(m: Any) -> Any:
    return m.class_flow.index_set()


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
