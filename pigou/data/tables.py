"""Tables that remember where they came from, so that a fault can name its file and row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0*|,0{1,2})?")
# What a writer puts before text that a spreadsheet would take for a formula.
GUARDED = re.compile(r"'(?='*[=+\-@])")


@dataclass(frozen=True, eq=False)
class Table:
    """Raw cells. The frame's index holds the row numbers that the user would look for."""

    frame: pd.DataFrame
    source: str
    metadata: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, Any] = field(default_factory=dict)  # the columns' headers as written
    decimal: str = "."
    notes: list[str] = field(default_factory=list)

    def noting(self, decimal: str) -> "Table":
        return replace(self, decimal=decimal)

    def renamed(self, sources: Mapping[str, str]) -> "Table":
        """With each of these names given to a column, in place of any that had it."""
        cells = {name: self.frame[old].to_numpy() for name, old in sources.items()}
        frame = self.frame.drop(columns=list(set(sources.values()))).assign(**cells)
        labels = {name: self.labels.get(old, old) for name, old in sources.items()}
        return replace(self, frame=frame, labels=self.labels | labels)

    def having(self, **columns: Any) -> "Table":
        return replace(self, frame=self.frame.assign(**columns))


def as_id(cell: Any) -> int | str:
    """An id as an integer if it is a plainly written whole number, otherwise as its text."""
    text = str(cell).strip()
    whole = WHOLE_NUMBER.fullmatch(text)
    return int(whole[1]) if whole else text
