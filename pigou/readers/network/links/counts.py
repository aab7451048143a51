"""Reads observed link flows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pigou.data.arrays import Ints
from pigou.data.network.roads import Network
from pigou.readers.columns import Columns
from pigou.readers.network.reading import Reading


def read_counts(reading: Reading, network: Network) -> pd.DataFrame | None:
    """`count`, with the positions of its `link`, `period` and `class`; -1 means all together."""
    table = reading.columns(reading.settings.network.counts, "network.counts", ("count",), "counts")
    if table is None:
        return None
    by_id = "link_id" in table or "from_node" not in table
    if not table.require(*(["link_id"] if by_id else ["to_node"])):
        return None
    if (empty := table.blank("count")).all():
        reading.fault("network.counts", "the table has no counts")
        return None
    if empty.any():
        table.findings.note(f"{table.table.source}: {empty.sum():,} row(s) have no count")
        table = _rows(table, ~empty)
    link = (
        table.positions("link_id", network.link_ids, "a link")
        if by_id
        else _by_ends(table, network)
    )
    period = _named_or_all(reading, table, "period", reading.periods or ["all"], "periods")
    names = [each.name for each in reading.settings.classes]
    who = _named_or_all(reading, table, "class", names, "classes")
    key = "link_id" if by_id else "from_node"
    table.reject_repeats(key, "link, period and class", link, period + 1, who + 1)
    return pd.DataFrame(
        {"link": link, "period": period, "class": who, "count": table.numbers("count")}
    )


def _rows(table: Columns, rows: np.ndarray) -> Columns:
    return table.changed(replace(table.table, frame=table.table.frame[rows]))


def _named_or_all(reading: Reading, table: Columns, name: str, known: list[str], what: str) -> Ints:
    positions, given = np.full(len(table), -1), ~table.blank(name)
    if given.any():
        positions[given] = reading.named(_rows(table, given), name, known, what)
    return positions


def _by_ends(table: Columns, network: Network) -> Ints:
    ends = pd.MultiIndex.from_arrays([network.from_node, network.to_node])
    given = [table.positions(end, network.node_ids, "a node") for end in ("from_node", "to_node")]
    wanted, first = pd.MultiIndex.from_arrays(given), np.flatnonzero(~ends.duplicated())
    found = ends[first].get_indexer(wanted)
    missing = (found < 0) & (np.min(given, axis=0) >= 0)
    table.reject(missing, "to_node", "no link runs from this row's 'from_node' to '{}'")
    several = wanted.isin(ends[ends.duplicated()])
    table.reject(several, "to_node", "several links join these nodes; name one by 'link_id'")
    return np.where(found < 0, -1, first[found])
