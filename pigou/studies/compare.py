"""One problem on several solvers, and several policies against a base."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pigou.data.errors import InputError
from pigou.data.problem import Problem
from pigou.readers.load import from_scenario, vary
from pigou.results.gains import check_threshold, default_threshold
from pigou.results.output.folder import COMPARISON, SUMMARY, check_folder, write_folder
from pigou.results.output.formats import gains_files, inputs_of
from pigou.results.output.words.headline import compared, flat
from pigou.results.output.words.terms import Terms
from pigou.results.output.writers import REPORT, summary_json, text_file, write_csv
from pigou.results.result import Result
from pigou.solvers.api import solve
from pigou.studies.appraisal import against
from pigou.studies.path_sets import on_one_set
from pigou.studies.rows import check_settings, failure_row, with_changes

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyomo.core import ConcreteModel

SOLVER_COLUMNS = [
    "solver",
    "status",
    "objective",
    "gap",
    "solve_seconds",
    "largest_difference",
    "message",
]


@dataclass(frozen=True, eq=False)
class Comparison:
    """`table` has a row for each solver or policy. `gains` and `zone_gains` say who gains or loses
    more than `threshold` from a policy.
    """

    table: pd.DataFrame
    results: dict[str, Result] = field(repr=False)
    gains: pd.DataFrame | None = field(default=None, repr=False)
    zone_gains: pd.DataFrame | None = field(default=None, repr=False)
    threshold: float | None = field(default=None, repr=False)
    _appraised: dict[str, Result] = field(default_factory=dict, repr=False)

    @property
    def _terms(self) -> Terms:
        base = self.results["base"]
        return Terms.of(base.kind, base.summary, base.settings)

    def _repr_html_(self) -> str:
        from pigou.results.output.report.notebook import policies_html

        if self.gains is None:
            return str(self.table._repr_html_())
        return policies_html(self._terms, self.table)

    def plot(self) -> "Figure":
        """Gap against time for solvers; who gets what for policies."""
        from pigou.results.output.plots import studies
        from pigou.results.output.plots.showing import offered
        from pigou.results.output.plots.style import styled

        with styled():
            if self.gains is not None:
                return offered(studies.policies(self._terms, self.table))
            return offered(
                studies.solvers(
                    {name: each._as_solved.history for name, each in self.results.items()}
                )
            )

    def write(self, folder: str | PathLike[str]) -> None:
        """Write `comparison.csv`, `report.html` and, for policies, the tables of gains."""
        from pigou.results.output.report.studies import policies_page, solvers_page

        tables = {"comparison": self.table, "gains": self.gains, "zone_gains": self.zone_gains}
        writers: dict[str, Any] = {
            f"{name}.csv": partial(write_csv, each)
            for name, each in tables.items()
            if each is not None
        }
        report = solvers_page(self) if self.gains is None else policies_page(self, self._appraised)
        writers[REPORT] = text_file(report)
        settings = {name: each.settings for name, each in self.results.items()}
        threshold = {} if self.threshold is None else {"gain_threshold": self.threshold}
        writers[SUMMARY] = text_file(
            summary_json({"files": list(writers), **threshold, "settings": settings})
        )
        inputs = [path for each in self.results.values() for path in each._inputs]
        write_folder(Path(folder), writers, COMPARISON, inputs)


def check_comparison_folder(folder: Path, problem: Problem, *, gains: bool) -> None:
    """Raise now whatever `Comparison.write` would raise later."""
    files = ["comparison.csv", REPORT, *gains_files(problem) * gains]
    check_folder(folder, files, COMPARISON, inputs_of(problem))


def compare(
    problem: "Problem | ConcreteModel", solvers: Iterable[str], **settings: Any
) -> Comparison:
    """Solve a problem, or copies of a model, with each solver. `settings` go to `solve`."""
    check_settings(settings)
    results, rows = {}, []
    for name in solvers.split(",") if isinstance(solvers, str) else solvers:
        try:
            own = problem if isinstance(problem, Problem) else problem.clone()
            results[name] = solve(own, name.strip(), **settings)
            rows.append(flat(results[name].summary) | {"solver": name})
        except Exception as error:  # a plug-in may raise anything
            rows.append(failure_row(error) | {"solver": name})
    table = pd.DataFrame(rows).reindex(columns=SOLVER_COLUMNS)
    if results:
        best = min(
            results.values(),
            key=lambda each: (each.summary["status"] != "converged", each.summary["gap"]),
        )
        differences = {name: _difference(each, best) for name, each in results.items()}
        table["largest_difference"] = table["solver"].map(differences)
    return Comparison(table, results)


def _difference(one: Any, other: Any) -> float:
    """In link flows, in trip costs, or at a bottleneck also in the tolls of the steps."""
    if one.kind == "network":
        return float((one.links["flow"] - other.links["flow"]).abs().max())
    difference = (one.groups["trip_cost"] - other.groups["trip_cost"]).abs().max()
    if one.kind == "bottleneck":
        for steps, curves in ((one.timetable, other.curves), (other.timetable, one.curves)):
            theirs = np.interp((steps["start"] + steps["end"]) / 2, curves["time"], curves["toll"])
            difference = np.max(np.abs(steps["toll"].to_numpy() - theirs), initial=difference)
    return float(difference)


def compare_policies(
    base: "Problem | ConcreteModel | Result",
    policies: Mapping[str, Any],
    *,
    threshold: float | None = None,
    **settings: Any,
) -> Comparison:
    """Each policy is a dict of scenario overrides, a problem, a model or a result; so is the base,
    but for the dict. `threshold` is as in `appraise`, and `settings` go to `solve`.
    """
    if "base" in policies:
        raise InputError("the name 'base' is taken; give the policy another")
    check_threshold(threshold)
    results = {"base": base if isinstance(base, Result) else solve(base, **settings)}
    given, failures = {"base": base}, {}
    for name, policy in policies.items():
        try:
            if isinstance(policy, Mapping):
                policy = _varied(results["base"], policy)
            given[name] = policy
            results[name] = policy if isinstance(policy, Result) else solve(policy, **settings)
        except Exception as error:
            failures[name] = failure_row(error)

    results = on_one_set(results, given, settings)
    first, appraised = results["base"]._as_solved, {}
    threshold = default_threshold(first) if threshold is None else float(threshold)
    for name in [each for each in policies if each in results]:
        try:
            appraised[name] = against(results[name], first, "the base", threshold)
        except InputError as error:
            failures[name] = failure_row(error)
            del results[name]
    rows = {name: failures.get(name) or flat(results[name].summary) for name in ("base", *policies)}
    whole = pd.DataFrame([{"policy": name} | row for name, row in rows.items()])
    table = with_changes(whole[["policy", "status", *compared(whole)]], rows["base"])
    gains, zone_gains = (_by_policy(appraised, name) for name in ("gains", "zone_gains"))
    return Comparison(
        table.assign(message=whole["message"]),
        results,
        gains,
        zone_gains if first.kind == "network" else None,
        threshold,
        appraised,
    )


def _varied(base: Result, overrides: Mapping[str, Any]) -> Problem:
    if base._scenario is None or base._edits:
        return vary(base.problem, overrides)
    return from_scenario(base._scenario, overrides)


def _by_policy(appraised: Mapping[str, Result], table: str) -> pd.DataFrame:
    frames = {
        name: getattr(each, table) for name, each in appraised.items() if table in each.table_names
    }
    if not frames:
        return pd.DataFrame({"policy": []})
    return pd.concat(frames, names=["policy"]).reset_index("policy").reset_index(drop=True)
