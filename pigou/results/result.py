"""What every result has: a summary, tables, and a way to write them."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import pandas as pd

from pigou.data.arrays import Floats
from pigou.data.errors import InputError
from pigou.data.problem import Problem
from pigou.data.scenario import Scenario
from pigou.results.output.folder import RESULT, SUMMARY, write_folder
from pigou.results.output.formats import check_formats
from pigou.results.output.status import telling
from pigou.results.output.writers import REPORT, column_kinds, summary_json, text_file, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONVERGED, NOT_CONVERGED, INFEASIBLE = "converged", "not_converged", "infeasible"
# What a certificate shows: an equilibrium, or only the optimum of a model as it stands.
EQUILIBRIUM, OPTIMALITY = "equilibrium", "optimality"


@dataclass(frozen=True)
class Record:
    """How a solve went, by the solver's own account."""

    solver: str
    target_gap: float
    seconds: float
    history: list[tuple[float, float]]  # seconds and gap
    limit_reached: str | None
    notes: list[str]


class SelectLink(NamedTuple):
    """The trips that use some links: where they go, and which links they use on the way."""

    od: pd.DataFrame
    links: pd.DataFrame


class Result:
    """A certified answer. `summary` is a dict, and each table is a DataFrame made on first use.

    The tables are the user's to change. Skims, plots, files and other tables never see that.
    """

    kind: str
    summary: dict[str, Any]
    table_names: tuple[str, ...]
    problem: Problem  # not in a saved result
    flows: Any  # a network's `Flows`, or a corridor's table

    # A result has those of these tables that `table_names` lists.
    links: pd.DataFrame
    class_links: pd.DataFrame
    od: pd.DataFrame
    paths: pd.DataFrame
    totals: pd.DataFrame
    tolls: pd.DataFrame
    nodes: pd.DataFrame
    turns: pd.DataFrame
    facilities: pd.DataFrame
    ramp_pairs: pd.DataFrame
    areas: pd.DataFrame
    deciles: pd.DataFrame
    curve: pd.DataFrame
    charges: pd.DataFrame
    targets: pd.DataFrame
    credits: pd.DataFrame
    missed_links: pd.DataFrame
    gain_by_links: pd.DataFrame
    counts: pd.DataFrame
    count_fit: pd.DataFrame
    gains: pd.DataFrame
    zone_gains: pd.DataFrame
    groups: pd.DataFrame
    roads: pd.DataFrame
    arrivals: pd.DataFrame
    curves: pd.DataFrame
    timetable: pd.DataFrame
    objectives: pd.DataFrame

    _kept: Mapping[str, pd.DataFrame] = MappingProxyType({})
    _private = False
    # What was asked for, which `problem` no longer says once it holds a design or edits.
    _scenario: Scenario | None = None
    _edits: str | None = None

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

    @property
    def _as_solved(self) -> Self:
        """A twin whose tables no user has held. Whatever is worked out from a table uses this."""
        if self._private:
            return self
        twin = copy(self)
        for name in self.table_names:
            if isinstance(getattr(type(self), name, None), cached_property):
                vars(twin).pop(name, None)
        vars(twin).update(self._kept, _private=True)
        return twin

    def _keep(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """Take on tables that cannot be made again."""
        self._kept = {**self._kept, **tables}
        vars(self).update({name: frame.copy() for name, frame in tables.items()})

    def _drivers(self, ranks: Floats) -> Iterator[tuple[Floats, Floats]] | None:
        """How costs differ within each OD pair, for a result that has `deciles` and its paths."""
        return None

    @property
    def _inputs(self) -> frozenset[Path]:
        return frozenset(self._scenario.inputs if self._scenario else ())

    @cached_property
    def history(self) -> pd.DataFrame:
        """The solver's own gap after each iteration."""
        history = pd.DataFrame(self._record.history, columns=["seconds", "gap"], dtype=float)
        history.insert(0, "iteration", history.index + 1)
        return history

    def skim(
        self, name: str = "cost", *, vehicle_class: str | None = None, period: str | None = None
    ) -> pd.DataFrame:
        """A zone-by-zone matrix of "cost", "time", "distance" or "toll"; NaN without a path."""
        raise InputError("skims need the result of solving a network")

    def select_link(self, *link_ids: Any) -> SelectLink:
        """The tables `od` and `links` for the trips that use any of these links."""
        raise InputError("select-link analysis needs the result of solving a network")

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What was solved: the scenario with its overrides, our version, the inputs' digests."""
        from pigou.results.output.settings import settings_of

        return settings_of(self._scenario, self._edits)

    def write(
        self, folder: str | PathLike[str], formats: Iterable[str] = (), *, progress: bool = True
    ) -> None:
        """Write `summary.json`, a CSV file for each table, and `report.html`.

        `formats` may add "xlsx", and for a network "geojson", "omx" (skims) and "tntp" (flows).
        With `progress`, a long write reports on standard error.
        """
        from pigou.results.output.report.result import result_page

        own, extras = self._as_solved, check_formats(formats, getattr(self, "problem", None))
        if self.summary["status"] == INFEASIBLE and extras.pop("omx", None):
            warnings.warn("an infeasible result has no skims, so no OMX file", stacklevel=2)
        with telling("writing", progress) as tell:
            writers: dict[str, Callable[[Path], Any]] = {}
            for name in own.table_names:
                tell(f"making the table {name}")
                writers[f"{name}.csv"] = partial(write_csv, getattr(own, name), tell=tell)
            tell(REPORT)
            writers[REPORT] = text_file(result_page(own))
            writers |= {each.file: partial(each.write, own, tell=tell) for each in extras.values()}
            layout = {"kind": self.kind, "tables": column_kinds(own.tables), "files": list(writers)}
            text = summary_json({**self.summary, "settings": own.settings, **layout})
            writers[SUMMARY] = text_file(text + "\n")
            write_folder(Path(folder), writers, RESULT, self._inputs)

    def plot(self, name: str | None = None, **options: Any) -> "Figure":
        """A Matplotlib figure: one of `plot_names`, by default the first.

        A script shows it as it ends, unless it has been saved, shown or closed by then.
        """
        from pigou.results.output.plots.catalogue import plot
        from pigou.results.output.plots.showing import offered

        options = {
            key: each._as_solved if isinstance(each, Result) else each
            for key, each in options.items()
        }
        return offered(plot(self._as_solved, name, **options))

    @property
    def plot_names(self) -> list[str]:
        from pigou.results.output.plots.catalogue import available

        return list(available(self._as_solved))

    def _repr_html_(self) -> str:
        from pigou.results.output.report.notebook import result_html

        return result_html(self._as_solved)

    def _verdict(
        self,
        gap: float,
        *,
        feasible: bool,
        stopped: str | None,
        unproven: bool = False,
        certified: str = EQUILIBRIUM,
        conflicts: Iterable[str] = (),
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
            "certified": certified if status == CONVERGED else None,
            **({} if feasible else {"conflicts": list(conflicts)}),
            "solver": record.solver,
            "gap": gap,
            "target_gap": record.target_gap,
            "iterations": len(record.history),
            "solve_seconds": record.seconds,
        }
