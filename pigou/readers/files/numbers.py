"""Numbers with a decimal point or a decimal comma, and with thousands separators."""

import re
from typing import Any

import numpy as np
import pandas as pd

UNKNOWN = "?"
SPACERS = r"[ '\u00a0\u2019\u202f]"


# How R, pandas and databases write an empty cell.
EMPTY = frozenset(("", "na", "nan", "n/a", "null", "(null)", "<na>", "-"))
# These would pass for numbers in NumPy.
NO_NUMBERS = (bool, np.bool_, np.timedelta64, np.datetime64, complex, np.complexfloating)


def _pattern(mark: str) -> re.Pattern[str]:
    other = re.escape("," if mark == "." else ".")
    whole = rf"(\d*|[1-9]\d{{0,2}}(({other}|{SPACERS})\d{{3}})+)"
    return re.compile(rf"[-+]?{whole}({re.escape(mark)}\d*)?([eE][-+]?\d+)?")


PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def decimal_mark(frame: pd.DataFrame) -> str:
    """The mark that the cells show; `UNKNOWN` if they show neither, or both."""
    shown = set()
    for name in frame:
        own = set()
        for cell in pd.unique(frame[name].to_numpy()[:20_000]):
            text = str(cell).strip()
            if text.isdigit() or text.lower() in EMPTY:
                continue
            marks = [mark for mark in ".," if PATTERNS[mark].fullmatch(text)]
            if not marks:  # a text column, where a cell may only look like a number, has no say
                break
            own |= set(marks) if len(marks) == 1 else set()
        else:
            shown |= own
    return shown.pop() if len(shown) == 1 else UNKNOWN


def parse(cells: np.ndarray, mark: str) -> np.ndarray:
    """NaN where a cell is no number, or could be two different ones."""
    if (values := plain(cells, mark)) is not None:
        return values
    texts = {cell: _one(cell, mark) for cell in {each for each in cells if isinstance(each, str)}}
    return np.array(
        [texts[cell] if isinstance(cell, str) else _one(cell, mark) for cell in cells], dtype=float
    )


def plain(cells: np.ndarray, mark: str) -> np.ndarray | None:
    """The quick way, for a column of nothing but plain numbers and NaN."""
    if cells.dtype.kind not in "iuf":
        if cells.dtype.kind in "bmMc" or any(
            issubclass(each, NO_NUMBERS) for each in set(map(type, cells))
        ):
            return None
        if mark != "." and any("." in cell for cell in cells if isinstance(cell, str)):
            return None
    try:
        return cells.astype(float)  # not pandas.to_numeric, which can lose the last digit
    except (TypeError, ValueError, OverflowError):
        return None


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
        return np.nan if isinstance(cell, NO_NUMBERS) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def looks_grouped(cells: list[str]) -> bool:
    """Whether points could separate thousands, as in a column of 900 and 1.300."""
    pointed = [each for each in cells if "." in each]
    whole = [each for each in cells if each and "." not in each]
    return (
        any(each.endswith("0") for each in pointed)
        and all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", each) for each in pointed)
        and any(each != "0" for each in whole)
        and all(len(each) <= 3 for each in whole)
    )


def has_padded_ids(data: bytes, separators: bytes) -> bool:
    """Whether a field starts like 007, which as a number would lose its zeros."""
    codes = np.frombuffer(data + b" ", np.uint8)
    zeros = np.flatnonzero(codes[:-1] == ord("0"))
    starts = zeros[np.isin(codes[zeros - 1], list(separators))]
    return bool(np.isin(codes[starts + 1], list(b"0123456789")).any())
