"""Numbers with a decimal point or a decimal comma, and with thousands separators."""

import re
from typing import Any

import numpy as np
import pandas as pd

UNKNOWN = "?"
SPACERS = r"[ '\u00a0\u2019\u202f]"


def _pattern(mark: str) -> re.Pattern[str]:
    other = re.escape("," if mark == "." else ".")
    whole = rf"(\d*|[1-9]\d{{0,2}}(({other}|{SPACERS})\d{{3}})+)"
    return re.compile(rf"[-+]?{whole}({re.escape(mark)}\d*)?([eE][-+]?\d+)?")


PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def decimal_mark(frame: pd.DataFrame) -> str:
    """The mark that the cells show; `UNKNOWN` if they show neither, or both."""
    shown = set()
    for name in frame:
        cells = [str(cell).strip() for cell in pd.unique(frame[name].to_numpy()[:20_000])]
        fits = [[mark for mark in ".," if PATTERNS[mark].fullmatch(cell)] for cell in cells]
        # Text columns, where a cell may only look like a number, have no say.
        if all(fits):
            shown |= {marks[0] for marks in fits if len(marks) == 1}
    return shown.pop() if len(shown) == 1 else UNKNOWN


def parse(cells: np.ndarray, mark: str) -> np.ndarray:
    """NaN where a cell is no number, or could be two different ones."""
    # Not pandas.to_numeric, which can lose the last digit.
    if mark == "." and not (cells.dtype == bool or bool in set(map(type, cells[:1000]))):
        try:
            return cells.astype(float)
        except (TypeError, ValueError, OverflowError):
            pass
    return np.array([_one(cell, mark) for cell in cells], dtype=float)


def is_ambiguous(cell: Any, mark: str) -> bool:
    return mark == UNKNOWN and all(np.isfinite(_one(cell, each)) for each in ".,")


def _one(cell: Any, mark: str) -> float:
    if mark == UNKNOWN:
        readings = {value for each in ".," if np.isfinite(value := _one(cell, each))}
        return readings.pop() if len(readings) == 1 else np.nan
    if isinstance(cell, str):
        cell = cell.strip().replace("\u2212", "-")
        if not PATTERNS[mark].fullmatch(cell):
            return np.nan
        cell = re.sub(rf"{SPACERS}|[{',' if mark == '.' else '.'}]", "", cell).replace(",", ".")
    try:
        return np.nan if isinstance(cell, bool | np.bool_) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def has_padded_ids(data: bytes, separators: bytes) -> bool:
    """Whether a field starts like 007, which as a number would lose its zeros."""
    codes = np.frombuffer(data + b" ", np.uint8)
    zeros = np.flatnonzero(codes[:-1] == ord("0"))
    starts = zeros[np.isin(codes[zeros - 1], list(separators))]
    return bool(np.isin(codes[starts + 1], list(b"0123456789")).any())
