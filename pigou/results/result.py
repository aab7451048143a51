"""What every result has: a summary, tables, and a way to write them."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pigou.results.writers import write_folder

CONVERGED, NOT_CONVERGED, INFEASIBLE = "converged", "not_converged", "infeasible"


@dataclass(frozen=True)
class Record:
    """How a solve went, by the solver's own account."""

    solver: str
    target_gap: float
    seconds: float
    history: list[tuple[float, float]]  # seconds and gap
    limit_reached: str | None
    notes: list[str]


class Result:
    """A certified answer. `summary` is a dict, and each table is a DataFrame made on first use."""

    kind: str
    summary: dict[str, Any]
    table_names: tuple[str, ...]

    def __init__(self, record: Record) -> None:
        self._record = record

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Result: {summary['status']} by {summary['solver']}, objective "
            f"{summary['objective']:.10g}, gap {summary['gap']:.2g}; "
            f"tables: {', '.join(self.table_names)}>"
        )

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in self.table_names}

    @cached_property
    def history(self) -> pd.DataFrame:
        """The solver's own gap after each iteration."""
        history = pd.DataFrame(self._record.history, columns=["seconds", "gap"], dtype=float)
        history.insert(0, "iteration", history.index + 1)
        return history

    def write(self, folder: str | PathLike[str]) -> None:
        """Write `summary.json`, a CSV file for each table, and `report.html`."""
        write_folder(Path(folder), self.summary, self.tables)

    def _verdict(
        self, gap: float, *, feasible: bool, stopped: str | None, unproven: bool = False
    ) -> dict[str, Any]:
        """The summary's entries on how the solve ended. Only the certificate grants `converged`."""
        record = self._record
        status, message = CONVERGED, None
        if not feasible:
            status, message = INFEASIBLE, stopped
        elif unproven or not gap <= record.target_gap:
            status = NOT_CONVERGED
            reasons = (
                (stopped, record.limit_reached) if unproven else (record.limit_reached, stopped)
            )
            message = next(filter(None, reasons), "the solver could close the gap no further")
        return {
            "status": status,
            "message": message,
            "solver": record.solver,
            "gap": gap,
            "target_gap": record.target_gap,
            "iterations": len(record.history),
            "solve_seconds": record.seconds,
        }
