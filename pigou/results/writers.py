"""Writes a result to a folder."""

import json
import math
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pigou.data.errors import InputError
from pigou.results.report import report_html

FORMAT_VERSION = 1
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


def check_folder(folder: Path, tables: Iterable[str]) -> None:
    """Refuse to replace files that are not an earlier result, such as a scenario's own links."""
    for each in (folder, *folder.parents):
        if each.exists() and not each.is_dir():
            raise InputError(f"{each}: is a file, so results cannot go into it")
    foreign = _files(tables) - _earlier_files(folder)
    taken = sorted(name for name in foreign if (folder / name).exists())
    if taken:
        raise InputError(
            f"{folder / taken[0]}: exists and is not from an earlier result; choose another folder"
        )


def write_folder(
    folder: Path, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> None:
    """Everything is written aside first, so that a failure leaves an earlier result whole."""
    check_folder(folder, tables)
    stale = _earlier_files(folder) - _files(tables)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as name:
        aside = Path(name)
        for table, frame in tables.items():
            _with_lists_as_json(frame).to_csv(aside / f"{table}.csv", index=False)
        (aside / REPORT).write_text(report_html(summary, tables), encoding="utf-8")
        text = summary_json({**summary, "tables": list(tables)})
        (aside / SUMMARY).write_text(text + "\n", encoding="utf-8")
        for file in _files(tables):
            (aside / file).replace(folder / file)
    for file in stale:
        (folder / file).unlink(missing_ok=True)


def _files(tables: Iterable[str]) -> set[str]:
    return {SUMMARY, REPORT, *(f"{table}.csv" for table in tables)}


def _earlier_files(folder: Path) -> set[str]:
    try:
        earlier = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        names = earlier["tables"] if earlier["format_version"] else []
        return _files(name for name in names if name.isidentifier())
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return set()


def _with_lists_as_json(frame: pd.DataFrame) -> pd.DataFrame:
    listed = [name for name in frame if len(frame) and isinstance(frame[name].iloc[0], tuple)]
    return frame.assign(**{name: frame[name].map(json.dumps) for name in listed})
