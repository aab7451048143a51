"""Reads the TNTP formats for links, nodes and trips."""

import math
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from pigou.data.errors import Findings, InputError
from pigou.data.tables import Table, as_id
from pigou.readers.files.frames import plain_name
from pigou.readers.files.numbers import has_padded_ids, parse

LINK_COLUMNS = (
    *("from_node", "to_node", "capacity", "length", "free_flow_time", "b", "power"),
    *("speed", "toll", "link_type"),
)
HEADER_WORDS = {
    "init_node": "from_node",
    "tail": "from_node",
    "term_node": "to_node",
    "head": "to_node",
    "fft": "free_flow_time",
    "type": "link_type",
}
REQUIRED_LINK_FIELDS = 7
NUMERIC_TAGS = {
    "NUMBER OF LINKS",
    "FIRST THRU NODE",
    "TOTAL OD FLOW",
    "TOLL FACTOR",
    "DISTANCE FACTOR",
}
TAG = re.compile(r"<([^>]*)>\s*:?\s*([-+.\d]+(?:[eE][-+]?\d+)?(?![,\d]\d)|\S*)")
ORIGIN = re.compile(r"origin\s+([^\s:;]+)", re.IGNORECASE)
TRIPS = re.compile(r"[\s;]*+(?:[^\s:;]++\s*+:\s*+[^\s:;]++[\s;]*+)*+")
# Published totals are rounded, and so are the entries that they sum.
TOTAL_TOLERANCE = 1e-4

Lines = list[tuple[int, str]]


def read_links(text: str, path: str) -> Table:
    """A network file. Link ids count from 1 in file order."""
    tags, lines = _read(text, path)
    if lines and lines[0][1].lower().startswith("origin"):
        raise InputError(f"{path}: this is a trip table, where a network was expected")
    rows = _fields(path, lines, REQUIRED_LINK_FIELDS, _link_columns(text))
    stated = tags.get("NUMBER OF LINKS", len(rows))
    if stated != len(rows):
        raise InputError(
            f"{path}: the header promises {stated:,.0f} links but the file holds {len(rows):,}"
        )
    rows.insert(0, "link_id", np.arange(1, len(rows) + 1))
    return Table(rows, path, tags)


def read_nodes(text: str, path: str) -> Table:
    """A node file, with or without its header line."""
    tags, lines = _read(text, path)
    if lines and lines[0][1].lower().startswith("node"):
        lines = lines[1:]
    return Table(_fields(path, lines, 3, ("node_id", "x", "y")), path, tags)


def read_trips(text: str, path: str) -> Table:
    """A trip table, as one row for each origin and destination."""
    tags, lines = _read(text, path)
    if "NUMBER OF LINKS" in tags:
        raise InputError(f"{path}: this is a network, where a trip table was expected")
    origin, entries, origins = None, [], []
    for number, line in lines:
        if line[0] in "Oo" and (start := ORIGIN.match(line)):
            origin, line = start[1], line[start.end() :]
        if origin is None or not TRIPS.fullmatch(line):
            expected = "destination : trips;" if origin else "Origin N"
            raise InputError(f"{path}, row {number}: expected '{expected}' but found '{line[:60]}'")
        entries.append(line)
        origins.append(origin)
    counts = [line.count(":") for line in entries]
    fields = " ".join(["", *entries]).replace(":", " ").replace(";", " ")
    destination, demand = _pairs(fields, sum(counts))
    columns = {
        "origin": pd.Index([as_id(each) for each in origins]).repeat(counts),
        "destination": destination,
        "demand": demand,
    }
    numbers = np.repeat([number for number, _ in lines], counts)
    table = Table(pd.DataFrame(columns).set_axis(numbers), path, tags)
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


def _link_columns(text: str) -> tuple[str, ...]:
    """The usual order, unless a header names the same columns in another."""
    for line in re.findall(r"^\s*~(.*)$", text[:20_000], re.MULTILINE):
        words = [plain_name(word) for word in line.replace(";", " ").split()]
        names = tuple(HEADER_WORDS.get(word, word) for word in words)
        if (
            sorted(names) == sorted(LINK_COLUMNS[: len(names)])
            and len(names) >= REQUIRED_LINK_FIELDS
        ):
            return names + LINK_COLUMNS[len(names) :]
    return LINK_COLUMNS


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


def _read(text: str, path: str) -> tuple[dict[str, float], Lines]:
    """The numeric metadata tags, and the numbered lines of data without comments."""
    tags: dict[str, float] = {}
    lines = []
    for number, raw in enumerate(text.split("\n"), start=1):
        line = raw.partition("~")[0].strip()
        tag = TAG.match(line)
        if not tag:
            if line.strip("; \t"):
                lines.append((number, line))
        elif (name := tag[1].strip().upper()) in NUMERIC_TAGS:
            try:
                tags[name] = float(tag[2])
            except ValueError:
                tags[name] = math.nan
            if not 0 <= tags[name] < math.inf:
                raise InputError(f"{path}, row {number}: <{name}> needs a number, not '{tag[2]}'")
    return tags, lines


def _fields(path: str, lines: Lines, least: int, names: tuple[str, ...]) -> pd.DataFrame:
    """Lines split at white space. All must be equally wide, or a lost field would shift others."""
    _check_end(path, lines)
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
