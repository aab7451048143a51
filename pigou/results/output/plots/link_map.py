"""A network's map, as a still picture."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from pigou.data.arrays import Floats, ratio
from pigou.data.errors import InputError, suggestion
from pigou.results.output import palette
from pigou.results.output.lines import lanes, link_lines, roads_in, stretch
from pigou.results.output.plots.style import Plot, colour_map, heading, panels, thousands

LAYERS = {
    "flow": ("Flow", "flow"),
    "congestion": ("Time / free-flow time", ""),
    "toll": ("Toll", "money"),
}


def link_map(
    result: Any, period: str | None = None, base: Any = None, layer: str | None = None
) -> Plot:
    """Flow, congestion and toll, or their change from a base. Each direction keeps to its right."""
    links = roads_in(result, period)
    known = [*LAYERS, *["flow_change"] * ("flow_change" in links)]
    if layer not in (None, *known):
        raise InputError(f"there is no layer '{layer}'{suggestion(layer, known)}")
    before = None if base is None else roads_in(base, period).reindex(links.index)
    if layer == "flow_change":
        layer, before = (
            "flow",
            links.assign(flow=links["baseline_flow"]) if base is None else before,
        )
    tolled = links["toll"].any() or (before is not None and before["toll"].any())
    shown = [layer] if layer else [name for name in LAYERS if name != "toll" or tolled]
    size = {1: 8.0, 2: 5.5, 3: 4.4}[len(shown)]
    widest = float(np.clip(11 * size / np.sqrt(len(links)), 0.9, 5))
    lines = _side_by_side(links, result.nodes, 0.6 * widest / (72 * size))
    width, height = np.ptp(np.concatenate(lines), axis=0) if any(map(len, lines)) else (1, 1)
    aspect = float(np.clip(ratio(height, width, 1), 0.3, 0.95))
    figure, row = panels(len(shown), size, 0.9 + size * aspect)
    is_road = ~links["connector"].to_numpy()
    for axes, name in zip(row, shown, strict=True):
        values = np.nan_to_num((links[name] - (0 if before is None else before[name])).to_numpy())
        low = float(name == "congestion" and before is None)
        amount = np.abs(values - low) * is_road
        # A few extreme links would leave all the others one colour.
        share = 0.99 if len(links) > 200 else 1
        top = float(np.quantile(amount[amount > 0], share)) if amount.any() else 1.0
        order = np.argsort(amount)
        order = order[is_road[order] & ((amount[order] > 0) | (name != "toll"))]
        drawn = LineCollection(
            [lines[at] for at in order],
            array=values[order],
            cmap=colour_map(name if before is None else "change"),
            norm=Normalize(low if before is None else -top, low + top),
            linewidths=widest * (0.3 + 0.7 * np.minimum(amount[order] / top, 1)),
            rasterized=len(links) > 5000,
        )
        under = LineCollection(
            lines, colors=palette.NOTHING, linewidths=0.2 * widest, rasterized=len(links) > 5000
        )
        axes.add_collection(under)
        axes.add_collection(drawn)
        axes.autoscale()
        axes.set_aspect("equal")
        axes.set_axis_off()
        label, measure = LAYERS[name]
        label = label if before is None else f"Change in {label.lower()}"
        bar = figure.colorbar(
            drawn,
            ax=axes,
            location="bottom",
            label=heading(result, label, measure),
            shrink=0.8,
            aspect=30,
            extend="neither" if amount.max() <= top else "max" if before is None else "both",
        )
        thousands(bar.ax.xaxis)
    if result.links["period"].nunique() > 1:
        figure.suptitle(f"Period: {links['period'].iloc[0]}")
    return figure


def _side_by_side(links: pd.DataFrame, nodes: pd.DataFrame, share: float) -> list[Floats]:
    """Each line moved to its right, by this share of the map's width for each lane."""
    scale = stretch(nodes), 1
    lines = [each * scale for each in link_lines(links, nodes)]
    points = np.concatenate(lines)
    gap = share * np.ptp(points, axis=0).max() if len(points) else 0
    sizes = np.array([len(each) for each in lines])
    last = np.cumsum(sizes)
    # The way from the point before to the point after, within each line.
    at, line = np.arange(len(points)), np.repeat(np.arange(len(lines)), sizes)
    way = (
        points[np.minimum(at + 1, last[line] - 1)]
        - points[np.maximum(at - 1, (last - sizes)[line])]
    )
    right = ratio(way[:, ::-1] * (1, -1), np.hypot(*way.T)[:, None], 0)
    return np.split(points + right * gap * (1 + 2 * lanes(links))[line, None], last[:-1])
