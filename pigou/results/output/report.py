"""A result for people to read."""

import warnings
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from typing import Any

import pandas as pd

ROWS_SHOWN = 30
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; margin: 2rem auto; max-width: 72rem; padding: 0 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { border-bottom: 1px solid #ddd; padding: .2rem .7rem; text-align: right; }
tbody th { font-weight: normal; text-align: left; }
details { overflow-x: auto; margin: .5rem 0; }
summary { cursor: pointer; }
img { max-width: 100%; }
"""


def figure(value: Any) -> str:
    """A value with as many digits as a reader needs."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return "; ".join(map(figure, value))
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
        elif value is not None and key != "notes" and figure(value):
            yield key, figure(value)


def summary_html(result: Any) -> str:
    rows = "".join(
        f"<tr><th>{escape(label)}</th><td>{escape(text)}</td></tr>"
        for label, text in summary_rows(result.summary)
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in result.summary["notes"])
    return f"<table><tbody>{rows}</tbody></table><ul>{notes}</ul>"


def table_html(frame: pd.DataFrame) -> str:
    return frame.to_html(index=False, border=0, float_format=figure, na_rep="")


def image_html(name: str, plot: Any) -> str:
    image = b64encode(plot._repr_png_()).decode()
    return f'<img alt="Plot: {escape(name)}" src="data:image/png;base64,{image}">'


def page(title: str, parts: Iterable[str]) -> str:
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        '<meta name="viewport" content="width=device-width">'
        f"<style>{STYLE}</style></head><body><h1>{title}</h1>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def report_html(result: Any) -> str:
    parts = [summary_html(result)]
    for name in result.plot_names:
        try:
            image = image_html(name, result.plot(name))
        except Exception as error:  # a picture is not worth the tables
            fault = f"the plot '{name}' could not be drawn: {error!r}"
            warnings.warn(fault, RuntimeWarning, stacklevel=2)
            image = f"<p>{escape(fault)}</p>"
        parts.append(f"<section><h2>{name.capitalize()}</h2>{image}</section>")
    for name, frame in result.tables.items():
        part = f"the first {ROWS_SHOWN} of " if len(frame) > ROWS_SHOWN else ""
        parts.append(
            f"<details><summary>{name}.csv: {part}{len(frame):,} rows</summary>"
            f"{table_html(frame.head(ROWS_SHOWN))}</details>"
        )
    return page(f"pigou: {result.kind} result", parts)
