"""Plots of network results."""

from typing import Any

import numpy as np

from pigou.data.errors import InputError
from pigou.results.output import palette
from pigou.results.output.lines import roads_in
from pigou.results.output.plots.style import COLOURS, GREY, Plot, heading, panels, thousands

BARS = 25
# So many points are drawn as a picture, even in a vector file.
MANY = 2000


def links(result: Any, period: str | None = None) -> Plot:
    """The busiest roads' flows and tolls."""
    roads = roads_in(result, period)
    busiest = roads[~roads["connector"]].nlargest(BARS, "flow").iloc[::-1]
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
        toll.set(xlabel=heading(result, "Toll", "money"), yticks=[], xlim=(0, None))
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
    left.set(
        xlabel=f"Time ({result.summary['time_unit']})", ylabel=heading(result, "Toll", "money")
    )
    right.set(
        xlabel=heading(result, "Value of time", "money an hour"),
        ylabel=heading(result, "Toll paid", "money"),
        ylim=left.get_ylim(),
    )
    figure.suptitle(f"Efficient paths from {pair[0]} to {pair[1]}, sized by flow")
    return figure


def deciles(result: Any) -> Plot:
    labels = {
        "toll": heading(result, "Mean toll", "money"),
        "time": heading(result, "Mean time", "time"),
        "gain_per_trip": heading(result, "Gain per trip", "money"),
    }
    columns = [name for name in labels if name in result.deciles]
    figure, row = panels(len(columns), 11 / len(columns), 3.4)
    for axes, column in zip(row, columns, strict=True):
        for name, own in result.deciles.groupby("class"):
            axes.plot(own["decile"], own[column], marker="o", label=name)
        axes.set(xlabel="Decile of the value of time", ylabel=labels[column], xticks=range(1, 11))
        if column == "gain_per_trip":
            axes.axhline(0, color="black", linewidth=0.8)
    row[0].legend()
    return figure


def curve(result: Any) -> Plot:
    """The toll against the attribute, over the trips that pay it."""
    figure, (axes,) = panels()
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
        ylabel=heading(result, "Toll", "money"),
        xlim=(0, end),
        zorder=1,
    )
    axes.patch.set_visible(False)
    return figure


def gains(result: Any) -> Plot:
    """Each origin zone's gain, from the greatest to the least. A bar is as wide as its trips."""
    zones = result.zone_gains.dropna(subset="gain_per_trip")
    zones = zones.sort_values("gain_per_trip", ascending=False)
    gain, threshold = zones["gain_per_trip"].to_numpy(), result.summary["gain_threshold"]
    edges = np.append(0, 100 * zones["trips"].cumsum() / zones["trips"].sum())
    figure, (axes,) = panels(1, 5.5, 3.4)
    colours = np.select(
        [gain > threshold, gain < -threshold], [palette.GAINING, palette.LOSING], GREY
    )
    for colour in set(colours):
        axes.stairs(np.where(colours == colour, gain, 0), edges, fill=True, color=colour)
    if len(zones) <= 100:
        axes.vlines(edges[1:], 0, gain, color="white", linewidth=0.6)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(
        xlabel="Origin zones, by their share of trips (%)",
        ylabel=heading(result, "Gain per trip", "money"),
        xlim=(0, 100),
    )
    return figure


def counts(result: Any) -> Plot:
    """Modelled against counted vehicles, with the band in which GEH is below 5."""
    table = result.counts
    of_baseline = "baseline_modelled" in table
    modelled, geh = (table["baseline_" * of_baseline + name] for name in ("modelled", "geh"))
    figure, (axes,) = panels(1, 5, 4.6)
    top = 1.05 * max(table["count"].max(), modelled.max()) or 1
    count = np.linspace(0, np.sqrt(top), 100) ** 2
    # The roots of 2 (m - c)^2 = 25 (m + c).
    reach = np.sqrt(25 * count + 6.25**2)
    axes.fill_between(count, count + 6.25 - reach, count + 6.25 + reach, color="#e3e8ef")
    axes.plot([0, top], [0, top], color="#667085", linewidth=0.8)
    for rows, label, colour in ((geh < 5, "GEH below 5", 0), (geh >= 5, "GEH of 5 or more", 1)):
        axes.scatter(
            table["count"][rows],
            modelled[rows],
            float(np.clip(3000 / len(table), 5, 24)),
            COLOURS[colour],
            label=label,
            linewidths=0,
            rasterized=len(table) > MANY,
        )
    label = "Modelled vehicles" + ", in the baseline" * of_baseline
    axes.set(xlabel="Counted vehicles", ylabel=label, xlim=(0, top), ylim=(0, top), aspect=1)
    thousands(axes.xaxis, axes.yaxis)
    axes.legend(loc="upper left")
    return figure


def gain_by_links(result: Any) -> Plot:
    """What a design gains with each number of tolled links."""
    table = result.gain_by_links
    figure, (axes,) = panels()
    axes.plot(table["max_links"], table["gain"], marker="o")
    axes.set(xlabel="Most links that may be tolled", ylabel=heading(result, "Gain", "money"))
    axes.set_ylim(bottom=min(0, table["gain"].min()))
    axes.locator_params("x", integer=True)
    thousands(axes.yaxis)
    return figure
