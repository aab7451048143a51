"""Reads a link table into our form: a row for each direction, with our names for its columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Mask
from pigou.readers.columns import Columns
from pigou.readers.network.aliases import with_our_names
from pigou.readers.network.links.access import read_access, warn_of_other_ways
from pigou.readers.network.links.defaults import with_defaults
from pigou.readers.network.links.directions import distinct_ids, one_way_rows
from pigou.readers.network.links.folder import Folder
from pigou.readers.network.links.namesakes import without_ignored, without_namesakes
from pigou.readers.network.links.periods import PeriodReader
from pigou.readers.network.links.units import with_length_unit
from pigou.readers.network.reading import Reading
from pigou.readers.sources import read_columns

MOST_CLASS_LINKS = 100_000_000
TRIP_COLUMNS = {"origin", "demand", "o_zone_id", "trips", "o"}


@dataclass(frozen=True, eq=False)
class Links:
    ids: pd.Index
    tails: pd.Index
    heads: pd.Index
    periods: list[Columns]  # the table in each period
    allowed: Mask  # (class, link)
    class_toll: Floats  # (class, period, link), NaN where the link's own toll holds


def read_links(reading: Reading, folder: Folder) -> Links | None:
    """None if the table is too broken to check anything against."""
    findings, section = reading.findings, reading.settings.network
    links = read_columns(reading.scenario, folder.links, "network.links", findings, "links")
    if links is None:
        return None
    links = without_ignored(reading, links)
    is_gmns, has_trips = "from_node_id" in links, bool(TRIP_COLUMNS & set(links.headers))
    links = links.changed(with_our_names(links.table, "links", findings))
    if has_trips and not {"free_flow_time", "capacity", "length", "delay", "a0"} & {*links.headers}:
        findings.fault(f"{links.table.source}: this is a trip table, where a network was expected")
        return None
    if not (links.require("from_node", "to_node") and _check_size(reading, links)):
        return None
    links = one_way_rows(without_namesakes(reading, links), is_gmns)
    if "a0" in links and "free_flow_time" not in links:
        table = links.table.renamed({"free_flow_time": "a0"})
        links = links.changed(table if "delay" in links else table.having(delay="polynomial"))
    links, allowed = read_access(reading, folder, with_defaults(reading, links), is_gmns)
    if not _check_size(reading, links):
        return None
    links = with_length_unit(reading, folder, links)
    warn_of_other_ways(links)
    tails, heads = links.ids("from_node"), links.ids("to_node")
    ids = distinct_ids(links, tails, heads)
    if not ids.is_unique:
        return None
    reader = PeriodReader(reading, folder, is_gmns, np.asarray(~allowed.any(axis=0)))
    periods, tolls = zip(*reader.read(links, ids), strict=True)
    if not section.delays and any("free_flow_time" not in each for each in periods):
        if not findings.faults:
            links.require("free_flow_time", hint="; 'length' with 'speed' would also do")
        return None
    return Links(ids, tails, heads, list(periods), allowed, np.stack(tolls, axis=1))


def _check_size(reading: Reading, links: Columns) -> bool:
    size = len(links) * reading.period_count * len(reading.settings.classes)
    if not 0 < size <= MOST_CLASS_LINKS:
        cause = f"links x periods x classes is {size:,}, and the limit is {MOST_CLASS_LINKS:,}"
        reading.findings.fault(f"{links.table.source}: {cause if size else 'there are no links'}")
    return 0 < size <= MOST_CLASS_LINKS
