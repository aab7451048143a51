"""Trip tables laid out as a matrix, square or as a pivot table makes them."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats
from pigou.data.errors import InputError
from pigou.data.tables import as_id
from pigou.readers.columns import Columns
from pigou.readers.files.delimited import TOTALS, refuse_totals
from pigou.readers.files.frames import POSITION
from pigou.readers.files.headers import our_name

MARGINS = (*TOTALS, "all", "(blank)")
# Totals are of cells that were rounded after they were summed.
TOLERANCE = 0.01


def as_list(
    table: Columns, zones: pd.Index, declared: pd.Index, empty: str = "no trips"
) -> Columns | None:
    """One row for each cell; the table as it is if it is no matrix; None if it is a broken one."""
    raw = table.table
    if not len(table) or len(table.headers) < 2 or _is_list(table):
        return _without_totals(table)
    side, *names = table.headers
    across = [as_id(raw.label(name)) for name in names]
    down = [as_id(cell) for cell in raw.frame[side]]
    if raw.metadata.get("across") == POSITION:
        across = down = _by_position(table, zones, declared)
        if not down:
            return None
    is_row, is_column = (
        np.array([each in zones or str(each).lower() not in MARGINS for each in ids], bool)
        for ids in (down, across)
    )
    rows, columns = (
        [each for each, real in zip(*both, strict=True) if real]
        for both in ((down, is_row), (across, is_column))
    )
    known = set(rows)
    if 2 * sum(each in known or each in zones for each in columns) < max(len(columns), 1):
        return _without_totals(table)
    if len(set(columns)) < len(columns):
        table.findings.fault(f"{raw.source}: a zone has two columns")
        return None
    if len(rows) < len(columns) and rows == columns[: len(rows)] and is_row.all():
        cause = (
            f"{raw.source}: the matrix has no row for zone {columns[len(rows)]}; is it cut short?"
        )
        if side.startswith("unnamed_"):  # a pivot table names its corner
            table.findings.fault(cause)
            return None
        table.findings.note(f"warning: {cause}")

    table = table.changed(replace(raw, repeated=frozenset()))  # 'a' and 'A' are two zones
    table.cells(side)
    demand = np.column_stack([table.numbers(name, np.nan) for name in names])
    inner = demand[is_row][:, is_column]
    if blanks := int(np.isnan(inner).sum()):
        table.findings.note(f"{raw.source}: {blanks:,} empty cell(s) are taken as {empty}")
    inner = np.nan_to_num(inner)
    _check_margins(table, demand[~is_row][:, is_column], inner.sum(axis=0), "row")
    _check_margins(table, demand[is_row][:, ~is_column].T, inner.sum(axis=1), "column")
    row, column = np.indices(inner.shape).reshape(2, -1)
    ends = ["origin", "destination"]
    if _is_transposed(raw.label(side), raw.metadata.get("across")):
        ends.reverse()
        table.findings.note(f"{raw.source}: by its headers, destinations run down the side")
    cells = dict(zip(ends, (pd.Index(rows)[row], pd.Index(columns)[column]), strict=True))
    frame = pd.DataFrame(cells | {"demand": inner.ravel()}).set_axis(raw.frame.index[is_row][row])
    metadata = raw.metadata | {"is_matrix": True}
    return table.changed(
        replace(table.table, frame=frame, labels={}, decimal=".", metadata=metadata)
    )


def _is_list(table: Columns) -> bool:
    """Zones may be called O and D, but then none is called `demand` or the like."""
    names = {our_name(name, "trips") for name in table.headers}
    return {"origin", "destination"} <= set(table.headers) or names >= {
        "origin",
        "destination",
        "demand",
    }


def _without_totals(table: Columns) -> Columns | None:
    try:
        refuse_totals(table.table)
    except InputError as error:
        table.findings.fault(str(error))
        return None
    return table


def _by_position(table: Columns, zones: pd.Index, declared: pd.Index) -> list[Any]:
    """The zones of a matrix that names none: all that there are, in order, or else 1 to n."""
    size, source = len(table), table.table.source
    found = next((each.tolist() for each in (declared, zones) if len(each) == size), None)
    if found is None and not len(declared) and 0 not in zones:
        found = list(range(1, size + 1))
    if found is None or not all(isinstance(each, int) for each in found):
        table.findings.fault(
            f"{source}: the array does not say which {size:,} zones it is for; "
            "give a DataFrame with their ids as its index and columns"
        )
        return []
    found.sort()
    table.findings.note(
        f"{source}: the array's rows and columns are the zones {found[0]} to {found[-1]}, in order"
    )
    return found


def _is_transposed(corner: str, across: Any) -> bool:
    r"""A corner such as `destination\origin` names the side first."""
    words = [corner, *re.split(r"[\\/|\s_,-]+", corner)]
    side = next(filter(None, map(_end, words)), None)
    return side == "destination" or (side is None and _end(across) == "origin")


def _end(word: Any) -> str | None:
    name = our_name(word, "trips")
    return name if name != "demand" else None


def _check_margins(table: Columns, margins: Floats, sums: Floats, what: str) -> None:
    for totals in margins:
        if (np.abs(totals - sums) > np.maximum(TOLERANCE * sums, len(table) / 2))[totals > 0].any():
            table.findings.fault(
                f"{table.table.source}: the {what} of totals is not the sum of the cells"
            )
