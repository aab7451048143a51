"""Reads the nodes: where they are, which may be crossed, and which stand for zones."""

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.roads import SEVERAL_NODES
from pigou.data.tables import as_id
from pigou.readers.columns import Columns
from pigou.readers.network.reading import Reading


def read_nodes(
    reading: Reading, node_ids: pd.Index, first_through: float | None
) -> tuple[Mask, Floats, pd.Series]:
    listed, key = reading.settings.network.no_through_nodes, "network.no_through_nodes"
    through = ~reading.chosen(listed, node_ids, key, "a node of any link")
    if first_through is not None:
        through &= ~(pd.to_numeric(node_ids, errors="coerce") < first_through)

    coordinates, zones = (
        np.full((len(node_ids), 2), np.nan),
        pd.Series(range(len(node_ids)), node_ids),
    )
    nodes = reading.columns(reading.nodes, "network.nodes", ("node_id", "x", "y"), "nodes")
    if nodes is not None:
        ids = nodes.ids("node_id")
        nodes.reject(ids.duplicated(), "node_id", "'{}' is the id of an earlier node")
        place = node_ids.get_indexer(ids)
        points = np.column_stack([nodes.numbers(axis, signed=True) for axis in "xy"])
        coordinates[place[place >= 0]] = points[place >= 0]
        if lacking := len(node_ids) - len(np.unique(place[place >= 0])):
            reading.findings.note(
                f"warning: {nodes.table.source}: lacks {lacking:,} node(s) of the links"
            )
        centroid = np.zeros(len(nodes), dtype=bool)
        if "node_type" in nodes:
            centroid = np.array(
                [
                    str(each).strip().lower() == "centroid"
                    for each in nodes.table.frame["node_type"]
                ],
                bool,
            )
        through[place[centroid & (place >= 0)]] = False
        if not nodes.blank("zone_id").all():
            zones = _zones(nodes, ids, place, centroid)
    return through, coordinates, zones


def _zones(nodes: Columns, ids: pd.Index, place: Ints, centroid: Mask) -> pd.Series:
    """A zone's trips use its centroid, or else the node with the zone's id, or else its only node.

    A node in no zone, such as an external station, stands for a zone with its own id.
    """
    cells = zip(nodes.table.frame["zone_id"], nodes.blank("zone_id"), strict=True)
    zone = pd.Index([0 if blank else as_id(cell) for cell, blank in cells], dtype=object)
    outside = nodes.blank("zone_id") | ((zone == 0) & (np.sum(zone == 0) > 1))
    rank = np.select([outside, centroid, zone == ids.astype(object)], [3, 0, 1], 2)
    table = pd.DataFrame(
        {"zone": zone.where(~outside, ids.astype(object)), "rank": rank, "place": place}
    )
    if 2 * np.sum(rank == 1) > zone[~outside].nunique():
        # Where that is the rule, it also holds for a node that lies over its zone's border.
        nodes.findings.note(f"{nodes.table.source}: a zone's trips use the node with the zone's id")
        own = pd.DataFrame({"zone": ids.astype(object), "rank": 1, "place": place})
        table = pd.concat([table, own[rank == 2]], ignore_index=True)
    table = table[table["rank"] == table.groupby("zone", sort=False)["rank"].transform("min")]
    by_zone = table.groupby("zone", sort=False)["place"]
    zones = by_zone.first().where(by_zone.size() == 1, SEVERAL_NODES)
    return zones.set_axis(pd.Index(zones.index.tolist()))
