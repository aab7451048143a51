"""Writes a result to a folder."""

import json
import math
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pigou.data.errors import InputError, require

FORMAT_VERSION = 1
FORMULA = re.compile(r"'*[=+\-@]")
EXCEL_ROWS = 2**20
SUMMARY, REPORT = "summary.json", "report.html"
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
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps({"format_version": FORMAT_VERSION, **finite(summary)}, indent=2)


def check_folder(folder: Path, files: Iterable[str]) -> None:
    """Refuse to replace files that are not an earlier result, such as a scenario's own links."""
    for each in (folder, *folder.parents):
        if each.exists() and not each.is_dir():
            raise InputError(f"{each}: is a file, so results cannot go into it")
    foreign = {SUMMARY, REPORT, *files} - _earlier_files(folder)
    taken = sorted(name for name in foreign if (folder / name).exists())
    if taken:
        raise InputError(
            f"{folder / taken[0]}: exists and is not from an earlier result; choose another folder"
        )


def write_folder(folder: Path, writers: Mapping[str, Callable[[Path], Any]]) -> None:
    """Everything is written aside first, so that a failure leaves an earlier result whole."""
    check_folder(folder, writers)
    earlier = [name for name in _earlier_files(folder) if (folder / name).exists()]
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as name:
        new, old = Path(name), Path(name) / "old"
        old.mkdir()
        for file, write in writers.items():
            write(new / file)
        # The summary leaves first and comes last, so a folder that has one is whole.
        moves = [(folder / file, old / file) for file in sorted(earlier, key=SUMMARY.__ne__)]
        moves += [(new / file, folder / file) for file in sorted(writers, key=SUMMARY.__eq__)]
        tried = []
        try:
            for move in moves:
                tried.append(move)
                move[0].replace(move[1])
        except BaseException:
            for source, target in reversed(tried):
                if target.exists() and not source.exists():
                    target.replace(source)
            raise


def column_kinds(tables: Mapping[str, pd.DataFrame]) -> dict[str, dict[str, str]]:
    """What a reader needs in order to tell the id 7 from the text '7'."""

    def kind(cells: pd.Series) -> str:
        if len(cells) and isinstance(cells.iloc[0], tuple):
            return "list"
        plain = {"i": "integer", "f": "float"}.get(cells.dtype.kind)
        return plain or ("text" if pd.api.types.infer_dtype(cells) == "string" else "id")

    return {table: {name: kind(frame[name]) for name in frame} for table, frame in tables.items()}


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which our reader drops."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell

    frame = _with_lists_as_json(frame)
    texts = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    risky = [
        name for name in texts if any(guarded(cell) is not cell for cell in frame[name].unique())
    ]
    frame = frame.assign(**{name: frame[name].map(guarded) for name in risky})
    frame.rename(columns=guarded).to_csv(path, index=False)


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    for name, frame in tables.items():
        if len(frame) >= EXCEL_ROWS:
            raise InputError(
                f"the table '{name}' has more rows than an Excel sheet; use its CSV file"
            )
        sheet = book.create_sheet(name)
        values = _with_lists_as_json(frame).astype(object).where(frame.notna(), None)
        for row in (list(frame.columns), *values.to_numpy().tolist()):
            cells = [openpyxl.cell.WriteOnlyCell(sheet, value) for value in row]
            for cell, value in zip(cells, row, strict=True):
                cell.data_type = "s" if isinstance(value, str) else cell.data_type
            sheet.append(cells)
    book.save(path)


def _earlier_files(folder: Path) -> set[str]:
    try:
        earlier = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        names = earlier["files"] if earlier["format_version"] else []
        return {SUMMARY, *(name for name in names if re.fullmatch(r"\w+\.\w+", name))}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _with_lists_as_json(frame: pd.DataFrame) -> pd.DataFrame:
    listed = [name for name in frame if len(frame) and isinstance(frame[name].iloc[0], tuple)]
    return frame.assign(**{name: frame[name].map(json.dumps) for name in listed})
