"""The reports on a comparison of policies, a comparison of solvers, and a sweep."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pigou.results.output.plots import studies as plots
from pigou.results.output.report import blocks
from pigou.results.output.report.html import Markup, joined, page, tag
from pigou.results.output.report.inputs import foot, inputs
from pigou.results.output.report.link_map import link_map
from pigou.results.output.report.result import GAINS, WELFARE, Report, caution
from pigou.results.output.words import studies as words
from pigou.results.output.words.headline import Rows, sentences
from pigou.results.output.words.numbers import counted
from pigou.results.output.words.scheme import title
from pigou.results.output.words.terms import Terms

MOST_POINTS, MOST_CAUTIONS = 500, 5


def policies_page(comparison: Any, appraised: Mapping[str, Any]) -> str:
    """`appraised` holds each policy's result against the base."""
    base, table = Report(comparison.results["base"]._as_solved), comparison.table
    terms, reports = base.terms, {name: Report(each) for name, each in appraised.items()}
    opening = (
        tag("p.lede", f"{counted(len(table) - 1, 'policy', 'policies')} against a base."),
        blocks.note(base.size),
        _cautions(table, ["policy"]),
        map(caution, words.unlike_policies(comparison.results)),
    )
    told: list[tuple[str, Any]] = [("Base", base.scheme)]
    for name, found in words.policy_figures(terms, table).items():
        effects = " ".join(sentences(found, "the base"))
        told.append((name, [tag("strong", reports[name].scheme), " ", effects]))
    changes = (
        _grid(words.policy_rows(terms, table), 1),
        blocks.note(f"{WELFARE}."),
        reports and blocks.chart("Who gets what", lambda: plots.policies(terms, table)),
    )
    alike = {
        name: each
        for name, each in appraised.items()
        if "nodes" in each.table_names
        and each.links["link_id"].equals(next(iter(appraised.values())).links["link_id"])
    }
    solves = pd.DataFrame(
        [{"policy": name} | each.summary for name, each in comparison.results.items()]
    )
    own_notes = (
        f"{note} ({name})"
        for name, each in appraised.items()
        for note in each.summary["notes"]
        if note not in base.summary["notes"]
    )
    sections = [
        (
            "The policies",
            tag("dl.policies", ([tag("dt", name), tag("dd", text)] for name, text in told)),
        ),
        ("Changes from the base", changes),
        ("Map", alike and link_map(terms, alike)),
        ("Who gains and who loses", _gains(terms, reports)),
        ("Notes", blocks.notes([*base.summary["notes"], *own_notes])),
        ("The base's inputs", inputs(base.settings)),
        (
            "Solver",
            blocks.table(terms, "", solves[["policy", "status", "solver", "gap", "solve_seconds"]]),
        ),
    ]
    return page("Comparison of policies", base.title, opening, sections, foot(terms, base.settings))


def _gains(terms: Terms, reports: Mapping[str, Report]) -> Iterator[Markup]:
    for name, report in reports.items():
        gains = report.result.gains
        who = [each for each in ("group", "class", "period") if each in blocks.telling(gains)]
        yield tag("h3", name)
        yield tag("p", report.who_gains)
        yield blocks.gains_table(terms, gains, who or ["class" if "class" in gains else "group"])
    if reports:
        yield blocks.note(GAINS)


def solvers_page(comparison: Any) -> str:
    table, results = comparison.table, comparison.results
    first = Report(next(iter(results.values()))._as_solved) if results else None
    terms, settings = (first.terms, first.settings) if first else (Terms("network"), {})
    solved = table[table["status"] == "converged"].sort_values("solve_seconds")
    finding = f"{len(solved)} of {counted(len(table), 'solver')} converged."
    if len(solved) > 1:
        finding += f" The quickest was {solved['solver'].iloc[0]}."
    histories = {name: each._as_solved.history for name, each in results.items()}
    found = (
        tag("p.finding", finding),
        blocks.table(terms, "", table.drop(columns="message")),
        blocks.note(
            "Each gap is worked out from the answer, and not taken from the solver. The difference "
            "is from the answer with the least gap: in link flow, or in trip cost and step toll."
        ),
        blocks.notes(words.shortfalls(table, ["solver"])),
        results and blocks.chart("The gap as each solve went on", lambda: plots.solvers(histories)),
    )
    opening = first and (tag("p.lede", first.scheme), blocks.note(first.size))
    sections = [("Solvers", found), ("Inputs", inputs(settings))]
    return page(
        "Comparison of solvers",
        title(terms.kind, settings),
        opening,
        sections,
        foot(terms, settings),
    )


def sweep_page(table: pd.DataFrame, settings: Mapping[str, Any]) -> str:
    terms, keys = words.terms_of(table), words.varied(table)
    best, unlike = words.best_point(terms, table), words.unlike_points(table)
    opening = (
        tag("p.lede", f"{counted(len(table), 'point')}, varying {', '.join(keys)}."),
        tag("p", words.sweep_base(table)),
        _cautions(table, keys),
        unlike and caution(unlike),
    )
    has_changes = "welfare_change" in table and table["revenue_change"].notna().any()
    changes = has_changes and (
        best and tag("p.finding", best),
        blocks.chart("Each point against the base", lambda: plots.sweep(terms, table, keys)),
    )
    rest = f" These are the first {MOST_POINTS} points." * (len(table) > MOST_POINTS)
    what = f"The figures are changes from the base. {WELFARE}. " * bool(has_changes)
    points = (
        _grid(words.sweep_rows(terms, table.head(MOST_POINTS)), len(keys)),
        blocks.note(f"{what}Every figure is in sweep.csv.{rest}"),
    )
    solves = table.reindex(columns=[*keys, "status", "solver", "gap", "solve_seconds"])
    solves = solves.astype(dict.fromkeys(keys, str))
    sections = [
        ("Changes from the base", changes),
        ("The points", points),
        ("Inputs", inputs(settings)),
        (
            "Solver",
            blocks.folded("Each point's solve", blocks.table(terms, "", solves, MOST_POINTS)),
        ),
    ]
    return page("Sweep", title(terms.kind, settings), opening, sections, foot(terms, settings))


def _grid(rows: Rows, labels: int) -> Markup:
    """The first columns are labels, and the rest numbers."""
    head, *body = rows
    numeric = [at >= labels for at in range(len(head))]
    return tag("div.labelled", blocks.grid(list(map(_breakable, head)), body, numeric))


def _breakable(name: str) -> Markup:
    """A key or a policy may be long, and have no spaces."""
    return joined([part, Markup("<wbr>")] for part in re.split("(?<=[.=,_])", name))


def _cautions(table: pd.DataFrame, keys: list[str]) -> list[Markup]:
    short = words.shortfalls(table, keys)
    rest = len(short) - MOST_CAUTIONS
    return list(map(caution, [*short[:MOST_CAUTIONS], *[f"And {rest:,} more."] * (rest > 0)]))
