"""Reads a matrix from an OMX file."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.errors import InputError, require, suggestion
from pigou.data.tables import Table
from pigou.readers.files.text import check_file

MOST_ZONES = 15_000
BY_POSITION = "position"


def read_omx(path: Path, matrix: str | None, lookup: str | None) -> Table:
    """One row for each cell that is not zero, numbered by its row in the matrix."""
    check_file(path)
    h5py = require("h5py", "omx")
    try:
        with h5py.File(path, "r") as file:
            data = _chosen(path, file["data"], matrix, "matrix")
            if data.ndim != 2 or data.shape[0] != data.shape[1] or data.dtype.kind not in "iuf":
                raise InputError(f"{path}: '{data.name}' is not a square matrix of numbers")
            if (size := data.shape[0]) > MOST_ZONES:
                raise InputError(f"{path}: has {size:,} zones, and the limit is {MOST_ZONES:,}")
            zones, values = _zones(path, file, lookup, size), data[()]
    except InputError:
        raise
    except Exception as error:  # damage comes out as any of a dozen exceptions
        raise InputError(f"{path}: not a readable OMX file ({error})") from None
    row, column = np.nonzero((values != 0) | np.eye(size, dtype=bool))
    cells = {"origin": zones[row], "destination": zones[column], "demand": values[row, column]}
    return Table(pd.DataFrame(cells, index=row + 1), str(path), metadata={"is_matrix": True})


def _chosen(path: Path, group: Any, name: str | None, key: str) -> Any:
    names = list(group)
    if name not in names and (name or len(names) != 1):
        raise InputError(
            f"{path}: '{key}' must name one of its {len(names)}{suggestion(name, names)}"
        )
    return group[name or names[0]]


def _zones(path: Path, file: Any, lookup: str | None, size: int) -> np.ndarray:
    if lookup == BY_POSITION:
        return np.arange(1, size + 1)
    if not len(file.get("lookup", ())):
        raise InputError(
            f"{path}: has no lookup of zone ids; if its rows are the zones 1 to {size}, "
            f'set lookup = "{BY_POSITION}"'
        )
    ids = _chosen(path, file["lookup"], lookup, "lookup")
    if ids.shape != (size,):
        raise InputError(f"{path}: '{ids.name}' does not have one id for each of {size} rows")
    zones = np.array(
        [each.decode() if isinstance(each, bytes) else each for each in ids[()].tolist()], object
    )
    if len(set(zones)) < size:
        raise InputError(f"{path}: '{ids.name}' repeats a zone id")
    return zones
