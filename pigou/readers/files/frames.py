"""DataFrames as tables, with plain column names."""

import re
from typing import Any

import pandas as pd

from pigou.data.errors import InputError
from pigou.data.tables import Table


def plain_name(header: Any) -> str:
    return re.sub(r"[\s-]+", "_", str(header).strip().lower())


def from_frame(frame: pd.DataFrame, source: str) -> Table:
    """A copy of a DataFrame. Rows count from 1. A named index, or a matrix's, becomes a column."""
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    matrix = (
        len(frame) > 0 and set(map(str, frame.index)) == set(map(str, frame.columns))
        if len(frame) == frame.shape[1]
        else False
    )
    rows = frame.reset_index(drop=not (named or matrix)).copy()
    rows.index += 1
    return tidy(rows, source)


def tidy(rows: pd.DataFrame, source: str) -> Table:
    headers = list(rows.columns)
    names = pd.Index([plain_name(each) or f"unnamed_{at + 1}" for at, each in enumerate(headers)])
    if len(repeated := names[names.duplicated()]):
        raise InputError(f"{source}: column '{repeated[0]}' appears twice")
    frame = rows.set_axis(names, axis="columns")
    empty = [name for name in names if name.startswith("unnamed_") and not frame[name].any()]
    labels = {name: str(each).strip() or name for name, each in zip(names, headers, strict=True)}
    return Table(frame.drop(columns=empty), source, labels=labels)
