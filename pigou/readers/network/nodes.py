"""Reads the nodes: where they are, which may be crossed, and which stand for zones."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.tables import as_id
from pigou.readers.columns import FALSE, TRUE, Columns
from pigou.readers.network.reading import Reading

POINT = re.compile(r"\s*point\s*z?\s*\(\s*(\S+)\s+([^\s)]+)", re.IGNORECASE)
CENTROID_FLAGS = ("is_centroid", "iscentroid", "centroid", "is_zone")
# How good a claim a node has to a zone's trips. The last is that of a node in no zone.
CENTROID, SAME_ID, MEMBER, OUTSIDE = range(4)


@dataclass
class Nodes:
    """The links' nodes, and after them those that only stand for a zone."""

    ids: pd.Index
    through: Mask
    coordinates: Floats
    zones: pd.Series  # the position of each zone's node, by the zone's id
    declared: pd.Index = field(default_factory=lambda: pd.Index([]))  # zones, with trips or not
    members: dict[int, Ints] = field(default_factory=dict)  # where a zone's node stands for several
    source: str | None = None  # the table that gives the zones

    def add(self, ids: list[Any], coordinates: list[Any]) -> Ints:
        first = len(self.ids)
        if ids:
            self.ids = self.ids.append(pd.Index(ids))
            self.through = np.append(self.through, np.zeros(len(ids), dtype=bool))
            self.coordinates = np.vstack([self.coordinates, coordinates])
        return np.arange(first, len(self.ids))


def read_nodes(reading: Reading, source: Any, ids: pd.Index, tags: dict[str, float]) -> Nodes:
    listed, key = reading.settings.network.no_through_nodes, "network.no_through_nodes"
    through = ~reading.chosen(listed, ids, key, "a node of any link")
    if "FIRST THRU NODE" in tags:
        through &= ~(pd.to_numeric(ids, errors="coerce") < tags["FIRST THRU NODE"])
    nodes = Nodes(ids, through, np.full((len(ids), 2), np.nan), pd.Series(range(len(ids)), ids))
    table = reading.columns(source, "network.nodes", ("node_id",), "nodes")
    if table is not None:
        _read_table(reading, table, nodes)
    count = tags.get("NUMBER OF ZONES", 0)
    if nodes.source is None and 0 < count <= 2 * len(ids):
        numbered = pd.Index(np.arange(1, int(count) + 1))
        if 2 * numbered.isin(ids).sum() > count:  # some files number their zones otherwise
            _declare(nodes, numbered)
    return nodes


def _declare(nodes: Nodes, zones: pd.Index) -> None:
    """Make zones of the nodes with these ids, even if no link reaches them."""
    lone = zones[~zones.isin(nodes.ids)].tolist()
    nodes.add(lone, [[np.nan, np.nan]] * len(lone))
    nodes.zones = pd.Series(range(len(nodes.ids)), nodes.ids)
    nodes.declared = pd.Index(list(dict.fromkeys([*nodes.declared, *zones])))


def _read_table(reading: Reading, table: Columns, nodes: Nodes) -> None:
    ids = table.ids("node_id")
    table.reject(ids.duplicated(), "node_id", "'{}' is the id of an earlier node")
    place, points, centroid = nodes.ids.get_indexer(ids), _points(table), _centroids(table)
    nodes.coordinates[place[place >= 0]] = points[place >= 0]
    nodes.through[place[centroid & (place >= 0)]] = False
    if lacking := len(nodes.ids) - len(np.unique(place[place >= 0])):
        table.findings.note(
            f"warning: {table.table.source}: lacks {lacking:,} node(s) of the links"
        )
    if not ids.is_unique:
        return
    if not table.is_filled("zone_id"):
        _declare(nodes, ids[centroid])
    else:
        _read_zones(nodes, _claims(reading, table, ids, centroid), ids, place, points)
        nodes.source = table.table.source


