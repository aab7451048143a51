"""Puts links and nodes together as a network."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.roads import Network
from pigou.readers.columns import Columns
from pigou.readers.network.links.folder import open_folder
from pigou.readers.network.links.geometry import read_crs, with_geometry
from pigou.readers.network.links.read import read_links
from pigou.readers.network.links.units import check_units
from pigou.readers.network.links.values import CONSTANT, read_values
from pigou.readers.network.nodes import Nodes, read_nodes
from pigou.readers.network.reading import Reading
from pigou.readers.schema import FileSource
from pigou.readers.sources import read_columns

# Tags that either TNTP file may hold, with the keys that override them.
TAGS = {
    "TOLL FACTOR": "toll_factor",
    "DISTANCE FACTOR": "distance_factor",
    "FIRST THRU NODE": "no_through_nodes",
    "NUMBER OF ZONES": "nodes",
}


class Roads(NamedTuple):
    """A network, and what its tables say of the classes and zones."""

    network: Network
    closed: Mask  # (class, link)
    toll: Floats  # (class, period, link)
    nodes: Nodes
    crs: str | None


def read_roads(reading: Reading) -> Roads | None:
    """None if the link table is too broken to check anything against."""
    section, folder = reading.settings.network, open_folder(reading)
    links = read_links(reading, folder)
    if links is None:
        return None
    table, values = links.periods[0], read_values(reading, links)
    parameters, tags = values.delays.parameters, _tags(reading, table)
    check_units(reading, folder, table, parameters["length"][0], parameters["free_flow_time"][0])
    if folder.in_cents and section.toll_scale is None and values.toll.any():
        unit = "divided by 100" if section.toll_factor is None else "left so, for 'toll_factor'"
        reading.findings.note(
            f"{table.table.source}: the currency is cents, and tolls are {unit}; "
            "see 'network.toll_scale'"
        )
    node_ids = links.tails.append(links.heads).unique()
    if pd.api.types.is_integer_dtype(node_ids):
        node_ids = node_ids.sort_values()
    source = folder.file("node.csv") if section.nodes is None else section.nodes
    nodes = read_nodes(reading, source, node_ids, tags)
    toll_factor, distance_factor = section.toll_factor, section.distance_factor
    if distance_factor and "length" not in table:
        reading.fault("network.distance_factor", "the links have no column 'length'")
    network = Network(
        link_ids=links.ids,
        node_ids=nodes.ids,
        from_node=node_ids.get_indexer(links.tails),
        to_node=node_ids.get_indexer(links.heads),
        length=parameters["length"][0],
        toll=parameters["toll"],
        preload=parameters["preload"],
        own_columns={name: parameters[name] for name in values.own},
        delays=values.delays,
        connector=np.zeros(len(links.ids), dtype=bool),
        through=nodes.through,
        joined=np.arange(len(nodes.ids)),
        coordinates=nodes.coordinates,
        zones=nodes.zones,
        through_zones=section.through_zones,
        table=table.table,
        time_unit=section.time_unit,
        length_unit=reading.length_unit,
        toll_factor=tags.get("TOLL FACTOR", 1.0) if toll_factor is None else toll_factor,
        distance_factor=(
            tags.get("DISTANCE FACTOR", 0.0) if distance_factor is None else distance_factor
        ),
    )
    network = with_geometry(reading, folder, network)
    crs = read_crs(reading, network, folder.crs)
    roads = Roads(network, ~links.allowed | values.closed, values.toll, nodes, crs)
    return _with_connectors(reading, roads) if nodes.members else roads


def _tags(reading: Reading, links: Columns) -> dict[str, float]:
    tags = {tag: value for tag, value in links.table.metadata.items() if tag in TAGS}
    for section in reading.settings.classes:
        given = section.demand
        for source in given.values() if isinstance(given, dict) else [given]:
            if not isinstance(source, str | Path | FileSource):
                continue
            trips = read_columns(reading.scenario, source, "", reading.findings, "trips")
            for tag, value in trips.table.metadata.items() if trips is not None else ():
                if tag not in TAGS or tags.setdefault(tag, value) == value:
                    continue
                if trips is not None and TAGS[tag] not in reading.settings.network.model_fields_set:
                    reading.findings.note(
                        f"warning: {trips.table.source}: <{tag}> is {value:g}, but an earlier "
                        f"file's {tags[tag]:g} is used; see 'network.{TAGS[tag]}'"
                    )
    return tags


def _with_connectors(reading: Reading, roads: Roads) -> Roads:
    """Join each zone of several nodes to them, by links that take no time.

    A node that no path may cross could not be left again, so it is merged with the zone's node.
    """
    network, members = roads.network, roads.nodes.members
    zone = np.repeat(list(members), [len(each) for each in members.values()])
    node = np.concatenate(list(members.values()))
    open_, joined = network.through[node], network.joined.copy()
    joined[node[~open_]] = zone[~open_]
    tails, heads = np.append(zone[open_], node[open_]), np.append(node[open_], zone[open_])
    ends = zip(network.node_ids[tails], network.node_ids[heads], strict=True)
    ids = network.link_ids.append(
        pd.Index([f"{tail}_to_{head}" for tail, head in ends], dtype=object)
    )
    if not ids.is_unique:
        reading.fault(
            "network.links", f"'{ids[ids.duplicated()][0]}' is the id of a zone's connector"
        )
    reading.findings.note(
        f"{roads.nodes.source}: {len(members):,} zone(s) have several nodes, and their trips may "
        f"start or end at any of them, over {len(tails):,} added links that take no time"
    )
    if not len(tails) or not ids.is_unique:
        return roads._replace(network=replace(network, joined=joined))

    return with_links(roads._replace(network=replace(network, joined=joined)), ids, tails, heads)


def with_links(roads: Roads, ids: pd.Index, tails: Ints, heads: Ints, time: Any = 0.0) -> Roads:
    """With more links, of constant time and no length, that no scheme tolls. `ids` has them all."""
    added = CONSTANT | {
        "from_node": tails,
        "to_node": heads,
        "free_flow_time": time,
        "form": "bpr",
        "connector": True,
        "closed": False,
    }

    def padded(values: np.ndarray, name: str) -> np.ndarray:
        more = np.broadcast_to(added.get(name, 0), (*values.shape[:-1], len(tails)))
        return np.concatenate([values, more], axis=-1)

    table = roads.network.table
    blank = pd.DataFrame(0, np.zeros(len(tails), dtype=int), table.frame.columns)
    table = replace(table, frame=pd.concat([table.frame, blank]))
    return roads._replace(
        network=roads.network.with_link_axis(padded, ids, table=table),
        closed=padded(roads.closed, "closed"),
        toll=padded(roads.toll, "toll"),
    )
