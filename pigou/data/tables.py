"""Tables that remember where they came from, so that a fault can name its file and row."""

import io
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.errors import Findings, InputError, suggestion

WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0*)?")


@dataclass(frozen=True, eq=False)
class Table:
    """Raw cells. The frame's index holds the row numbers that the user would look for."""

    frame: pd.DataFrame
    source: str
    metadata: dict[str, Any] = field(default_factory=dict)


def read_text(path: Path) -> str:
    """The whole of a text file."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except UnicodeDecodeError as error:
        row = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, row {row}: not UTF-8 text; save the file as UTF-8") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_csv(path: Path) -> Table:
    """A comma-separated file with a header row. Rows count from 1 at the header."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        cells = pd.read_csv(
            io.StringIO(text), header=None, dtype=object, na_filter=False, skip_blank_lines=False
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(f"{path}: not a CSV table with its header first ({error})") from None
    cells.index += 1
    rows = cells.iloc[1:].set_axis(list(cells.iloc[0]), axis="columns")
    return _tidy(rows[(rows != "").any(axis="columns")], str(path))


def from_frame(frame: pd.DataFrame, source: str) -> Table:
    """A copy of a DataFrame. Rows count from 1, and a named index becomes a column."""
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    rows = frame.reset_index(drop=not named).copy()
    rows.index += 1
    return _tidy(rows, source)


def _tidy(rows: pd.DataFrame, source: str) -> Table:
    names = pd.Index([re.sub(r"\s+", "_", str(name).strip().lower()) for name in rows.columns])
    repeated = names[names.duplicated() & (names != "")]
    if len(repeated):
        raise InputError(f"{source}: column '{repeated[0]}' appears twice")
    return Table(rows.set_axis(names, axis="columns").loc[:, names != ""], source)


def as_id(cell: Any) -> int | str:
    """An id as an integer if it is a plainly written whole number, otherwise as its text."""
    text = str(cell).strip()
    whole = WHOLE_NUMBER.fullmatch(text)
    return int(whole[1]) if whole else text


class Columns:
    """Reads typed columns from a table. Bad cells go to `findings`, and reading carries on."""

    def __init__(self, table: Table, findings: Findings) -> None:
        self.table = table
        self.findings = findings

    def __len__(self) -> int:
        return len(self.table.frame)

    def __contains__(self, name: str) -> bool:
        return name in self.table.frame.columns

    def require(self, *names: str) -> bool:
        """Whether all these columns exist; each one that does not is a fault."""
        found = ", ".join(self.table.frame.columns)
        for name in names:
            if name not in self:
                self.findings.fault(f"{self.table.source}: no column '{name}' among: {found}")
        return all(name in self for name in names)

    def allow_only(self, *names: str) -> None:
        """Refuse other columns, where a misspelt optional one would pass unseen."""
        for name in self.table.frame.columns.difference(names):
            self.findings.fault(
                f"{self.table.source}: unknown column '{name}'{suggestion(name, names)}"
            )

    def reject(self, bad: Mask, name: str, cause: str | Callable[[Any], str]) -> None:
        """Record a fault for each bad row. `{}` in the cause stands for the cell."""
        frame = self.table.frame
        describe = cause.format if isinstance(cause, str) else cause
        messages = (
            f"{self.table.source}, row {frame.index[row]}, column '{name}': "
            + describe(frame[name].iloc[row] if name in self else "")
            for row in np.flatnonzero(bad)
        )
        self.findings.faults_of_a_kind(messages, int(np.sum(bad)))

    def reject_named(self, bad: Mask, name: str, causes: list[str]) -> None:
        """`reject`, with a cause for each row."""
        waiting = (causes[row] for row in np.flatnonzero(bad))
        self.reject(bad, name, lambda _: next(waiting))

    def reject_repeats(self, name: str, what: str, *keys: Ints) -> None:
        """Refuse rows whose keys, leaving unknown ones aside, appeared in an earlier row."""
        frame = pd.DataFrame(dict(enumerate(keys)))
        repeated = frame.duplicated() & (frame >= 0).all(axis="columns")
        self.reject(repeated.to_numpy(), name, f"repeats the {what} of an earlier row")

    def blank(self, name: str) -> Mask:
        if name not in self:
            return np.ones(len(self), dtype=bool)
        cells = self.table.frame[name]
        return (cells.isna() | (cells == "")).to_numpy(dtype=bool)

    def ids(self, name: str) -> pd.Index:
        codes, distinct = pd.factorize(self.table.frame[name].astype(object))
        # A missing cell has code -1, and so takes the last entry.
        known = [as_id(cell) for cell in distinct] + ([""] if (codes < 0).any() else [])
        values = pd.Index(known).take(codes)
        self.reject(np.asarray(values == ""), name, "the value is missing")
        return values

    def names(self, what: str) -> list[str]:
        """The column `name` as distinct texts; row numbers if there is none."""
        if "name" not in self:
            return [str(number) for number in range(1, len(self) + 1)]
        names = self.ids("name").astype(str)
        self.reject(names.duplicated(), "name", f"'{{}}' is the name of an earlier {what}")
        return names.tolist()

    def positive(self, name: str, default: float | None = None, **more: Any) -> Floats:
        values = self.numbers(name, default, **more)
        self.reject(values == 0, name, "must be above 0")
        return values

    def positions(self, name: str, known: pd.Index, what: str) -> Ints:
        """Where each id of the column stands in `known`; -1 and a fault if it does not."""
        ids = self.ids(name)
        found = known.get_indexer(ids)
        self.reject((found < 0) & np.asarray(ids != ""), name, f"'{{}}' is not {what}")
        return found

    def words(self, name: str, known: Collection[str], default: str) -> np.ndarray:
        if name not in self:
            return np.full(len(self), default)
        words = self.table.frame[name].astype(str).str.strip().str.lower().to_numpy(dtype=str)
        words = np.where(self.blank(name), default, words)
        self.reject(
            ~np.isin(words, list(known)),
            name,
            lambda cell: f"'{cell}' is unknown{suggestion(cell, known)}",
        )
        return words

    def numbers(
        self,
        name: str,
        default: float | None = None,
        *,
        needed: Mask | None = None,
        signed: bool = False,
    ) -> Floats:
        """Finite numbers, non-negative unless `signed`. Bad cells read as NaN.

        An empty cell in a `needed` row takes the default, with a note, or is a fault if there is
        no default. In other rows it reads as NaN.
        """
        needed = np.ones(len(self), dtype=bool) if needed is None else needed
        blank = self.blank(name)
        values = np.full(len(self), np.nan)
        if name in self:
            values[~blank] = _floats(self.table.frame[name].to_numpy()[~blank])
            self.reject(~blank & ~np.isfinite(values), name, "'{}' is not a finite number")
            values[np.isinf(values)] = np.nan
            if not signed:
                self.reject(values < 0, name, "{} is negative")
                values[values < 0] = np.nan
        missing = blank & needed
        if default is not None:
            values[missing] = default
            if missing.any() and np.isfinite(default) and (default != 0 or name in self):
                self.findings.note(
                    f"{self.table.source}: '{name}' is taken as {default:g} "
                    f"in {missing.sum():,} of {len(self):,} rows"
                )
        elif missing.any() and self.require(name):
            self.reject(missing, name, "the value is missing")
        return values


def _floats(cells: np.ndarray) -> Floats:
    # Not pandas.to_numeric, which can lose the last digit.
    try:
        return cells.astype(float)
    except (TypeError, ValueError):
        return np.array([_float_or_nan(cell) for cell in cells])


def _float_or_nan(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan
