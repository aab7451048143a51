"""Tables as a workbook, within what a spreadsheet's cells can hold."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pigou.data.errors import require
from pigou.results.output.status import Tell, silent
from pigou.results.output.writers import with_lists_as_json, with_long_ids_as_text

ROWS, CHARACTERS = 2**20 - 1, 2**15 - 1
# What XML cannot hold, and text that would be taken for the format's escape of it.
UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path, tell: Tell = silent) -> None:
    """A table that is too long for a sheet goes on in `NAME 2`, `NAME 3` and so on."""
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, float) and math.isinf(value):
            value = str(value)
        if not isinstance(value, str):
            return value
        text = UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
        own = openpyxl.cell.WriteOnlyCell(
            sheet, text if len(text) <= CHARACTERS else "(too long: see the CSV file)"
        )
        own.data_type = "s"  # never a formula
        return own

    for name, frame in tables.items():
        frame = with_long_ids_as_text(with_lists_as_json(frame))
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        for part, first in enumerate(range(0, len(rows) or 1, ROWS), start=1):
            sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
            for at, row in enumerate((list(frame.columns), *rows[first : first + ROWS])):
                if not at % 1000:
                    tell(f"{path.name}, {name}, row {first + at:,} of {len(rows):,}")
                sheet.append([cell(sheet, value) for value in row])
    book.save(path)
