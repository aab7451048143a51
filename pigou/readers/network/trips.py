"""Reads and checks a class's trip tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.roads import Network
from pigou.readers.columns import Columns
from pigou.readers.network.aliases import with_our_names
from pigou.readers.network.matrix import as_list
from pigou.readers.network.reading import Reading
from pigou.readers.network.roads import Roads
from pigou.readers.network.schema import ClassSection
from pigou.readers.sources import read_columns


@dataclass(frozen=True)
class Trips:
    """One class's trip tables. A pair's key is origin * nodes + destination."""

    pairs: Ints
    potential: Floats  # (pair, period)


def pair_keys(table: Columns, network: Network, used: Mask | None = None) -> Ints:
    """Each row's origin * nodes + destination; -1, and a fault if `used`, for an unknown zone."""
    ends = []
    for name in ("origin", "destination"):
        ids = table.ids(name)
        ends.append(np.append(network.zones.to_numpy(), -1)[network.zones.index.get_indexer(ids)])
        counts = np.asarray(ids != "") & (True if used is None else used)
        if (unknown := (ends[-1] == -1) & counts).any():
            is_node = ids.isin(network.node_ids)
            table.reject(unknown & ~is_node, name, "zone '{}' is on no link")
            cause = "no node has the zone_id '{}'; the node with that id lies in another zone"
            table.reject(unknown & is_node, name, cause)
    return np.where(np.minimum(*ends) < 0, -1, ends[0] * len(network.node_ids) + ends[1])


def _trip_table(reading: Reading, roads: Roads, source: Any, key: str) -> Columns | None:
    table = read_columns(reading.scenario, source, key, reading.findings, "trips")
    if table is not None and {"capacity", "free_flow_time", "from_node_id"} & set(table.headers):
        cause = "this is a network, where a trip table was expected"
        reading.findings.fault(f"{table.table.source}: {cause}")
        return None
    if table is not None:
        table = as_list(table, roads.network.zones.index, roads.nodes.declared)
    if table is None:
        return None
    table = table.changed(with_our_names(table.table, "trips", reading.findings))
    return table if table.require("origin", "destination", "demand") else None


def _multiplier(table: Columns, network: Network) -> float:
    tag = "DEMAND MULTIPLIER"
    # The network's tag is for the file that goes with it, and not for trips made in a script.
    tags = (network.table.metadata if table.table.stamp else {}) | table.table.metadata
    factor = tags.get(tag, 1.0)
    if factor != 1:
        table.findings.note(f"{table.table.source}: trips are multiplied by <{tag}>, {factor:g}")
    return factor


def _warn_of_borrowed_nodes(table: Columns, roads: Roads, pairs: Ints) -> None:
    """Of zones that the node table does not have, and that take the node with their id."""
    network, nodes = roads.network, roads.nodes
    if nodes.source is None:
        return
    undeclared = network.zones[~network.zones.index.isin(nodes.declared)]
    used = undeclared.index[undeclared.isin(np.union1d(*np.divmod(pairs, len(network.node_ids))))]
    if len(used):  # a node may also stand for a zone of another id
        used = used[used.isin(table.ids("origin")) | used.isin(table.ids("destination"))]
    if len(used):
        more = f" (and {len(used) - 1:,} more like it)" if len(used) > 1 else ""
        table.findings.note(
            f"{table.table.source}: zone {used[0]} is no 'zone_id' in {nodes.source}, "
            f"so its trips use the node with that id{more}"
        )


def row_periods(reading: Reading, table: Columns, name: str | None, what: str) -> list[Ints]:
    """Each row's period, once for every copy of the table. `name` is that of the table's own."""
    if "period" in table:
        period = reading.period_of(table)
        if name is not None:
            other = period != reading.periods.index(name)
            table.reject(other, "period", f"'{{}}' in the table of period '{name}'")
        return [period]
    if name is not None:
        return [np.full(len(table), reading.periods.index(name))]
    if reading.period_count > 1:
        reading.findings.note(
            f"{table.table.source}: no column 'period', so each period has these {what}"
        )
    return [np.full(len(table), each) for each in range(reading.period_count)]


def read_trips(reading: Reading, roads: Roads, section: ClassSection) -> Trips:
    key, network = f"classes.{section.name}.demand", roads.network
    sources = section.demand if isinstance(section.demand, dict) else {None: section.demand}
    found: list[tuple[Ints, Ints, Floats]] = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for name, source in sources.items():
        table = _trip_table(reading, roads, source, key)
        if table is None:
            continue
        demand = table.numbers("demand", 0.0) * _multiplier(table, network)
        pair = pair_keys(table, network, used=demand > 0)
        _warn_of_borrowed_nodes(table, roads, pair[(demand > 0) & (pair >= 0)])
        if "class" in table:
            others = np.asarray(table.ids("class").astype(str) != section.name)
            table.reject(others, "class", f"'{{}}' in the trip table of class '{section.name}'")
        periods = row_periods(reading, table, name, "trips")
        table.reject_repeats("destination", "OD pair", pair, periods[0])
        for period in periods:
            good = (pair >= 0) & (period >= 0) & ~np.isnan(demand)
            found.append((pair[good], period[good], demand[good]))
    pair, period, demand = (np.concatenate(column) for column in zip(*found, strict=True))
    pairs, row = np.unique(pair, return_inverse=True)
    potential = np.zeros((len(pairs), reading.period_count))
    potential[row, period] = demand
    return Trips(pairs, potential * reading.by_period(section.demand_factor))
