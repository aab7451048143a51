"""The road network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.delay import Delays
from pigou.data.tables import Table
from pigou.data.units import HOURS, KILOMETRES


@dataclass(frozen=True, eq=False)
class Graph:
    """The network as path searches see it.

    A node that no path may cross is split in two. Links arrive at the node's own vertex and leave
    from a second one, `departure[node]`, so no search needs a special case for it.
    """

    tail: Ints
    head: Ints
    departure: Ints
    size: int

    @cached_property
    def junctions(self) -> Ints:
        """The vertices that a path can pass through: it can enter, and leave for somewhere else."""
        ends = np.append(self.tail, self.head)
        neighbours = np.append(self.head, self.tail)
        lowest, highest = np.full(self.size, self.size), np.full(self.size, -1)
        np.minimum.at(lowest, ends, neighbours)
        np.maximum.at(highest, ends, neighbours)
        entered, left = (np.bincount(each, minlength=self.size) for each in (self.head, self.tail))
        return np.flatnonzero((lowest < highest) & (entered > 0) & (left > 0)).astype(np.int32)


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
    connector: Mask  # the links that were added to join a zone to its several nodes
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

    @cached_property
    def graph(self) -> Graph:
        count = len(self.node_ids)
        departure = np.where(self.through, np.arange(count), count + np.cumsum(~self.through) - 1)
        size = count + int(np.sum(~self.through))
        tail, head = departure[self.joined[self.from_node]], self.joined[self.to_node]
        return Graph(tail, head, departure, size)
