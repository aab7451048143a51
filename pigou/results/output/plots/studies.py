"""Plots of comparisons and sweeps."""

from collections.abc import Mapping
from itertools import cycle
from textwrap import fill

import numpy as np
import pandas as pd

from pigou.results.output.plots.style import COLOURS, Plot, gap_axis, panels, stacked, thousands
from pigou.results.output.words.headline import base_of, figures
from pigou.results.output.words.terms import Terms, is_number

MONEY = ("travellers", "revenue", "welfare")
MOST_LINES, MOST_PANELS = 14, 6


def solvers(histories: Mapping[str, pd.DataFrame]) -> Plot:
    figure, (axes,) = panels(1, 6.5)
    for (name, history), marker in zip(histories.items(), cycle("os^vDPX")):
        gaps, last = history["gap"].clip(lower=1e-16), [-1] * bool(len(history))
        axes.plot(history["seconds"], gaps, marker=marker, markevery=last, label=name)
    gap_axis(axes, "Solve time (s)")
    axes.set(xscale="log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    if histories:
        axes.legend()
    return figure


def policies(terms: Terms, table: pd.DataFrame) -> Plot:
    """What each policy does for travellers, for revenue, and for both together."""
    base, *rows = table.to_dict("records")
    found = [figures(terms, row, base) for row in rows]
    figure, (axes,) = panels(1, 9, 1.5 + 0.75 * len(rows))
    place = np.arange(len(rows))
    labels = ("Travellers' gain", "Revenue", "Welfare")
    for side, key, label, colour in zip((-1, 0, 1), MONEY, labels, (3, 5, 0), strict=True):
        changes = [each[key].change if key in each else np.nan for each in found]
        axes.barh(place + 0.27 * side, changes, 0.25, label=label, color=COLOURS[colour])
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(place, [fill(str(row["policy"]), 14 if stacked.get() else 28) for row in rows])
    axes.invert_yaxis()
    axes.set(xlabel=terms.term("Change from the base", "money").heading)
    thousands(axes.xaxis)
    axes.locator_params("x", nbins=3 if stacked.get() else 6)
    figure.legend(loc="outside upper right", ncols=3, columnspacing=1, handlelength=1)
    return figure


def sweep(terms: Terms, table: pd.DataFrame, keys: list[str]) -> Plot:
    """Changes from the base along the key with most values, and a line for each of the others'."""
    labels = table[keys].astype(str)
    along = max(keys, key=lambda key: (all(map(is_number, table[key])), labels[key].nunique()))
    numeric, others = all(map(is_number, table[along])), [key for key in keys if key != along]
    rows = table.to_dict("records")
    found = [
        figures(terms, row, base_of(row)) if row["status"] == "converged" else {} for row in rows
    ]
    known = {key: each.term for row in found for key, each in row.items() if abs(each.change) > 0}
    wanted = ("revenue", "total_travel_time", "total_demand", "mean_speed")
    shown = [
        "welfare",
        *filter(known.__contains__, wanted),
        *(key for key in known if "emission" in key),
    ]
    shown = shown[:MOST_PANELS]
    across = 2 if len(shown) == 4 else min(len(shown), 3)
    figure, grid = panels(across, 5.5 if across < 3 else 3.8, 3.1, rows=-(-len(shown) // across))
    x = table[along].to_numpy() if numeric else pd.factorize(labels[along])[0]
    names = np.array([", ".join(each) for each in labels[others].to_numpy()])
    lines = list(dict.fromkeys(names))
    for axes, key in zip(grid, shown, strict=False):
        term = known.get(key) or terms(key)
        changes = np.array(
            [row[key].change * term.scale if key in row else np.nan for row in found]
        )
        axes.axhline(0, color="black", linewidth=0.8)
        for number, name in enumerate(lines[:MOST_LINES]):
            own = np.flatnonzero(names == name)
            own = own[np.argsort(x[own], kind="stable")]
            style = ("-" if number < len(COLOURS) else "--") * numeric + "o" * (
                len(own) < 40 or not numeric
            )
            axes.plot(
                x[own], changes[own], style, markersize=4 if numeric else 7, label=name or None
            )
        axes.set(title=f"Change in {_inner(term.label, key)}", ylabel=term.unit, xlabel=along)
        thousands(axes.yaxis)
        if not numeric:
            ticks = [fill(each, 12, max_lines=3) for each in labels[along].unique()]
            axes.set(xticks=range(len(ticks)), xticklabels=ticks, xlim=(-0.5, len(ticks) - 0.5))
        elif (x == x.astype(float).round()).all():
            axes.locator_params("x", integer=True, nbins=6)
    for axes in grid[len(shown) :]:
        axes.remove()
    if others:
        title = ", ".join(others) + f" (the first {MOST_LINES})" * (len(lines) > MOST_LINES)
        handles, columns = grid[0].get_legend_handles_labels(), 2 if stacked.get() else 7
        figure.legend(*handles, loc="outside upper center", title=fill(title, 40), ncols=columns)
    return figure


def _inner(label: str, key: str) -> str:
    return label if key.startswith("emissions_") else label.lower()
