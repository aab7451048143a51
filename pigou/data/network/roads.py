"""The road network."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.delay import Delays
from pigou.data.network.graph import Graph
from pigou.data.network.virtual import VirtualLinks
from pigou.data.tables import Table
from pigou.data.units import HOURS, KILOMETRES


@dataclass(frozen=True, eq=False)
class Network:
    """Links and nodes. Arrays go by position; `link_ids` and `node_ids` hold the user's ids."""

    link_ids: pd.Index
    node_ids: pd.Index
    from_node: Ints
    to_node: Ints
    length: Floats
    delays: Delays
    toll: Floats  # (period, link), money per vehicle
    preload: Floats  # (period, link), car equivalents
    own_columns: dict[str, Floats]  # (period, link): the user's other numbers, NaN where empty
    connector: Mask  # the links that were added: to join a zone to its several nodes, or virtual
    through: Mask  # whether a path may cross each node
    joined: Ints  # the node that stands for each in paths: itself, or that of its zone's centroids
    coordinates: Floats  # (node, 2), NaN where unknown
    zones: pd.Series  # the position of each zone's node, by the zone's id
    through_zones: bool | None  # whether paths may cross zones, if the scenario says
    table: Table  # the links as given
    time_unit: str
    length_unit: str
    toll_factor: float
    distance_factor: float
    virtual_links: VirtualLinks | None = None

    @property
    def real(self) -> slice:
        """The links that users see, which come first."""
        return slice(0, self.virtual_links.first if self.virtual_links else len(self.link_ids))

    @property
    def virtual(self) -> Mask:
        return np.arange(len(self.link_ids)) >= self.real.stop

    @cached_property
    def roads(self) -> "Network":
        """The network without its virtual links."""
        if self.virtual_links is None:
            return self
        real = self.real
        table = replace(self.table, frame=self.table.frame.iloc[real])
        return self.with_link_axis(
            lambda values, _: values[..., real],
            pd.Index(self.link_ids[real].tolist()),
            table=table,
            virtual_links=None,
        )

    def with_link_axis(
        self, change: Callable[[np.ndarray, str], np.ndarray], ids: pd.Index, **others: Any
    ) -> "Network":
        """With each array of link values changed by a function that is also told its name."""
        parameters = {name: change(each, name) for name, each in self.delays.parameters.items()}
        delays = replace(self.delays, form=change(self.delays.form, "form"), parameters=parameters)
        return replace(
            self,
            link_ids=ids,
            from_node=change(self.from_node, "from_node"),
            to_node=change(self.to_node, "to_node"),
            connector=change(self.connector, "connector"),
            length=parameters["length"][0],
            toll=parameters["toll"],
            preload=change(self.preload, "preload"),
            own_columns={name: parameters[name] for name in self.own_columns},
            delays=delays,
            **others,
        )

    @property
    def columns(self) -> pd.DataFrame:
        return self.table.frame

    @cached_property
    def zone_ids(self) -> pd.Index:
        """By node: the id of the zone that it stands for, or its own."""
        ids, zones = self.node_ids.to_numpy(dtype=object, copy=True), self.zones
        own = zones.index.to_numpy(dtype=object) == ids[zones.to_numpy()]
        other = zones[~zones.isin(zones[own])]
        ids[other.to_numpy()] = other.index.to_numpy(dtype=object)
        return pd.Index(ids.tolist())

    @property
    def hours_per_unit(self) -> float:
        return HOURS[self.time_unit]

    @property
    def kilometres(self) -> Floats:
        return self.length * KILOMETRES[self.length_unit]

    @property
    def graph(self) -> Graph:
        return self.virtual_links.graph if self.virtual_links else self.road_graph

    @cached_property
    def road_graph(self) -> Graph:
        """The real links, with no regard to turns, facilities or areas."""
        count = len(self.node_ids)
        departure = np.where(self.through, np.arange(count), count + np.cumsum(~self.through) - 1)
        size = count + int(np.sum(~self.through))
        tail, head = departure[self.joined[self.from_node]], self.joined[self.to_node]
        return Graph(tail[self.real], head[self.real], departure, size)
