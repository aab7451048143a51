"""All that is said of one result: what was run, what it did, and how sure that is."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from pigou.results.output.words import headline
from pigou.results.output.words.numbers import counted, figure, joined, percent, rounded
from pigou.results.output.words.scheme import scheme_in_words, title
from pigou.results.output.words.terms import Terms, is_number

SOLVE = (
    *("status", "message", "certified", "conflicts", "solver", "gap", "target_gap", "iterations"),
    *("solve_seconds", "objective", "objective_bound"),
)
# Keys that have a place of their own, or that only serve other figures.
ELSEWHERE = (
    *("certificate", "notes", "emissions", "baseline", "change", "gain_threshold", "count_fit"),
    *("time_unit", "length_unit", "attribute", "intrazonal_demand", "system_cost", "travel_cost"),
)


class Account:
    def __init__(self, result: Any) -> None:
        self.result, self.summary, self.settings = result, result.summary, result.settings
        self.terms = Terms.of(result.kind, self.summary, self.settings)
        self.baseline = self.summary.get("baseline")
        self.title = title(result.kind, self.settings)
        self.has_answer = self.summary["status"] != "infeasible"

    @property
    def scheme(self) -> str:
        groups = 1 if self.result.kind == "network" else len(self.result.groups)
        return scheme_in_words(self.terms, self.settings, groups)

    @cached_property
    def figures(self) -> dict[str, headline.Figure]:
        row = headline.flat(self.summary) if self.has_answer else {}
        return headline.figures(self.terms, row, self.baseline)

    @property
    def effects(self) -> list[str]:
        return headline.sentences(self.figures, self.baseline and self.baseline["name"])

    @property
    def figure_rows(self) -> headline.Rows:
        rows = [
            [each.term.heading, *each.levels(), each.change_text(), each.share_text()]
            for each in self.figures.values()
        ]
        return [["", "Baseline", "Scheme", "Change", ""], *rows]

    @property
    def timetable(self) -> headline.Rows:
        """A bottleneck's steps, in clock times."""
        if "timetable" not in self.result.table_names:
            return []
        steps, toll = self.result.timetable, self.terms("toll")
        places = toll.places(steps["toll"])
        rows = [
            [each.start_clock, each.end_clock, toll.text(each.toll, places)]
            for each in steps.itertuples()
        ]
        if all(time.endswith(":00") for row in rows for time in row[:2]):
            rows = [[start[:-3], end[:-3], toll] for start, end, toll in rows]
        return [["From", "To", toll.heading], *rows]

    @property
    def who_gains(self) -> str | None:
        if "gains" not in self.result.table_names:
            return None
        text = headline.who_gains(self.terms, self.result.gains, self.summary["gain_threshold"])
        if "deciles" in self.result.table_names and "gain_per_trip" not in self.result.deciles:
            return f"Taking each origin-destination pair's mean, {text[0].lower()}{text[1:]}"
        return text

    @property
    def fit(self) -> str | None:
        """To the counts. They were taken without the scheme, so the baseline's comes first."""
        if not (self.has_answer and "count_fit" in self.summary):
            return None
        own = self.summary["count_fit"]
        counts = f" of the {counted(own['counts'], 'count')}"
        if "count_fit_counts" not in (self.baseline or {}):
            return f"{_fit(own, counts)}."
        before = {name: self.baseline[f"count_fit_{name}"] for name in own}
        return f"In the baseline, {_fit(before, counts)}. Under the scheme, {_fit(own, '')}."

    @property
    def cautions(self) -> Iterator[str]:
        """Why the figures may not be trusted."""
        summary = self.summary
        if not self.has_answer:
            conflicts = joined(list(map(str, summary.get("conflicts") or [])))
            yield "The model is infeasible, so there are no figures." + (
                f" These constraints cannot hold together: {conflicts}." if conflicts else ""
            )
        elif summary["status"] != "converged":
            yield f"The solve did not converge: {summary['message']}. The figures are not final."
        elif summary.get("certified") == "optimality":
            yield "This is the optimum of an edited model, and need not be an equilibrium."
        if self.has_answer and (missed := summary.get("targets_missed", 0)) > 0:
            yield f"Even the highest toll that is allowed misses {counted(missed, 'target')}."
        if self.baseline and self.baseline["status"] != "converged":
            yield "The baseline did not converge, so the changes from it are not final."

    @property
    def particulars(self) -> list[tuple[str, str]]:
        """The figures that this kind of scheme adds, whatever they are."""
        told = {*SOLVE, *ELSEWHERE, *headline.COMPARED, *["welfare_gain"] * bool(self.baseline)}
        return self._rows({key: each for key, each in self.summary.items() if key not in told})

    @property
    def solve(self) -> list[tuple[str, str]]:
        own = {key: self.summary[key] for key in SOLVE if key in self.summary}
        rows = self._rows(own | self.summary["certificate"])
        if self.baseline:
            rows.append(("Baseline", _verdict(self.baseline)))
        return rows

    @property
    def verdict(self) -> str:
        summary = self.summary
        text = f"{_verdict(summary)}, in {summary['solve_seconds']:.2f} s"
        if is_number(summary["objective"]):
            text += f"; objective {figure(summary['objective'])}"
        return text

    def _rows(self, figures: dict[str, Any]) -> list[tuple[str, str]]:
        rows = []
        for key, value in headline.flat(figures).items():
            term = self.terms(key)
            text = "undecided" if key == "exists" and value is None else term.amount(value)
            if text and (self.has_answer or key in SOLVE):
                rows.append((term.label, text))
        return rows


def _verdict(summary: dict[str, Any]) -> str:
    return f"{summary['status']} by {summary['solver']}, with a gap of {summary['gap']:.1e}"


def _fit(fit: dict[str, float], counts: str) -> str:
    rmse = f", and the %RMSE is {rounded(fit['percent_rmse'], 1)}"
    good = percent(fit["share_geh_below_5"])
    return f"{good}{counts} have a GEH below 5" + rmse * is_number(fit["percent_rmse"])
