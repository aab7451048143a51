"""Results and tables for the terminal."""

import shutil
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

WIDEST = 100


def print_result(result: Any, as_json: bool) -> None:
    """The report's headline, in the same words and order."""
    from pigou.results.output.words.account import Account
    from pigou.results.output.writers import summary_json

    if as_json:
        return print(summary_json({**result.summary, "settings": result.settings}))
    account = Account(result._as_solved)
    print_text(account.title, account.scheme, *account.cautions)
    if account.has_answer:
        print()
        print_text(" ".join(account.effects))
        for rows in (account.baseline and account.figure_rows, account.timetable):
            print_grid(rows or [])
        if account.particulars:
            print()
            print_rows(account.particulars)
        if more := list(filter(None, [account.who_gains, account.fit])):
            print()
            print_text(*more)
    print()
    print_notes(result.summary["notes"])
    print(f"Solver: {account.verdict}")


def print_overview(overview: dict[str, Any], as_json: bool) -> None:
    from pigou.results.output.words.numbers import summary_rows
    from pigou.results.output.writers import summary_json

    if as_json:
        return print(summary_json(overview))
    apart = ("unused_columns", "unused_files")
    print_rows(summary_rows({key: each for key, each in overview.items() if key not in apart}))
    for table, columns in overview.get("unused_columns", {}).items():
        print(f"unused columns of {table}: {', '.join(map(str, columns))}")
    for file in overview.get("unused_files", ()):
        print(f"unused file: {file}")
    print_notes(overview["notes"])


def print_solvers(table: Any) -> None:
    from pigou.results.output.words.numbers import figure
    from pigou.results.output.words.studies import shortfalls

    cells = table.drop(columns="message").dropna(axis=1, how="all")
    print(cells.astype(object).map(figure).where(cells.notna(), "").to_string(index=False))
    print_text(*shortfalls(table, ["solver"]))


def print_policies(comparison: Any) -> None:
    """The policies are numbered, since their names may be too long for a column."""
    from pigou.results.output.words import studies
    from pigou.results.output.words.account import Account

    base, table = Account(comparison.results["base"]._as_solved), comparison.table
    names = {name: f"Policy {at}" for at, name in enumerate(table["policy"]) if at}
    print_text(base.title, f"Base: {base.scheme}")
    for name, result in comparison._appraised.items():
        account = Account(result)
        print(f"\n{names[name]}: {name}")
        print_text(account.scheme, account.who_gains)
        print_notes(each for each in result.summary["notes"] if "does not use" in each)
    print_grid(studies.policy_rows(base.terms, table.replace({"policy": names})))
    print_text(*studies.unlike_policies(comparison.results), *studies.shortfalls(table, ["policy"]))


def print_sweep(table: Any) -> None:
    from pigou.results.output.words import studies

    terms = studies.terms_of(table)
    print_text(studies.sweep_base(table), studies.unlike_points(table), "Changes from the base:")
    print_grid(studies.sweep_rows(terms, table))
    print()
    print_text(studies.best_point(terms, table), *studies.shortfalls(table, studies.varied(table)))


def print_json(table: Any) -> None:
    print(table.to_json(orient="records", double_precision=15, indent=2))


def print_text(*paragraphs: str | None) -> None:
    width = min(shutil.get_terminal_size((WIDEST, 0)).columns, WIDEST)
    for text in filter(None, paragraphs):
        print(textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False))


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(note if note.startswith("warning") else f"note: {note}")


def print_grid(rows: Sequence[Sequence[str]]) -> None:
    """After an empty line. The first row holds the headings, and the first column the labels."""
    if len(rows) < 2:
        return
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for label, *cells in rows:
        numbers = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        print("  ".join([label.ljust(widths[0]), *numbers]).rstrip())


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    listed = list(rows)
    width = max(len(label) for label, _ in listed)
    for label, text in listed:
        print(f"{label:<{width}}  {text}")
