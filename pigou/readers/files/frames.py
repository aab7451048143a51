"""DataFrames, Series and matrices as tables, with plain column names."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.errors import InputError
from pigou.data.tables import Table, as_id
from pigou.readers.files.headers import our_name, plain_name

# The name of both axes of a matrix that came without zone ids.
POSITION = "zone by position"


def as_frame(trips: Any, column: str = "demand") -> Any:
    """Trips that come as a Series or a NumPy matrix, as a DataFrame. Anything else as it is."""
    if isinstance(trips, pd.Series):
        return trips.to_frame(column)
    if isinstance(trips, np.ndarray) and trips.dtype.names:
        return pd.DataFrame(trips)
    if isinstance(trips, np.ndarray):
        if trips.ndim != 2 or trips.shape[0] != trips.shape[1]:
            raise InputError(
                f"an array of trips must be a square matrix, not of shape {trips.shape}"
            )
        zones = pd.RangeIndex(1, len(trips) + 1, name=POSITION)
        return pd.DataFrame(np.ma.filled(trips, 0), zones, zones, copy=True)
    return trips


def from_frame(frame: pd.DataFrame, source: str, role: str = "") -> Table:
    """A copy, whose rows count from 1. An index that is named, or holds zones, becomes columns."""
    while frame.columns.nlevels > 1:  # as in a pivot table, under the name of its values
        if frame.columns.get_level_values(0).nunique() > 1:
            raise InputError(f"{source}: has several levels of headers; select one table")
        frame = frame.droplevel(0, axis="columns")
    names = list(frame.index.names)
    if role == "trips" and not any(names):
        names = _trip_index(frame)
    kept = [at for at, name in enumerate(names) if name is not None and name not in frame.columns]
    rows = frame.reset_index(drop=True).copy()
    for place, level in enumerate(kept):
        rows.insert(place, names[level], frame.index.get_level_values(level), allow_duplicates=True)
    rows.index += 1
    table = tidy(rows, source)
    table.metadata["across"] = frame.columns.name
    return table


def _trip_index(frame: pd.DataFrame) -> list[Any]:
    """Names for an index that has none. None where it only numbers the rows."""
    if frame.index.nlevels > 1:
        return ["origin", "destination", "period"][: frame.index.nlevels]
    if not len(frame.columns) or any(our_name(each, "trips") == "demand" for each in frame.columns):
        return [None]
    first, down = as_id(frame.columns[0]), frame.index
    is_zone = isinstance(first, int) or not pd.api.types.is_integer_dtype(down)
    return ["zone" if is_zone else None]


def tidy(rows: pd.DataFrame, source: str) -> Table:
    """A header that appears again becomes `name.2`. That is a fault only if it is read."""
    seen: Counter[str] = Counter()
    labels: dict[str, str] = {}
    repeated = set()
    for at, header in enumerate(rows.columns):
        name = first = plain_name(header) or f"unnamed_{at + 1}"
        while name in labels:
            seen[first] += 1
            name = f"{first}.{seen[first] + 1}"
        if name != first and not rows.iloc[:, at].equals(rows.iloc[:, list(labels).index(first)]):
            repeated.add(first)
        labels[name] = str(header).strip() or name
    frame = rows.set_axis(list(labels), axis="columns")
    unnamed = [name for name in labels if name.startswith("unnamed_")]
    empty = [name for name in unnamed if frame[name].astype(str).str.strip().eq("").all()]
    return Table(frame.drop(columns=empty), source, labels=labels, repeated=frozenset(repeated))
