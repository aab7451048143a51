"""What the tables of turns and of ramp pairs share: rows for a class or a period, and bans."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.tables import as_id
from pigou.readers.columns import Columns
from pigou.readers.network.reading import Reading

NO_ROW = -1
BANNED = "banned"


def some_rows(table: Columns, rows: Mask) -> Columns:
    return table.changed(replace(table.table, frame=table.table.frame[rows]))


def where(table: Columns, row: int) -> str:
    return f"{table.table.source}, row {table.table.frame.index[row]}"


def amounts(table: Columns, name: str, hours_per_unit: float | None = None) -> Floats:
    """Infinite where the cell says `banned`."""
    banned, values = np.isin(table.texts(name), (BANNED, "inf")), np.full(len(table), np.inf)
    table.cells(name)
    hint = f"; give a number, or '{BANNED}'"
    values[~banned] = some_rows(table, ~banned).numbers(
        name, hours_per_unit=hours_per_unit, hint=hint
    )
    return values


def ruling_rows(
    reading: Reading, table: Columns, row: Ints, item: Ints, count: int, column: str, what: str
) -> Ints:
    """By class, period and item, the row that holds. Each `row` speaks of its `item`.

    A row that names a class beats one that names only a period, which beats one that names neither.
    """
    who, for_class = _classes(reading, table)
    for_period = ~table.blank("period")
    when = np.full(len(table), reading.period_count)
    if for_period.any():
        when[for_period] = reading.period_of(some_rows(table, for_period))
    classes = np.unique(who, axis=1, return_inverse=True)[1].ravel() if len(table) else when
    keys = pd.DataFrame({"item": item, "who": (2 * classes + for_class)[row], "when": when[row]})
    sound = (who.any(axis=0) & (when >= 0))[row]
    repeats = np.isin(np.arange(len(table)), row[keys.duplicated().to_numpy() & sound])
    table.reject(repeats, column, f"repeats the {what}, class and period of an earlier row")

    ruling = np.full((len(who), reading.period_count, count), NO_ROW)
    order = np.argsort((2 * for_class + for_period)[row], kind="stable")
    row, item = row[order], item[order]
    for number, period in np.ndindex(ruling.shape[:2]):
        holds = who[number, row] & (~for_period[row] | (when[row] == period))
        np.put(ruling[number, period], item[holds], row[holds])
    return ruling


def _classes(reading: Reading, table: Columns) -> tuple[Mask, Mask]:
    """The classes that each row holds for, and whether it names one: by its name, or its `uses`."""
    sections, named = reading.settings.classes, ~table.blank("class")
    who = np.ones((len(sections), len(table)), dtype=bool)
    if named.any():
        rows, names = some_rows(table, named), [as_id(each.name) for each in sections]
        cells = rows.ids("class")
        by_use = np.array([cells.isin(each.uses) for each in sections]) & ~cells.isin(names)
        who[:, named] = by_use | np.array([cells.isin([name]) for name in names])
        cause = f"'{{}}' is not one of the scenario's classes ({', '.join(map(str, names))})"
        table.reject(who.sum(axis=0) == 0, "class", cause)
    return who, named
