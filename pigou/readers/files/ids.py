"""A column's distinct cells as ids."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.tables import SCIENTIFIC, as_id
from pigou.readers.files.numbers import EMPTY

ERROR_CELL = re.compile(r"#([A-Z/0]+[!?]|N/A)|-?[iI]nf")
# Spreadsheets round an id to six digits from this size on.
ROUNDED_FROM = 10**11


def as_ids(cells: pd.Index) -> list[int | str]:
    """An id that has been lost, as in `NaN` or `#REF!` among numbers, becomes ""."""
    given = cells.tolist()
    with suppress(TypeError, ValueError, OverflowError):  # the quick way, for plain whole numbers
        whole = np.asarray(cells).astype(np.int64) if cells.dtype.kind in "iO" else None
        if whole is not None and ((whole >= 0) & (whole < 10**18)).all():
            ids = whole.tolist()
            if cells.dtype.kind == "i" or list(map(str, ids)) == given:
                return ids
    ids = [as_id(cell) for cell in given]
    texts = [each for each in ids if isinstance(each, str)]
    if len(texts) < len(ids) and all(
        each.lower() in EMPTY or ERROR_CELL.fullmatch(each) for each in texts
    ):
        return ["" if isinstance(each, str) else each for each in ids]
    return ids


def first_rounded(cells: pd.Index, ids: list[int | str]) -> Any:
    """A cell like 1.23457E+11, if there is one."""
    large = (at for at, each in enumerate(ids) if isinstance(each, int) and each >= ROUNDED_FROM)
    written = (str(cells[at]) for at in large) if cells.dtype.kind != "i" else ()
    return next(filter(SCIENTIFIC.fullmatch, written), None)
