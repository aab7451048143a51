"""Plots of network results."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from pigou.data.arrays import ratio
from pigou.data.errors import InputError, suggestion
from pigou.results.output.plots.style import COLOURS, GREY, Plot, panels

BARS = 25


def _links(result: Any, period: str | None) -> pd.DataFrame:
    periods = result.links["period"].unique().tolist()
    if period is not None and period not in periods:
        raise InputError(f"there is no period '{period}'{suggestion(period, periods)}")
    links = result.links[result.links["period"] == (period or periods[0])].set_index("link_id")
    return links.assign(
        congestion=ratio(links["time"].to_numpy(), links["free_flow_time"].to_numpy(), 1)
    )


def link_map(result: Any, period: str | None = None, base: Any = None) -> Plot:
    """Flow, congestion and toll, or their change from a base. Each direction keeps to its right."""
    links, nodes = _links(result, period), result.nodes.set_index("node_id")
    tail, head = (
        nodes.reindex(links[end]).to_numpy() @ [1, 1j] for end in ("from_node", "to_node")
    )
    length = np.abs(head - tail)
    aside = (
        -1j
        * ratio(head - tail, length, 0)
        * min(0.06 * np.nanmedian(length), 0.012 * np.ptp(tail[np.isfinite(tail)].real) + 1e-12)
    )
    lines = np.stack([tail + aside, head + aside], axis=1)
    lines = np.stack([lines.real, lines.imag], axis=2)
    widest = float(np.clip(45 / np.sqrt(len(links)), 0.7, 4))
    before = None if base is None else _links(base, period).reindex(links.index)
    labels = {
        "flow": "Flow (car equivalents)",
        "congestion": "Time / free-flow time",
        "toll": "Toll (money per vehicle)",
    }
    shown = [
        name
        for name in labels
        if name != "toll" or links["toll"].any() or (before is not None and before["toll"].any())
    ]
    figure, row = panels(len(shown), 4.6, 5)
    for axes, name in zip(row, shown, strict=True):
        values = np.nan_to_num((links[name] - (0 if before is None else before[name])).to_numpy())
        low = float(name == "congestion" and before is None)
        size = np.abs(values - low)
        # A few extreme links would leave all the others one colour.
        top = (
            float(np.quantile(size[size > 0], 0.99 if len(size) > 200 else 1))
            if size.any()
            else 1.0
        )
        order = np.argsort(size)
        drawn = LineCollection(
            lines[order],
            array=values[order],
            cmap="viridis_r" if before is None else "PuOr_r",
            norm=Normalize(low if before is None else -top, low + top),
            linewidths=widest * (0.25 + 0.75 * np.minimum(size[order] / top, 1)),
            rasterized=len(links) > 5000,
        )
        axes.add_collection(LineCollection(lines, colors=GREY, linewidths=0.2 * widest))
        axes.add_collection(drawn)
        axes.autoscale()
        axes.set_aspect("equal")
        axes.set_axis_off()
        label = (
            labels[name]
            if before is None
            else f"Change in {labels[name][0].lower()}{labels[name][1:]}"
        )
        figure.colorbar(
            drawn,
            ax=axes,
            location="bottom",
            label=label,
            shrink=0.85,
            extend="max" if size.max() > top else "neither",
        )
    if result.links["period"].nunique() > 1:
        figure.suptitle(f"Period: {links['period'].iloc[0]}")
    return figure


def links(result: Any, period: str | None = None) -> Plot:
    """The busiest links' flows and tolls."""
    busiest = _links(result, period).nlargest(BARS, "flow").iloc[::-1]
    figure, (flow, *tolls) = panels(1 + bool(busiest["toll"].any()), 4.5, 1.5 + 0.18 * len(busiest))
    names = [
        f"{at}: {one} to {other}"
        for at, one, other in busiest[["from_node", "to_node"]].itertuples()
    ]
    flow.barh(names, busiest["flow"], label="flow")
    if "optimal_flow" in busiest:
        flow.plot(
            busiest["optimal_flow"], names, "|", color="black", markersize=9, label="at the optimum"
        )
        figure.legend(loc="outside upper left", ncols=2)
    flow.set(xlabel="Flow (car equivalents)", ylabel="Link")
    for toll in tolls:
        toll.barh(names, busiest["toll"], color=COLOURS[1])
        toll.set(xlabel="Toll (money per vehicle)", yticks=[], xlim=(0, None))
    return figure


def frontier(result: Any, origin: Any = None, destination: Any = None) -> Plot:
    """One OD pair's efficient paths; by default the pair that has most."""
    paths = result.paths.dropna(subset="value_of_time_low")
    for name, zone in (("origin", origin), ("destination", destination)):
        paths = paths if zone is None else paths[paths[name] == zone]
    if not len(paths):
        raise InputError("no used path joins these zones")
    markets = paths.groupby(["origin", "destination", "period", "class"], sort=False)
    pair = markets["flow"].agg(["size", "sum"]).sort_values(["size", "sum"]).index[-1]
    own = markets.get_group(pair).sort_values("toll")
    figure, (left, right) = panels(2, 5)
    left.plot(own["time"], own["toll"], color=GREY, zorder=0)
    for number, path in enumerate(own.itertuples()):
        colour = COLOURS[number % len(COLOURS)]
        left.scatter(path.time, path.toll, 30 + 400 * path.flow / own["flow"].sum(), colour)
        span = path.value_of_time_low, path.value_of_time_high
        right.plot(span, [path.toll] * 2, color=colour, linewidth=5, solid_capstyle="butt")
    left.margins(0.12)
    left.set(xlabel=f"Time ({result.summary['time_unit']})", ylabel="Toll (money)")
    right.set(
        xlabel="Value of time (money per hour)", ylabel="Toll paid (money)", ylim=left.get_ylim()
    )
    figure.suptitle(f"Efficient paths from {pair[0]} to {pair[1]}, sized by flow")
    return figure


def deciles(result: Any) -> Plot:
    figure, (toll, time) = panels(2, 5)
    for name, own in result.deciles.groupby("class"):
        toll.plot(own["decile"], own["toll"], marker="o", label=name)
        time.plot(own["decile"], own["time"], marker="o")
    label = "Decile of the value of time"
    toll.set(xlabel=label, ylabel="Mean toll (money)", xticks=range(1, 11))
    time.set(xlabel=label, ylabel=f"Mean time ({result.summary['time_unit']})", xticks=range(1, 11))
    toll.legend()
    return figure


def curve(result: Any) -> Plot:
    """The toll against the attribute, over the trips that pay it."""
    figure, (axes,) = panels(1, 6.5)
    points, paths = result.curve, result.paths
    end = 1.05 * max(points["amount"].max(), paths["attribute"].max() if len(paths) else 0) or 1
    last = points["toll"].iloc[-1] + result.summary["final_slope"] * (
        end - points["amount"].iloc[-1]
    )
    trips = axes.twinx()
    trips.hist(paths["attribute"], 40, range=(0, end), weights=paths["flow"], color=GREY, alpha=0.6)
    trips.set(ylabel="Trips (vehicles)")
    trips.spines["right"].set_visible(True)
    axes.plot(
        [0, *points["amount"], end], [points["toll"].iloc[0], *points["toll"], last], linewidth=2
    )
    axes.set(
        xlabel=f"Trip's {result.summary['attribute']}",
        ylabel="Toll (money)",
        xlim=(0, end),
        zorder=1,
    )
    axes.patch.set_visible(False)
    return figure
