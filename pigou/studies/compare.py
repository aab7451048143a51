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
from pigou.readers.load import vary
from pigou.results.output.folder import COMPARISON, SUMMARY, check_folder, write_folder
from pigou.results.output.formats import inputs_of
from pigou.results.output.report import image_html, page, table_html
from pigou.results.output.writers import REPORT, summary_json, write_csv
from pigou.results.result import Result
from pigou.solvers.api import solve
from pigou.studies.rows import check_settings, failure_row, summary_row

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
POLICY_FIGURES = ("welfare", "revenue", "total_travel_time", "total_demand", "emission")
# A cost must change by more than this share to count as a gain or a loss.
UNCHANGED = 1e-6


@dataclass(frozen=True, eq=False)
class Comparison:
    """`table` has a row for each solver or policy. `gains` says who gains from a policy."""

    table: pd.DataFrame
    results: dict[str, Result] = field(repr=False)
    gains: pd.DataFrame | None = field(default=None, repr=False)

    def _repr_html_(self) -> str:
        return table_html(self.table)

    def plot(self) -> "Figure":
        """Gap against time for solvers; the changes in welfare and revenue for policies."""
        from pigou.results.output.plots.style import gap_axis, panels, styled

        with styled():
            figure, (axes,) = panels(1, 6.5)
            if self.gains is None:
                for (name, result), marker in zip(
                    self.results.items(), "os^vDPX" * 99, strict=False
                ):
                    history = result._as_solved.history
                    axes.plot(
                        history["seconds"],
                        history["gap"].clip(lower=1e-16),
                        marker=marker,
                        markevery=[-1] * bool(len(history)),
                        label=name,
                    )
                gap_axis(axes, "Solve time (s)")
                axes.set(xscale="log")
                axes.xaxis.set_major_formatter("{x:g}")
                axes.xaxis.set_minor_formatter("")
            else:
                policies = self.table.iloc[1:]
                place = np.arange(len(policies))
                for side, name in ((-0.2, "welfare"), (0.2, "revenue")):
                    axes.barh(place + side, policies[f"{name}_change"], 0.4, label=name)
                axes.set_yticks(place, policies["policy"])
                axes.invert_yaxis()
                axes.set(xlabel="Change from the base (money)")
            if self.results:
                axes.legend()
        return figure

    def write(self, folder: str | PathLike[str]) -> None:
        """Write `comparison.csv`, `report.html` and, for policies, `gains.csv`."""
        tables = {"comparison": self.table} | ({} if self.gains is None else {"gains": self.gains})
        report = page(
            "pigou: comparison",
            [image_html("comparison", self.plot()), *map(table_html, tables.values())],
        )
        writers: dict[str, Any] = {
            f"{name}.csv": partial(write_csv, each) for name, each in tables.items()
        }
        writers[REPORT] = lambda path: path.write_text(report, encoding="utf-8")
        text = summary_json({"files": list(writers)})
        writers[SUMMARY] = lambda path: path.write_text(text, encoding="utf-8")
        inputs = [path for each in self.results.values() for path in each._inputs]
        write_folder(Path(folder), writers, COMPARISON, inputs)


def check_comparison_folder(folder: Path, problem: Problem, *, gains: bool) -> None:
    """Raise now whatever `Comparison.write` would raise later."""
    files = ["comparison.csv", REPORT, *["gains.csv"] * gains]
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
            rows.append(summary_row(results[name].summary) | {"solver": name})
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
    base: "Problem | ConcreteModel | Result", policies: Mapping[str, Any], **settings: Any
) -> Comparison:
    """Each policy is a dict of scenario overrides, a problem, a model or a result; so is the base,
    but for the dict. `settings` go to `solve`.
    """
    if "base" in policies:
        raise InputError("the name 'base' is taken; give the policy another")
    first = base if isinstance(base, Result) else solve(base, **settings)
    results, rows, gains = {"base": first}, [{"policy": "base"} | summary_row(first.summary)], []
    for name, policy in policies.items():
        try:
            if isinstance(policy, Mapping):
                policy = vary(base if isinstance(base, Problem) else first.problem, policy)
            result = policy if isinstance(policy, Result) else solve(policy, **settings)
            gains.append(_gains(first._as_solved, result._as_solved).assign(policy=name))
            results[name] = result
            rows.append({"policy": name} | summary_row(result.summary))
        except Exception as error:
            rows.append({"policy": name} | failure_row(error))
    whole = pd.DataFrame(rows)
    figures = [
        name
        for start in POLICY_FIGURES
        for name in whole
        if name.startswith(start) and name != "welfare_gain"
    ]
    changes = (whole[figures] - whole[figures].iloc[0]).add_suffix("_change")
    table = pd.concat([whole[["policy", "status", *figures]], changes, whole["message"]], axis=1)
    who = pd.concat(gains, ignore_index=True) if gains else pd.DataFrame({"policy": []})
    return Comparison(table, results, who[["policy", *who.columns.drop("policy")]])


def _gains(base: Any, result: Any) -> pd.DataFrame:
    """Before any revenue is handed back."""
    if base.kind != result.kind:
        raise InputError(f"a {result.kind} cannot be compared with a {base.kind}")
    if base.kind != "network":
        both = base.groups.merge(result.groups, on="group", suffixes=("_base", ""))
        each = both["trip_cost_base"] - both["trip_cost"]
        return pd.DataFrame(
            {"group": both["group"], "gain_per_trip": each, "gain": each * both["demand_base"]}
        )
    who = ["class", "period"]
    od = base.od.merge(result.od, on=["origin", "destination", *who], suffixes=("_base", ""))
    saving, tolerance = od["cost_base"] - od["cost"], UNCHANGED * od["cost_base"]
    counts = (
        od.assign(
            trips_better_off=od["trips_base"] * (saving > tolerance),
            trips_worse_off=od["trips_base"] * (saving < -tolerance),
        )
        .groupby(who, sort=False)[["trips_better_off", "trips_worse_off"]]
        .sum()
    )
    before, after = (each.totals.set_index(who) for each in (base, result))
    gain = after["consumer_surplus"] - before["consumer_surplus"]
    return counts.assign(gain_per_trip=gain / before["trips"], gain=gain).reset_index()
