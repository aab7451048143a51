"""Reads the TNTP formats for links, nodes and trips."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from pigou.data.errors import Findings, InputError
from pigou.data.tables import Table, read_text

LINK_COLUMNS = (
    *("from_node", "to_node", "capacity", "length", "free_flow_time", "b", "power"),
    *("speed", "toll", "link_type"),
)
REQUIRED_LINK_FIELDS = 7
NUMERIC_TAGS = {
    "NUMBER OF LINKS",
    "FIRST THRU NODE",
    "TOTAL OD FLOW",
    "TOLL FACTOR",
    "DISTANCE FACTOR",
}
TAG = re.compile(r"<([^>]*)>\s*(\S*)")
TRIP = re.compile(r"([^\s:;]+)\s*:\s*([^\s:;]+)")
# Published totals are rounded, and so are the entries that they sum.
TOTAL_TOLERANCE = 1e-4

Lines = list[tuple[int, str]]


def read_links(path: Path) -> Table:
    """A network file. Link ids count from 1 in file order."""
    tags, lines = _read(path)
    if lines and lines[0][1].lower().startswith("origin"):
        raise InputError(f"{path}: this is a trip table, where a network was expected")
    rows = _fields(path, lines, REQUIRED_LINK_FIELDS, LINK_COLUMNS)
    stated = tags.get("NUMBER OF LINKS", len(rows))
    if stated != len(rows):
        raise InputError(
            f"{path}: the header promises {stated:,.0f} links but the file holds {len(rows):,}"
        )
    rows.insert(0, "link_id", np.arange(1, len(rows) + 1))
    return Table(rows, str(path), tags)


def read_nodes(path: Path) -> Table:
    """A node file, with or without its header line."""
    tags, lines = _read(path)
    if lines and lines[0][1].lower().startswith("node"):
        lines = lines[1:]
    return Table(_fields(path, lines, 3, ("node_id", "x", "y")), str(path), tags)


def read_trips(path: Path) -> Table:
    """A trip table, as one row for each origin and destination."""
    tags, lines = _read(path)
    if "NUMBER OF LINKS" in tags:
        raise InputError(f"{path}: this is a network, where a trip table was expected")
    origin = None
    numbers: list[int] = []
    origins: list[str] = []
    entries: list[tuple[str, str]] = []
    for number, line in lines:
        if line[:6].lower() == "origin" and len(line.split()) == 2:
            origin = line.split()[1]
            continue
        if origin is None or TRIP.sub("", line).strip("; \t"):
            expected = "destination : trips;" if origin else "Origin N"
            raise InputError(f"{path}, row {number}: expected '{expected}' but found '{line[:60]}'")
        found = TRIP.findall(line)
        entries += found
        origins += [origin] * len(found)
        numbers += [number] * len(found)
    rows = pd.DataFrame(entries, index=numbers, columns=["destination", "demand"], dtype=object)
    rows.insert(0, "origin", np.array(origins, dtype=object))
    _check_total(path, rows, tags.get("TOTAL OD FLOW"))
    return Table(rows, str(path), tags)


def _check_total(path: Path, rows: pd.DataFrame, stated: float | None) -> None:
    total = pd.to_numeric(rows["demand"], errors="coerce").sum(skipna=False)
    if stated is not None and abs(total - stated) > TOTAL_TOLERANCE * stated:
        raise InputError(
            f"{path}: the trips sum to {total:,.2f} but <TOTAL OD FLOW> says {stated:,.2f}; "
            "the file is cut short, or the tag needs updating"
        )


def _read(path: Path) -> tuple[dict[str, float], Lines]:
    """The numeric metadata tags, and the numbered lines of data without comments."""
    tags: dict[str, float] = {}
    lines = []
    for number, raw in enumerate(read_text(path).split("\n"), start=1):
        line = raw.partition("~")[0].strip()
        tag = TAG.match(line)
        if not tag:
            if line:
                lines.append((number, line))
        elif (name := tag[1].strip().upper()) in NUMERIC_TAGS:
            try:
                tags[name] = float(tag[2])
            except ValueError:
                tags[name] = math.nan
            if not 0 <= tags[name] < math.inf:
                raise InputError(f"{path}, row {number}: <{name}> needs a number, not '{tag[2]}'")
    return tags, lines


def _fields(path: Path, lines: Lines, least: int, names: tuple[str, ...]) -> pd.DataFrame:
    """Lines split at white space. All must be equally wide, or a lost field would shift others."""
    rows = [line.replace(";", " ").split() for _, line in lines]
    width = max(least, int(pd.Series(map(len, rows)).mode().max())) if rows else least
    odd = [(number, row) for (number, _), row in zip(lines, rows, strict=True) if len(row) != width]
    findings = Findings()
    findings.faults_of_a_kind(
        (f"{path}, row {number}: {len(row)} fields, expected {width}" for number, row in odd),
        len(odd),
    )
    findings.stop_on_faults()
    return pd.DataFrame(
        [row[: len(names)] for row in rows],
        index=[number for number, _ in lines],
        columns=names[:width],
        dtype=object,
    )