def _points(table: Columns) -> Floats:
    if "geometry" in table and "x" not in table and "y" not in table:
        found = [POINT.match(str(cell)) for cell in table.cells("geometry")]
        x, y = ([each[axis] if each else "" for each in found] for axis in (1, 2))
        table = table.changed(table.table.having(x=x, y=y).noting("."))
    has_other_use = any(name in table for name in ("zone_id", "node_type", *CENTROID_FLAGS))
    if "x" in table or "y" in table or not has_other_use:
        table.require("x", "y")
    return np.column_stack([table.numbers(axis, np.nan, signed=True) for axis in "xy"])


def _centroids(table: Columns) -> Mask:
    centroid = np.zeros(len(table), dtype=bool)
    if "node_type" in table:
        table.cells("node_type")
        centroid |= np.isin(
            table.texts("node_type"), ("centroid", "zone centroid", "zone_centroid")
        )
    for name in filter(table.__contains__, CENTROID_FLAGS):
        if name != "centroid" or table.is_among(name, TRUE + FALSE):
            centroid |= table.flags(name, False)
    return centroid


def _claims(reading: Reading, table: Columns, ids: pd.Index, centroid: Mask) -> pd.DataFrame:
    """The rows of the nodes that take each zone's trips.

    Those are its centroids, or the node with its id where that is the rule, or else all its nodes.
    A node in no zone, such as an external station, stands for a zone with its own id.
    """
    blank, own_id = table.blank("zone_id"), ids.astype(object)
    cells = zip(table.cells("zone_id"), blank, strict=True)
    zone = pd.Index([0 if empty else as_id(cell) for cell, empty in cells], dtype=object)
    outside = blank | (zone.isin([0, -1]) & (zone.duplicated(keep=False) | (zone == -1)))
    same = (zone == own_id) & ~outside & ~centroid
    by_id = reading.settings.network.zone_nodes == "same_id" or (
        reading.settings.network.zone_nodes is None and 2 * same.sum() > zone[~outside].nunique()
    )
    rank = np.select([outside, centroid, same & by_id], [OUTSIDE, CENTROID, SAME_ID], MEMBER)
    claims = pd.DataFrame({"zone": zone.where(~outside, own_id), "rank": rank})
    claims["declared"] = ~outside | centroid
    if by_id and (rank == MEMBER).any():
        table.findings.note(
            f"{table.table.source}: a zone's trips use the node with the zone's id; "
            "with 'network.zone_nodes = \"all\"' they may use any of its nodes"
        )
        # That also holds for a node that lies over its zone's border.
        own = pd.DataFrame({"zone": own_id, "rank": SAME_ID, "declared": own_id.isin(zone)})
        claims = pd.concat([claims, own[rank == MEMBER]])
    best = claims.groupby("zone", sort=False)["rank"].transform("min")
    return claims[claims["rank"].to_numpy() == best.to_numpy()]


def _read_zones(
    nodes: Nodes, claims: pd.DataFrame, ids: pd.Index, place: Ints, points: Floats
) -> None:
    """A zone with several nodes, or with none on a link, is given a node of its own."""
    claims = claims[claims["declared"].to_numpy() | (place[claims.index] >= 0)]
    rows: dict[Any, list[int]] = {}
    for row, zone in zip(claims.index.tolist(), claims["zone"].tolist(), strict=True):
        rows.setdefault(zone, []).append(row)
    linked = {zone: [row for row in own if place[row] >= 0] for zone, own in rows.items()}
    zones = {zone: place[own[0]] for zone, own in linked.items() if len(own) == 1}
    others = sorted(rows.keys() - zones.keys(), key=lambda zone: (isinstance(zone, str), zone))
    names = [f"zone_{zone}" if linked[zone] else ids[rows[zone][0]] for zone in others]
    while nodes.ids.isin(names).any() or len(set(names)) < len(names):
        names = [f"_zone_{zone}_{name}" for zone, name in zip(others, names, strict=True)]
    added = nodes.add(names, [points[linked[zone] or rows[zone]].mean(axis=0) for zone in others])
    for zone, node in zip(others, added.tolist(), strict=True):
        zones[zone] = node
        if linked[zone]:
            nodes.members[node] = place[linked[zone]]
    nodes.zones = pd.Series(list(zones.values()), pd.Index(list(zones)), dtype=int)
    nodes.declared = pd.Index(claims["zone"][claims["declared"].to_numpy()].unique().tolist())
