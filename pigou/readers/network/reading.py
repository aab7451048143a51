"""What the readers of a network scenario's parts share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.errors import Findings
from pigou.data.scenario import Scenario
from pigou.data.tables import as_id
from pigou.readers.columns import Columns
from pigou.readers.network.aliases import with_our_names
from pigou.readers.network.schema import NetworkScenario
from pigou.readers.schema import checked
from pigou.readers.sources import read_columns


class Reading:
    """A checked scenario while its tables are being read."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.settings = checked(scenario, NetworkScenario)
        self.findings = Findings(scenario.notes, scenario.columns)
        self.length_unit: str = self.settings.network.length_unit
        self.left_out = pd.Index([])  # the ids of links in the table that are no roads
        self.periods = self.settings.periods
        self.period_count = max(1, len(self.periods))

    def columns(
        self, source: Any, key: str, required: Sequence[str], role: str = ""
    ) -> Columns | None:
        """A table with the required columns; None if it is not given or not usable."""
        if source is None:
            return None
        columns = read_columns(self.scenario, source, key, self.findings, role)
        if columns is not None and role:
            columns = Columns(with_our_names(columns.table, role, self.findings), self.findings)
        return columns if columns is not None and columns.require(*required) else None

    def default(self, key: str, value: str) -> None:
        self.findings.note(f"'{key}' is taken as {value}")

    def fault(self, key: str, cause: str) -> None:
        self.findings.fault(f"{self.scenario.source}, key '{key}': {cause}")

    def chosen(self, ids: Sequence[Any], known: pd.Index, key: str, what: str) -> Mask:
        """Which of the known ids a key lists."""
        for each in ids:
            if each not in known:
                self.fault(key, f"'{each}' is not {what}")
        return np.array(known.isin(ids))

    def by_period(self, factor: float | dict[str, float]) -> Floats:
        if isinstance(factor, dict):
            return np.array([factor.get(name, 1.0) for name in self.periods] or [1.0])
        return np.full(self.period_count, factor)

    def period_of(self, columns: Columns, name: str = "period") -> Ints:
        return self.named(columns, name, self.periods or ["all"], "periods")

    def named(self, columns: Columns, column: str, names: Sequence[str], what: str) -> Ints:
        known = pd.Index([as_id(name) for name in names], dtype=object)
        return columns.positions(
            column, known, f"one of the scenario's {what} ({', '.join(names)})"
        )
