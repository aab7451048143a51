"""Fills a link table's gaps by link type."""

from typing import Any

import numpy as np
import pandas as pd

from pigou.data.errors import suggestion
from pigou.data.tables import as_id
from pigou.readers.columns import Columns
from pigou.readers.files.headers import our_name, plain_name
from pigou.readers.network.links.units import speed_column
from pigou.readers.network.reading import Reading

KEY = "network.defaults"
TYPES = ("facility_type", "link_type_name", "link_type", "type", "highway")
FILLABLE = (
    *("capacity", "lanes", "free_speed", "free_flow_time", "length", "toll", "preload", "delay"),
    *("b", "power", "steepness", "delay_parameter", "flow_period", "allowed_uses"),
)
EVERY_TYPE = ""


def with_defaults(reading: Reading, links: Columns) -> Columns:
    rows = _rows(reading)
    types = [links.texts(name) for name in TYPES if name in links] if rows else []
    if rows.keys() - {EVERY_TYPE} and not types:
        reading.fault(KEY, f"the links have no column for their type: {', '.join(TYPES)}")
        return links
    counts: dict[str, int] = {}
    for kind, values in sorted(rows.items(), key=lambda row: row[0] == EVERY_TYPE):
        chosen = np.full(len(links), kind == EVERY_TYPE)
        for name, words in zip(filter(links.__contains__, TYPES), types, strict=True):
            if kind != EVERY_TYPE and (words == kind).any():
                chosen |= words == kind
                links.cells(name)
        if not chosen.any():
            hint = suggestion(kind, sorted(set(types[0]) - {""})[:30])
            links.findings.clue(f"'{KEY}': no link is of the type '{kind}'{hint}")
        for given, value in values.items():
            name = _column(reading, links, given)
            gaps = chosen & links.blank(name)
            cells = np.full(len(links), None, dtype=object)
            if name in links:
                cells[:] = links.table.frame[name].tolist()
            cells[gaps] = value
            links = links.changed(links.table.having(**{name: cells}))
            counts[name] = counts.get(name, 0) + int(gaps.sum())
    if filled := [f"'{name}' in {count:,} rows" for name, count in counts.items() if count]:
        links.findings.note(f"{links.table.source}: '{KEY}' gives {', '.join(filled)}")
    return links


def gap_hint(links: Columns, gaps: np.ndarray) -> str:
    """The end of a fault about missing values."""
    name = next((each for each in TYPES if links.is_filled(each)), None)
    if name is None or not gaps.any():
        return ""
    kinds = sorted(set(links.texts(name)[gaps]) - {""})[:20]
    return f"; '{KEY}' can give it for the link types {', '.join(kinds)}" if kinds else ""


def _column(reading: Reading, links: Columns, given: str) -> str:
    name = our_name(given, "links") or plain_name(given)
    if name in ("speed", "free_speed"):
        return speed_column(links) or "free_speed"
    if name not in (*FILLABLE, *links.headers) and not reading.settings.network.delays:
        reading.fault(KEY, f"unknown column '{given}'{suggestion(given, FILLABLE)}")
    return name


def _rows(reading: Reading) -> dict[str, dict[str, Any]]:
    """The values for each type."""
    given = reading.settings.network.defaults
    if isinstance(given, dict):
        rows = {
            str(as_id(kind)).lower(): each for kind, each in given.items() if isinstance(each, dict)
        }
        common = {name: each for name, each in given.items() if not isinstance(each, dict)}
        return rows | ({EVERY_TYPE: common} if common else {})
    table = reading.columns(given, KEY, ())
    if table is None:
        return {}
    kind = next((name for name in TYPES if name in table), "link_type")
    if not table.require(kind):
        return {}
    table.cells(kind)
    kinds = table.texts(kind)
    table.reject(pd.Index(kinds).duplicated(), kind, "repeats the type of an earlier row")
    rows = {each: {} for each in kinds}
    for name in (each for each in table.headers if each not in TYPES):
        values = (
            table.texts(name)
            if name in ("delay", "allowed_uses")
            else table.numbers(name, np.nan, signed=True)
        )
        table.cells(name)
        for row in np.flatnonzero(~table.blank(name)):
            rows[kinds[row]][name] = values[row]
    return rows
