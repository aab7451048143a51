"""Loads a result that was written to a folder."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.errors import InputError
from pigou.data.tables import GUARDED, as_id
from pigou.results.output.folder import SUMMARY
from pigou.results.output.writers import FORMAT_VERSION
from pigou.results.result import Result

# In a summary, null stands for a figure that is not finite, except under these keys.
MAY_BE_NONE = ("message", "certified", "conflicts", "exists", "scenario", "tolled_links", "unique")


class SavedResult(Result):
    """The summary, tables and plots. Skims and warm starts need the result of a solve."""

    def __init__(
        self,
        kind: str,
        summary: dict[str, Any],
        tables: dict[str, pd.DataFrame],
        settings: dict[str, Any],
    ) -> None:
        self._keep(tables)
        self.settings = settings
        self.kind, self.summary, self.table_names = kind, summary, tuple(tables)


def load_result(folder: str | PathLike[str]) -> Result:
    """A result as `Result.write` or `--out` left it."""
    path = Path(folder) / SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        if (version := summary.pop("format_version")) != FORMAT_VERSION:
            raise InputError(f"{path}: format version {version} needs a later release of pigou")
        kind, layout, _ = (summary.pop(key) for key in ("kind", "tables", "files"))
        tables = {}
        for name, columns in layout.items():
            path = Path(folder) / f"{name}.csv"
            tables[name] = _read_table(path, columns)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or repr(error)
        raise InputError(f"{path}: not part of a whole result ({cause})") from None
    settings = summary.pop("settings", {})
    return SavedResult(kind, _with_nan(summary), tables, settings)


def _read_table(path: Path, kinds: dict[str, str]) -> pd.DataFrame:
    def text(cell: str) -> str:
        return cell[bool(GUARDED.match(cell)) :]

    cells = pd.read_csv(path, dtype=object, na_filter=False, skip_blank_lines=False).rename(
        columns=text
    )
    readers: dict[str, Any] = {
        "integer": lambda column: column.astype(np.int64),
        "float": lambda column: column.mask(column == "", "nan").astype(float),
        "boolean": lambda column: column == "True",
        "text": lambda column: column.map(text),
        "id": lambda column: column.map(text).map(as_id),
        "list": lambda column: column.map(json.loads).map(tuple),
    }
    return pd.DataFrame({name: readers[kind](cells[name]) for name, kind in kinds.items()})


def _with_nan(summary: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _with_nan(value)
        if isinstance(value, dict)
        else np.nan
        if value is None and key not in MAY_BE_NONE
        else value
        for key, value in summary.items()
    }
