"""Reads the TNTP formats for links, nodes and trips."""

import math
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from pigou.data.errors import Findings, InputError
from pigou.data.tables import Table, as_id
from pigou.readers.files.numbers import has_padded_ids, parse
from pigou.readers.files.tntp_header import REQUIRED, USUAL, column_names, header_of

NUMERIC_TAGS = {
    *("NUMBER OF LINKS", "NUMBER OF ZONES", "FIRST THRU NODE", "TOTAL OD FLOW"),
    *("TOLL FACTOR", "DISTANCE FACTOR", "DEMAND MULTIPLIER"),
}
TAG = re.compile(r"<([^>]*)>\s*:?\s*([-+.\d]+(?:[eE][-+]?\d+)?(?![,\d]\d)|\S*)")
ORIGIN = re.compile(r"origin\s+([^\s:;]+)", re.IGNORECASE)
TRIPS = re.compile(r"[\s;]*+(?:[^\s:;]++\s*+:\s*+[^\s:;]++[\s;]*+)*+")
# Published totals are rounded, and so are the entries that they sum.
TOTAL_TOLERANCE = 1e-4
# The header is among so many lines above the data.
HEAD = 50

Lines = list[tuple[int, str]]


def read_links(text: str, path: str) -> Table:
    """A network file. Link ids count from 1 in file order."""
    tags, lines, notes = _read(text, path)
    if lines and lines[0][1].lower().startswith("origin"):
        raise InputError(f"{path}: this is a trip table, where a network was expected")
    table = _fields(text, path, lines, "links")
    rows, stated = table.frame, tags.get("NUMBER OF LINKS", len(table.frame))
    if stated != len(rows):
        raise InputError(
            f"{path}: the header promises {stated:,.0f} links but the file holds {len(rows):,}"
        )
    if "toll" not in rows and rows.shape[1] > (at := USUAL["links"].index("toll")):
        notes.append(
            f"{path}: there is no toll: its usual column is '{table.label(rows.columns[at])}'"
        )
    if "link_id" not in rows:
        rows.insert(0, "link_id", np.arange(1, len(rows) + 1))
    return replace(table, metadata=tags, notes=notes)


def read_nodes(text: str, path: str) -> Table:
    """A node file, with or without its header line."""
    tags, lines, notes = _read(text, path)
    return replace(_fields(text, path, lines, "nodes"), metadata=tags, notes=notes)


def read_trips(text: str, path: str) -> Table:
    """A trip table, as one row for each origin and destination."""
    tags, lines, notes = _read(text, path)
    if "NUMBER OF LINKS" in tags:
        raise InputError(f"{path}: this is a network, where a trip table was expected")
    origin, entries, origins = None, [], []
    for number, line in lines:
        if line[0] in "Oo" and (start := ORIGIN.match(line)):
            origin, line = as_id(start[1]), line[start.end() :]
        if origin is None or not TRIPS.fullmatch(line):
            expected = "destination : trips;" if origin is not None else "Origin N"
            raise InputError(f"{path}, row {number}: expected '{expected}' but found '{line[:60]}'")
        entries.append(line)
        origins.append(origin)
    counts = [line.count(":") for line in entries]
    fields = " ".join(["", *entries]).replace(":", " ").replace(";", " ")
    destination, demand = _pairs(fields, sum(counts))
    columns = {
        "origin": pd.Index(origins).repeat(counts),
        "destination": destination,
        "demand": demand,
    }
    numbers = np.repeat([number for number, _ in lines], counts)
    table = Table(pd.DataFrame(columns).set_axis(numbers), path, tags, notes=notes)
    _check_end(path, [each for each in lines if ":" in each[1]])
    _check_total(table, tags.get("TOTAL OD FLOW"))
    return table


def _pairs(fields: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As numbers, which is quicker, if that loses nothing. Otherwise as text."""
    data = fields.encode()
    plain = count and not data.translate(None, b"0123456789.eE+- \t")
    if plain and not has_padded_ids(data, b" \t"):
        with suppress(ValueError):
            ids, trips = np.loadtxt([fields]).reshape(count, 2).T
            if (np.abs(ids) < 2**53).all() and (ids == np.round(ids)).all():
                return ids.astype(np.int64), trips
    ids, trips = np.array(fields.split(), dtype=object).reshape(count, 2).T
    return ids, trips


READERS = {"links": read_links, "nodes": read_nodes, "trips": read_trips}


def _check_end(path: str, lines: Lines) -> None:
    if (
        len(lines) > 1
        and not lines[-1][1].endswith(";")
        and all(line.endswith(";") for _, line in lines[:-1])
    ):
        raise InputError(
            f"{path}, row {lines[-1][0]}: only this row lacks its ';'; is the file cut short?"
        )


def _check_total(table: Table, stated: float | None) -> None:
    total = parse(table.frame["demand"].to_numpy(), ".").sum()
    if stated is None or not abs(total - stated) > min(0.5, TOTAL_TOLERANCE * stated):
        return
    cause = f"{table.source}: the trips sum to {total:,.2f} but <TOTAL OD FLOW> says {stated:,.2f}"
    if abs(total - stated) > TOTAL_TOLERANCE * stated:
        raise InputError(f"{cause}; the file is cut short, or the tag needs updating")
    table.notes.append(f"warning: {cause}")


def _read(text: str, path: str) -> tuple[dict[str, float], Lines, list[str]]:
    """The numeric metadata tags, the numbered lines of data without comments, and notes."""
    tags: dict[str, float] = {}
    lines, notes = [], []
    for number, raw in enumerate(text.split("\n"), start=1):
        line = raw.partition("~")[0].strip()
        tag = line[:1] == "<" and TAG.match(line)
        if not tag:
            if line.strip("; \t"):
                lines.append((number, line))
            continue
        name = " ".join(tag[1].replace("_", " ").upper().split()).replace("THROUGH", "THRU")
        try:
            value = float(tag[2])
        except ValueError:
            value = math.nan
        if name in NUMERIC_TAGS:
            if not 0 <= value < math.inf:
                raise InputError(f"{path}, row {number}: <{name}> needs a number, not '{tag[2]}'")
            tags[name] = value
        elif math.isfinite(value) and name != "NUMBER OF NODES":
            notes.append(f"warning: {path}, row {number}: the tag <{name}> is not used")
    return tags, lines, notes


def _fields(text: str, path: str, lines: Lines, role: str) -> Table:
    """Lines split at white space. All must be equally wide, or a lost field would shift others."""
    above = text.split("\n", lines[0][0] - 1)[:-1] if lines else []
    headers = header_of([line.partition("~")[2] for line in above[-HEAD:]], role)
    if lines and (bare := header_of([lines[0][1]], role)):
        headers, lines = bare, lines[1:]
    elif lines and lines[0][1].lower().startswith("node"):
        lines = lines[1:]
    _check_end(path, lines)
    rows = [line.replace(";", " ").split() for _, line in lines]
    least = min(REQUIRED[role], len(headers) or REQUIRED[role])
    width = max(least, int(pd.Series(map(len, rows)).mode().max())) if rows else least
    odd = [(number, row) for (number, _), row in zip(lines, rows, strict=True) if len(row) != width]
    findings = Findings()
    findings.faults_of_a_kind(
        (f"{path}, row {number}: {len(row)} fields, expected {width}" for number, row in odd),
        len(odd),
    )
    findings.stop_on_faults()
    labels = column_names(headers, width, role, path)
    frame = pd.DataFrame(rows, [number for number, _ in lines], list(labels), dtype=object)
    return Table(frame, path, labels=labels)
