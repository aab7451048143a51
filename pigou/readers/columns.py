"""Typed columns from raw cells, with a fault for each bad row."""

from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.errors import Findings, suggestion
from pigou.data.tables import Table
from pigou.readers.files import numbers
from pigou.readers.files.ids import as_ids, first_rounded

TRUE, FALSE = ("true", "t", "yes", "y", "1"), ("false", "f", "no", "n", "0")
# Joins the headers of the two directions' columns, where those have become one.
BOTH = " / "


class Columns:
    """Reads typed columns from a table. Bad cells go to `findings`, and reading carries on."""

    def __init__(self, table: Table, findings: Findings) -> None:
        self.table = table
        self.findings = findings
        for note in table.notes:
            findings.note(note)

    def __len__(self) -> int:
        return len(self.table.frame)

    def __contains__(self, name: str) -> bool:
        return name in self.table.frame.columns

    @property
    def headers(self) -> list[str]:
        return list(self.table.frame.columns)

    def changed(self, table: Table) -> "Columns":
        return Columns(table, self.findings)

    def warn(self, name: str, cause: str) -> None:
        label = self.table.label(name)
        self.findings.note(f"warning: {self.table.source}: column '{label}' {cause}")

    def cells(self, name: str) -> pd.Series:
        """A column, which from now on counts as used."""
        label, source = self.table.label(name), self.table.source
        if name in self.table.repeated:
            self.findings.fault(f"{source}: column '{label}' appears twice")
        known = self.findings.columns.get(source, {})
        known.update({each: True for each in (label, *label.split(BOTH)) if each in known})
        return self.table.frame[name]

    def is_used(self, name: str) -> bool:
        known = self.findings.columns.get(self.table.source, {})
        return known.get(self.table.label(name).split(BOTH)[0], True)

    def require(self, *names: str, hint: str = "") -> bool:
        """Whether all these columns exist; each one that does not is a fault."""
        found = ", ".join(map(self.table.label, self.headers[:30]))
        for name in names:
            if name not in self:
                self.findings.fault(f"{self.table.source}: no column '{name}' among: {found}{hint}")
        return all(name in self for name in names)

    def allow_only(self, *names: str) -> None:
        """Refuse other columns, where a misspelt optional one would pass unseen.

        A file may have remarks and the like, which only draw a warning.
        """
        for name in self.table.frame.columns.difference(names):
            hint = suggestion(name, names)
            if "role" in self.table.metadata and "did you mean" not in hint:
                self.findings.note(f"warning: {self.table.source}: column '{name}' is not used")
            else:
                self.findings.fault(f"{self.table.source}: unknown column '{name}'{hint}")

    def reject(self, bad: Mask, name: str, cause: str | Callable[[Any], str]) -> None:
        """Record a fault for each bad row. `{}` in the cause stands for the cell."""
        frame = self.table.frame
        label = self.table.label(name)
        describe = cause.format if isinstance(cause, str) else cause
        messages = (
            f"{self.table.source}, row {frame.index[row]}, column '{label}': "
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
        if any((np.diff(key) > 0).all() for key in keys):  # as in most large tables
            return
        frame = pd.DataFrame(dict(enumerate(keys)))
        repeated = frame.duplicated() & (frame >= 0).all(axis="columns")
        self.reject(repeated.to_numpy(), name, f"repeats the {what} of an earlier row")

    def _not_a_number(self, cell: Any) -> str:
        if numbers.is_ambiguous(cell, self.table.decimal):
            return f"'{cell}' could have a decimal mark or a thousands separator; set 'decimal'"
        return f"'{cell}' is not a finite number"

    def blank(self, name: str) -> Mask:
        if name not in self:
            return np.ones(len(self), dtype=bool)
        cells = self.table.frame[name]
        if pd.api.types.is_numeric_dtype(cells):
            return cells.isna().to_numpy(dtype=bool, copy=True)
        return self.texts(name) == ""

    def texts(self, name: str) -> np.ndarray:
        """The cells in lower case, with whole numbers plainly written, and "" for empty ones."""
        codes, distinct = _factorized(self.table.frame[name])
        words = [str(each).strip().lower() for each in distinct.tolist()]
        words = ["" if each in numbers.EMPTY else each.removesuffix(".0") for each in words]
        return np.array([*words, ""], dtype=object)[codes]

    def is_among(self, name: str, words: Collection[str]) -> bool:
        """Whether the column has such words, and nothing else."""
        return self.is_filled(name) and set(self.texts(name)) <= {"", *words}

    def is_filled(self, name: str) -> bool:
        """Whether there is such a column, with anything in it."""
        return name in self and not all(each.blank(name).all() for each in self._sampled(name))

    def _sampled(self, name: str) -> tuple["Columns", "Columns"]:
        """The first rows and then all, since the first mostly settle a question."""
        return self.changed(replace(self.table, frame=self.table.frame[[name]].iloc[:20])), self

    def flags(self, name: str, default: bool) -> Mask:
        return np.isin(self.words(name, TRUE + FALSE, str(default).lower()), TRUE)

    def ids(self, name: str) -> pd.Index:
        codes, distinct = _factorized(self.cells(name))
        known = as_ids(distinct)
        if cell := first_rounded(distinct, known):
            self.warn(name, f"holds the id {cell}, which may have lost its last digits")
        # A missing cell has code -1, and so takes the last entry.
        values = pd.Index(known + ([""] if (codes < 0).any() else [])).take(codes)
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
        self.cells(name)
        words = self.texts(name)
        words = np.where(words == "", default, words).astype(str)
        self.reject(
            ~np.isin(words, list(known)),
            name,
            lambda cell: f"'{cell}' is unknown{suggestion(cell, known)}",
        )
        return words

    def numeric(self, name: str) -> Floats | None:
        """The column, if it holds numbers and perhaps empty cells, but nothing else."""
        for part in self._sampled(name):
            values, blank = part._parsed(name)
            if not np.isfinite(values[~blank]).all():
                return None
        return None if blank.all() else values

    def _parsed(self, name: str, hours_per_unit: float | None = None) -> tuple[Floats, Mask]:
        """The numbers, and which cells are empty."""
        cells = self.table.frame[name].to_numpy()
        if (values := numbers.plain(cells, self.table.decimal)) is not None:
            return values, np.isnan(values)
        values, blank = np.full(len(self), np.nan), self.blank(name)
        values[~blank] = numbers.parse(cells[~blank], self.table.decimal)
        for row in np.flatnonzero(~blank & np.isnan(values)) if hours_per_unit else ():
            if isinstance(cells[row], timedelta | np.timedelta64):
                values[row] = cells[row] / pd.Timedelta(hours=1) / hours_per_unit
        return values, blank

    def numbers(
        self,
        name: str,
        default: float | None = None,
        *,
        needed: Mask | None = None,
        signed: bool = False,
        always_note: bool = False,
        hours_per_unit: float | None = None,
        hint: str = "",
    ) -> Floats:
        """Finite numbers, non-negative unless `signed`. Bad cells read as NaN.

        An empty cell in a `needed` row takes the default, with a note, or is a fault if there is
        no default. In other rows it reads as NaN. With `hours_per_unit`, durations will do.
        """
        needed = np.ones(len(self), dtype=bool) if needed is None else needed
        values, blank = np.full(len(self), np.nan), np.ones(len(self), dtype=bool)
        if name in self:
            self.cells(name)
            values, blank = self._parsed(name, hours_per_unit)
            self.reject(~blank & ~np.isfinite(values), name, self._not_a_number)
            values[np.isinf(values)] = np.nan
            if not signed:
                self.reject(values < 0, name, "{} is negative")
                values[values < 0] = np.nan
        missing = blank & needed
        if default is not None:
            values[missing] = default
            if (
                missing.any()
                and np.isfinite(default)
                and (default != 0 or name in self or always_note)
            ):
                self.findings.note(
                    f"{self.table.source}: '{name}' is taken as {default:g} "
                    f"in {missing.sum():,} of {len(self):,} rows"
                )
        elif missing.any() and self.require(name, hint=hint):
            self.reject(missing, name, lambda _: f"the value is missing{hint}")
        return values


def _factorized(cells: pd.Series) -> tuple[Ints, pd.Index]:
    try:
        return pd.factorize(cells)
    except TypeError:  # a list where a word belongs
        return pd.factorize(cells.astype(str).where(cells.notna()))
