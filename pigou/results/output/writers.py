"""Summaries as JSON, and tables as CSV."""

import csv
import json
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pigou.results.output.status import Tell, silent

FORMAT_VERSION = 1
FORMULA = re.compile(r"'*[=+\-@]")
# Spreadsheets keep 15 digits of a number, and JavaScript hardly more.
EXACT = 10**15
ROWS_AT_ONCE = 20_000
REPORT = "report.html"
# The tables that every result of a kind has.
TABLES = {
    "network": ("links", "class_links", "od", "paths", "totals", "tolls", "history"),
    "corridor": ("groups", "flows", "arrivals", "curves", "roads", "history"),
    "bottleneck": ("groups", "timetable", "curves", "history"),
}


def summary_json(summary: Mapping[str, Any]) -> str:
    """Strict JSON, in which a figure that is not finite is null."""

    def finite(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: finite(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [finite(each) for each in value]
        value = value.item() if isinstance(value, np.generic) else value
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps({"format_version": FORMAT_VERSION, **finite(summary)}, indent=2)


def text_file(text: str) -> Callable[[Path], Any]:
    return lambda path: path.write_text(text, encoding="utf-8", errors="backslashreplace")


def column_kinds(tables: Mapping[str, pd.DataFrame]) -> dict[str, dict[str, str]]:
    """What a reader needs in order to tell the id 7 from the text '7'."""

    def kind(cells: pd.Series) -> str:
        if _holds_lists(cells):
            return "list"
        plain = {"i": "integer", "f": "float", "b": "boolean"}.get(cells.dtype.kind)
        return plain or ("text" if pd.api.types.infer_dtype(cells) == "string" else "id")

    return {table: {name: kind(frame[name]) for name in frame} for table, frame in tables.items()}


def write_csv(frame: pd.DataFrame, path: Path, tell: Tell = silent) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which our reader drops."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell

    texts = {
        name: [cell for cell in frame[name].unique() if isinstance(cell, str)]
        for name in frame
        if not (pd.api.types.is_numeric_dtype(frame[name]) or _holds_lists(frame[name]))
    }
    risky = [name for name, cells in texts.items() if any(map(FORMULA.match, cells))]
    frame = frame.assign(**{name: frame[name].map(guarded) for name in risky})
    # Before Python 3.13 a lone carriage return is not quoted, and so ends the row.
    returns = any("\r" in str(cell) for cells in (frame.columns, *texts.values()) for cell in cells)
    quoting = csv.QUOTE_NONNUMERIC if returns else csv.QUOTE_MINIMAL
    frame = frame.rename(columns=guarded)
    with path.open("w", encoding="utf-8", newline="") as file:
        for first in range(0, len(frame) or 1, ROWS_AT_ONCE):
            tell(path.name + f", row {first:,} of {len(frame):,}" * bool(first))
            rows = with_lists_as_json(frame[first : first + ROWS_AT_ONCE])
            rows.to_csv(file, header=not first, index=False, quoting=quoting)


def with_long_ids_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """For readers that hold every number as a float, and would merge long ids."""
    long = [
        name
        for name in frame
        if frame[name].dtype.kind in "iO"
        and any(isinstance(cell, int) and abs(cell) >= EXACT for cell in frame[name].tolist())
    ]
    return frame.assign(**{name: frame[name].map(str, na_action="ignore") for name in long})


def with_lists_as_json(frame: pd.DataFrame) -> pd.DataFrame:
    listed = [name for name in frame if _holds_lists(frame[name])]
    return frame.assign(**{name: frame[name].map(json.dumps) for name in listed})


def _holds_lists(cells: pd.Series) -> bool:
    return len(cells) > 0 and isinstance(cells.iloc[0], tuple)
