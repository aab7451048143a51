"""Reads what the other mode costs."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats
from pigou.readers.columns import Columns
from pigou.readers.network.aliases import with_our_names
from pigou.readers.network.matrix import as_list
from pigou.readers.network.reading import Reading
from pigou.readers.network.roads import Roads
from pigou.readers.network.schema import ClassSection
from pigou.readers.network.trips import Trips, pair_keys, row_periods
from pigou.readers.sources import read_columns

COLUMNS = ("origin", "destination", "cost")


def read_other_costs(reading: Reading, roads: Roads, section: ClassSection, trips: Trips) -> Floats:
    """With the axes (pair, period); NaN where there is no other mode."""
    assert section.elasticity is not None
    key, given = f"classes.{section.name}.elasticity.other_cost", section.elasticity.other_cost
    costs = np.full(trips.potential.shape, np.nan)
    for name, source in (given if isinstance(given, dict) else {None: given}).items():
        if (table := _cost_table(reading, roads, source, key)) is None:
            continue
        cost, is_matrix = table.numbers("cost", np.nan), "is_matrix" in table.table.metadata
        if is_matrix:  # which has no other way to leave a pair out, and may cover more zones
            cost[cost == 0] = np.nan
        elif (cost == 0).any():
            table.warn("cost", "has zeros, which make the other mode free; a blank leaves it out")
        keys = pair_keys(table, roads.network, used=~np.isnan(cost) & (not is_matrix))
        periods = row_periods(reading, table, name, "costs")
        table.reject_repeats("destination", "OD pair", keys, periods[0])
        pair = pd.Index(trips.pairs).get_indexer(keys)
        for period in periods:
            good = (pair >= 0) & (period >= 0)
            costs[pair[good], period[good]] = cost[good]
    wanted = trips.potential > 0
    captive = wanted & np.isnan(costs)
    if captive.any() and not reading.findings.faults:
        if (captive == wanted).all():
            reading.fault(key, "no OD pair that has trips has a cost")
        reading.findings.note(
            f"'{key}' has no cost for {captive.sum():,} OD pair(s), whose "
            f"{trips.potential[captive].sum():,.6g} trips all go by car"
        )
    return costs


def _cost_table(reading: Reading, roads: Roads, source: Any, key: str) -> Columns | None:
    """Costs come in the layouts of a trip table."""
    table = read_columns(reading.scenario, source, key, reading.findings, "trips")
    if table is None:
        return None
    # Skims give an infinite cost to a pair that has no service.
    table = table.changed(replace(table.table, frame=table.table.frame.replace(np.inf, np.nan)))
    table = as_list(table, roads.network.zones.index, roads.nodes.declared, "no other mode")
    if table is None:
        return None
    if "is_matrix" in table.table.metadata:
        frame = table.table.frame.rename(columns={"demand": "cost"})
        return table.changed(replace(table.table, frame=frame))
    table = table.changed(with_our_names(table.table, "costs", reading.findings))
    if not table.require(*COLUMNS):
        return None
    table.allow_only(*COLUMNS, "period")
    return table
