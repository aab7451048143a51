"""Tables that remember where they came from, so that a fault can name its file and row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0*|,0{1,2})?")
# As R and spreadsheets write 100000. Without the sign, as in 12E3, it is taken for a name.
SCIENTIFIC = re.compile(r"-?[1-9]([.,][0-9]{1,20})?[eE]\+(0?[0-9]|1[0-7])")
# What a writer puts before text that a spreadsheet would take for a formula.
GUARDED = re.compile(r"'(?='*[=+\-@])")


class Stamp(NamedTuple):
    """Tells whether a file has changed since it was read."""

    name: str  # as the scenario gives it
    path: Path
    modified: int
    digest: bytes


@dataclass(frozen=True, eq=False)
class Table:
    """Raw cells. The frame's index holds the row numbers that the user would look for."""

    frame: pd.DataFrame
    source: str
    metadata: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, Any] = field(default_factory=dict)  # the columns' headers as written
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    repeated: frozenset[str] = frozenset()  # columns whose header is also that of a different one
    stamp: Stamp | None = None

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def noting(self, decimal: str) -> "Table":
        return replace(self, decimal=decimal)

    def renamed(self, sources: Mapping[str, str]) -> "Table":
        """With each of these names given to a column, in place of any that had it."""
        cells = {name: self.frame[old].array for name, old in sources.items()}
        frame = self.frame.drop(columns=list(set(sources.values()))).assign(**cells)
        labels = {name: self.label(old) for name, old in sources.items()}
        repeated = self.repeated - set(sources)
        repeated |= {name for name, old in sources.items() if old in self.repeated}
        return replace(self, frame=frame, labels=self.labels | labels, repeated=repeated)

    def without(self, *names: str) -> "Table":
        return replace(self, frame=self.frame.drop(columns=list(names)))

    def having(self, **columns: Any) -> "Table":
        return replace(self, frame=self.frame.assign(**columns))


def as_id(cell: Any) -> int | str:
    """An id as an integer if it is a plainly written whole number, otherwise as its text."""
    text = str(cell).strip()
    if whole := WHOLE_NUMBER.fullmatch(text):
        return int(whole[1])
    if SCIENTIFIC.fullmatch(text) and (value := Decimal(text.replace(",", "."))) == int(value):
        return int(value)
    return text
