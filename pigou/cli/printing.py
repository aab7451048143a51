"""Summaries and tables for the terminal."""

from collections.abc import Iterable
from typing import Any


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    from pigou.results.output.report import summary_rows
    from pigou.results.output.writers import summary_json

    if as_json:
        return print(summary_json(summary))
    apart = ("certificate", "unused_columns", "unused_files")
    print_rows(summary_rows({key: each for key, each in summary.items() if key not in apart}))
    for table, columns in summary.get("unused_columns", {}).items():
        print(f"unused columns of {table}: {', '.join(map(str, columns))}")
    for file in summary.get("unused_files", ()):
        print(f"unused file: {file}")
    for note in summary["notes"]:
        print(note if note.startswith("warning") else f"note: {note}")


def print_table(table: Any, as_json: bool, across: bool = False) -> None:
    from pigou.results.output.report import figure

    if as_json:
        return print(table.to_json(orient="records", double_precision=15, indent=2))
    cells = table.dropna(axis=1, how="all")
    cells = cells.astype(object).map(figure).where(cells.notna(), "")
    print(cells.T.to_string(header=False) if across else cells.to_string(index=False))


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    listed = list(rows)
    width = max(len(label) for label, _ in listed)
    for label, text in listed:
        print(f"{label:<{width}}  {text}")
