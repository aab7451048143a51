"""Reads CSV files, whatever their delimiter, and finds the header in a grid of cells."""

import csv
import io
import re
from collections.abc import Sequence
from itertools import islice
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.errors import Findings, InputError
from pigou.data.tables import GUARDED, Table
from pigou.readers.files.frames import tidy
from pigou.readers.files.numbers import decimal_mark, has_padded_ids, looks_grouped, parse

DELIMITERS = ",;\t|"
# The header must be among so many first rows.
HEAD = 60
LARGE, SAMPLE = 100_000, 50_000
TOTALS = ("total", "totals", "grand total", "sum")
# From pandas 3.1 on, this is the only way that it reads them.
OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
EXACT_FLOATS = {"float_precision": "round_trip"} if OLD_PANDAS else {}
csv.field_size_limit(2**30)


def parse_csv(text: str, source: str, decimal: str | None = None) -> Table:
    """Rows count as in a spreadsheet, from 1 at the first line."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, delimiter = text[declared.end() - 1 :], declared[1]
    else:
        delimiter = max(DELIMITERS, key=lambda each: _fit(text[:200_000], each))
    table = _parse(text, source, delimiter, decimal)
    if decimal is None and table.decimal == ".":
        rows = [line.split(delimiter) for line in text[:SAMPLE].split("\n")[1:-1]]
        columns = zip(*(row for row in rows if len(row) == table.frame.shape[1]), strict=True)
        for name, cells in zip(table.frame.columns, columns, strict=False):
            if looks_grouped([each.strip() for each in cells]):
                table.notes.append(
                    f"warning: {source}: points in column '{table.label(name)}' are taken as "
                    "decimal marks; if they separate thousands, set 'decimal' to a comma"
                )
    return table


def _parse(text: str, source: str, delimiter: str, decimal: str | None) -> Table:
    if len(text) > LARGE and decimal != "," and (table := _plain_numbers(text, source, delimiter)):
        return table
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: not a CSV table ({error})") from None
    if text.count('"') % 2 and rows[-1] and "\n" in rows[-1][-1]:
        raise InputError(f"{source}, row {len(rows)}: a quotation mark is never closed")
    table = from_grid(rows, source, complete=True)
    if re.search(r"'[=+\-@]", text):
        table.frame[:] = table.frame.map(lambda cell: cell[bool(GUARDED.match(cell)) :])
    plain = "," not in text or (delimiter == "," and '"' not in text)
    return table.noting(decimal=decimal or ("." if plain else decimal_mark(table.frame)))


def _plain_numbers(text: str, source: str, delimiter: str) -> Table | None:
    """A quick way through a large table that holds nothing but a header and plain numbers."""
    header, _, body = text.partition("\n")
    names, data = header.split(delimiter), f"\n{body.rstrip()}".encode()
    odd = data.translate(None, f"0123456789.eE-\n{delimiter}".encode())
    if odd or '"' in header or len(names) < 2 or has_padded_ids(data, f"\n{delimiter}".encode()):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(data[1:]),
            sep=delimiter,
            header=None,
            skip_blank_lines=False,
            **EXACT_FLOATS,
            low_memory=False,
        )
    except ValueError:
        return None
    numeric = all(kind.kind in "if" for kind in frame.dtypes)
    if not numeric or frame.shape[1] != len(names) or frame.isna().any(axis=None):
        return None
    return tidy(frame.set_axis(names, axis="columns").set_axis(frame.index + 2), source)


def _fit(text: str, delimiter: str) -> tuple[int, int]:
    """How many rows agree with a header in width, and that width."""
    try:
        rows = list(islice(csv.reader(io.StringIO(text), delimiter=delimiter), HEAD))
    except csv.Error:
        return 0, 0
    widths = [len(row) for row in rows if len(row) > 1]
    usual = max(widths, key=lambda width: (widths.count(width), width), default=0)
    # A comma is more often inside a cell than the others are.
    return 2 * widths.count(usual) - (delimiter == ","), usual


def from_grid(rows: Sequence[Sequence[Any]], source: str, complete: bool = False) -> Table:
    """The table below any title rows. With `complete`, each row must be as wide as the header."""

    def filled(row: Sequence[Any]) -> int:
        return sum(bool(str(cell).strip()) for cell in row)

    # Excel puts "Column Labels" in the row above a pivot table's header.
    head = [
        (at, row)
        for at, row in enumerate(rows[:HEAD])
        if filled(row) > 1 and "Column Labels" not in row
    ]
    if not head:
        cause = "has no header with two or more columns" if any(map(filled, rows)) else "is empty"
        raise InputError(f"{source}: the file {cause}")
    usual = median(filled(row) for _, row in head)
    # A matrix leaves its corner empty.
    top, header = next(
        (at, row) for at, row in head if filled(row) + (not str(row[0]).strip()) >= usual
    )
    width = max(at for at, cell in enumerate(header) if str(cell).strip()) + 1
    body, first = rows[top + 1 :], top + 2
    sizes = np.fromiter(map(len, body), int, len(body))
    odd = [
        at
        for at in np.flatnonzero(sizes != width).tolist()
        if filled(body[at][width:]) or (complete and sizes[at] < width and filled(body[at]))
    ]
    findings = Findings()
    findings.faults_of_a_kind(
        (
            f"{source}, row {first + at}: {sizes[at]} fields, but the header in row {top + 1} has "
            f"{width}" + ("; is the file cut short?" if sizes[at] < width else "")
            for at in odd
        ),
        len(odd),
    )
    findings.stop_on_faults()
    if (sizes != width).any():
        body = [[*row[:width], *[""] * (width - len(row))] for row in body]
    cells = np.array(body, dtype=object).reshape(len(body), width)
    kept = np.array([bool(str(cell).strip()) for cell in cells[:, 0]], dtype=bool)
    kept[~kept] = [filled(row) > 0 for row in cells[~kept]]
    frame = pd.DataFrame(
        cells[kept], first + np.flatnonzero(kept), list(header[:width]), dtype=object
    )
    table = tidy(frame, source)
    if any(map(filled, rows[:top])):
        table.notes.append(f"{source}: the header is taken to be row {top + 1}")
    return table


def refuse_totals(table: Table) -> None:
    """A spreadsheet's row of totals would pass for one more link or group."""
    frame = table.frame
    if len(frame) < 3 or frame.empty:
        return
    last, sums = frame.iloc[-1], 0
    for name in frame:
        (own,), before = (
            parse(last[[name]].to_numpy(), "."),
            parse(frame[name].to_numpy()[-3:-1], "."),
        )
        if own > before.max() > 0:
            sums += bool(np.isclose(own, parse(frame[name].to_numpy()[:-1], ".").sum(), 1e-9, 0))
    if sums >= max(4, 0.7 * frame.shape[1]) or str(last.iloc[0]).strip().lower() in TOTALS:
        raise InputError(f"{table.source}, row {frame.index[-1]}: is a row of totals; remove it")
