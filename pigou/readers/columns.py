"""Typed columns from raw cells, with a fault for each bad row."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.errors import Findings, suggestion
from pigou.data.tables import Table, as_id
from pigou.readers.files import numbers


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

    def require(self, *names: str) -> bool:
        """Whether all these columns exist; each one that does not is a fault."""
        found = ", ".join(
            self.table.labels.get(each, each) for each in self.table.frame.columns[:30]
        )
        for name in names:
            if name not in self:
                self.findings.fault(f"{self.table.source}: no column '{name}' among: {found}")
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
        label = self.table.labels.get(name, name)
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
        blank = cells.isna().to_numpy(dtype=bool, copy=True)
        if not pd.api.types.is_numeric_dtype(cells):
            blank[
                [
                    at
                    for at, cell in enumerate(cells.tolist())
                    if isinstance(cell, str) and not cell.strip()
                ]
            ] = True
        return blank

    def ids(self, name: str) -> pd.Index:
        cells = self.table.frame[name]
        try:
            codes, distinct = pd.factorize(cells)
        except TypeError:  # a list where an id belongs
            codes, distinct = pd.factorize(cells.astype(str))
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
        codes, distinct = pd.factorize(self.table.frame[name].astype(str))
        words = np.array([*(str(as_id(each)).lower() for each in distinct), default])[codes]
        words = np.where(self.blank(name), default, words)
        self.reject(
            ~np.isin(words, list(known)),
            name,
            lambda cell: f"'{cell}' is unknown{suggestion(cell, known)}",
        )
        return words

    def numeric(self, name: str) -> Floats | None:
        """The column, if it holds numbers and perhaps empty cells, but nothing else."""
        cells, blank = self.table.frame[name].to_numpy(), self.blank(name)
        if blank.all() or np.isnan(numbers.parse(cells[~blank][:20], self.table.decimal)).any():
            return None
        values = np.full(len(self), np.nan)
        values[~blank] = numbers.parse(cells[~blank], self.table.decimal)
        return values if np.isfinite(values[~blank]).all() else None

    def numbers(
        self,
        name: str,
        default: float | None = None,
        *,
        needed: Mask | None = None,
        signed: bool = False,
        always_note: bool = False,
    ) -> Floats:
        """Finite numbers, non-negative unless `signed`. Bad cells read as NaN.

        An empty cell in a `needed` row takes the default, with a note, or is a fault if there is
        no default. In other rows it reads as NaN.
        """
        needed = np.ones(len(self), dtype=bool) if needed is None else needed
        blank = self.blank(name)
        values = np.full(len(self), np.nan)
        if name in self:
            values[~blank] = numbers.parse(
                self.table.frame[name].to_numpy()[~blank], self.table.decimal
            )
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
        elif missing.any() and self.require(name):
            self.reject(missing, name, "the value is missing")
        return values
