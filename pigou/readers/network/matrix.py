"""Trip tables laid out as a square matrix, with origins down the side."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pigou.data.tables import as_id
from pigou.readers.columns import Columns


def as_list(table: Columns) -> Columns | None:
    """One row for each cell; the table as it is if it is no matrix; None if it is a broken one."""
    raw = table.table
    if "origin" in table and "destination" in table:
        return table
    side, *names = raw.frame.columns
    across = [as_id(raw.labels.get(name, name)) for name in names]
    down = [as_id(cell) for cell in raw.frame[side]]
    if 2 * len(set(across) & set(down)) < max(min(len(across), len(down)), 1):
        return table
    for lacking, what in ((set(across) - set(down), "row"), (set(down) - set(across), "column")):
        if lacking:
            zones = ", ".join(sorted(map(str, lacking))[:5])
            table.findings.fault(
                f"{raw.source}: the matrix has no {what} for zone {zones}; is it cut short?"
            )
            return None
    blanks = sum(int(table.blank(name).sum()) for name in names)
    if blanks:
        table.findings.note(f"{raw.source}: {blanks:,} empty cell(s) are taken as no trips")
    demand = np.nan_to_num(np.column_stack([table.numbers(name, np.nan) for name in names]))
    row, column = np.indices(demand.shape).reshape(2, -1)
    cells = {"origin": pd.Index(down)[row], "destination": pd.Index(across)[column]}
    frame = pd.DataFrame(cells | {"demand": demand.ravel()}).set_axis(raw.frame.index[row])
    return Columns(replace(raw, frame=frame, labels={}, decimal="."), table.findings)
