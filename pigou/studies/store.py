"""Where a sweep keeps its finished points and its table."""

import csv
import json
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from platformdirs import user_cache_dir

from pigou.data.errors import InputError
from pigou.results.output.folder import check_unread, check_writable, write_file
from pigou.results.output.report.html import GENERATOR
from pigou.results.output.writers import text_file, write_csv

# The page has a name of its own, since a sweep may share its folder with a result.
TABLE, PAGE, POINTS = "sweep.csv", "sweep.html", "points"


class Store:
    """The folder `out`, or else the user's cache folder, which takes the points alone."""

    def __init__(self, out: Path | None) -> None:
        self.out, self._warned = out, False
        cache = Path(user_cache_dir("pigou", appauthor=False))
        self.points = out / POINTS if out else cache / "sweeps"

    def check(self, inputs: Iterable[Path]) -> None:
        if self.out is None:
            return
        check_writable(self.out)
        check_writable(self.points)
        check_unread([self.out / TABLE], inputs)
        for path in (self.out / TABLE, self.out / PAGE):
            if (path.exists() or path.is_symlink()) and not self._is_ours(path):
                raise InputError(
                    f"{path}: exists and is not from an earlier sweep; choose another folder"
                )

    def _is_ours(self, path: Path) -> bool:
        try:
            with path.open(encoding="utf-8", newline="") as file:
                if path.name == PAGE:
                    return GENERATOR in file.read(1000)
                return self.points.is_dir() and {"status", "resumed"} <= set(next(csv.reader(file)))
        except (OSError, ValueError, StopIteration, csv.Error):
            return False

    def saved_row(self, name: str) -> dict[str, Any] | None:
        try:
            row = json.loads((self.points / f"{name}.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None
        return row if isinstance(row, dict) and "status" in row else None

    def save_row(self, name: str, row: dict[str, Any]) -> None:
        """Saving only serves a later run, so this one goes on without it."""
        try:
            self.points.mkdir(parents=True, exist_ok=True)
            write_file(self.points / f"{name}.json", lambda path: path.write_text(json.dumps(row)))
        except OSError as error:
            if not self._warned:
                self._warned = True
                warnings.warn(
                    f"{self.points}: {error.strerror}; points that are not saved will be solved "
                    "again by the next run",
                    stacklevel=3,
                )

    def save(self, table: pd.DataFrame, page: Callable[[], str]) -> None:
        if self.out is not None:
            self.check(())
            self.points.mkdir(parents=True, exist_ok=True)
            write_file(self.out / TABLE, partial(write_csv, table))
            write_file(self.out / PAGE, text_file(page()))
