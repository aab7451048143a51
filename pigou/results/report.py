"""A result for people to read."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import pandas as pd

ROWS_SHOWN = 30
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; margin: 2rem auto; max-width: 72rem; padding: 0 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { border-bottom: 1px solid #ddd; padding: .2rem .7rem; text-align: right; }
tbody th { font-weight: normal; text-align: left; }
section { overflow-x: auto; }
"""


def figure(value: Any) -> str:
    """A value with as many digits as a reader needs."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) else str(value)
    if value and abs(value) < 1e-3:
        return f"{value:.2e}"
    return f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.6g}"


def summary_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The summary's figures as labels and text. Notes are left to the caller."""
    for key, value in summary.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{name}", figure(each)) for name, each in value.items())
        elif key == "exists" and value is None:
            yield key, "undecided"
        elif value is not None and key != "notes":
            yield key, figure(value)


def report_html(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> str:
    rows = "".join(
        f"<tr><th>{escape(label)}</th><td>{escape(text)}</td></tr>"
        for label, text in summary_rows(summary)
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in summary["notes"])
    parts = [f"<h1>pigou result</h1><table>{rows}</table><ul>{notes}</ul>"]
    for name, frame in tables.items():
        part = f"the first {ROWS_SHOWN} of " if len(frame) > ROWS_SHOWN else ""
        table = frame.head(ROWS_SHOWN).to_html(
            index=False, border=0, float_format=figure, na_rep=""
        )
        parts.append(
            f"<section><h2>{name}</h2><p>{name}.csv: {part}{len(frame):,} rows</p>{table}</section>"
        )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>pigou result</title>'
        f"<style>{STYLE}</style></head><body>\n" + "\n".join(parts) + "\n</body></html>\n"
    )
