"""Plots of corridor and bottleneck results."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from pigou.results.output import palette
from pigou.results.output.plots.style import COLOURS, Plot, clock_axis, colour_map, heading, panels

MOST_ROADS, MOST_LABELS = 4, 15


def arrivals(result: Any) -> Plot:
    """For each of the busiest roads: arrival flow by group, travel time and toll."""
    groups, curves = result.groups.set_index("group"), result.curves
    roads = result.roads[result.roads["commuters"] > 0].nlargest(MOST_ROADS, "commuters")["road"]
    few, worth = len(groups) <= len(COLOURS), groups["value_of_time"]
    scale = ScalarMappable(Normalize(worth.min(), worth.max()), colour_map("congestion"))
    colours = dict(zip(groups.index, COLOURS if few else scale.to_rgba(worth), strict=False))
    tolled = bool(curves["toll"].any())
    figure, row = panels(2 + tolled, 3.8 if tolled else 5.5, 3.1, rows=len(roads))
    grid = row.reshape(len(roads), -1)
    handles = {}
    for (flow, time, *tolls), road in zip(grid, roads, strict=True):
        own = curves[curves["road"] == road]
        for _, part in own.groupby((own["group"] != own["group"].shift()).cumsum()):
            name = part["group"].iloc[0]
            handles[name] = flow.fill_between(
                part["time"], part["flow"], color=colours[name], linewidth=0
            )
        time.plot(own["time"], 60 * own["travel_time"], color="black")
        flow.set(ylabel="Arrivals (vehicles per hour)", title=f"Road {road}", ylim=(0, None))
        time.set(ylabel="Travel time (min)")
        for toll in tolls:
            toll.plot(own["time"], own["toll"], color="black")
            toll.set(ylabel=heading(result, "Toll", "money"))
    for axes in row:
        axes.set(xlim=(curves["time"].min(), curves["time"].max()))
        clock_axis(axes, "Arrival time")
    if few:
        figure.legend(handles.values(), handles, loc="outside upper left", title="Group", ncols=4)
    else:
        label = heading(result, "Value of time", "money an hour")
        figure.colorbar(scale, ax=row, label=label, location="top", shrink=0.6, aspect=40)
    return figure


def gains(result: Any) -> Plot:
    """A point for each group. Of many, the highest and the lowest are named."""
    figure, (axes,) = panels()
    groups = result.groups.dropna(subset="gain")
    axes.axhline(0, color="black", linewidth=0.8)
    colours = np.where(groups["gain"] < 0, palette.LOSING, palette.GAINING)
    sizes = (12 + 60 * groups["demand"] / groups["demand"].max()) / (1 + (len(groups) > 50))
    axes.scatter(groups["value_of_time"], groups["gain"], sizes, colours)
    axes.margins(0.12)
    points = groups[["value_of_time", "gain"]].to_numpy()
    places = (points - axes.viewLim.min) / axes.viewLim.size
    order, named = np.argsort(-places[:, 1]).tolist(), list[int]()
    for at in order if len(order) <= MOST_LABELS else (*order[:3], order[-1]):
        crowded = (np.abs(places[named] - places[at]) < (0.05, 0.04)).all(axis=1).sum()
        named.append(at)
        shift = 6, 2 - 10 * crowded
        axes.annotate(groups["group"].iloc[at], points[at], shift, textcoords="offset points")
    axes.set(
        xlabel=heading(result, "Group's value of time", "money an hour"),
        ylabel=heading(result, "Gain per trip, against no toll", "money"),
    )
    return figure


def tolls(result: Any) -> Plot:
    """The steps under the optimal time-varying toll."""
    figure, (axes,) = panels()
    steps, curves = result.timetable, result.curves
    axes.plot(curves["time"], curves["optimal_toll"], color="black", label="optimal toll")
    if len(steps):
        axes.bar(
            steps["start"],
            steps["toll"],
            steps["end"] - steps["start"],
            align="edge",
            alpha=0.7,
            label="step toll",
        )
    axes.set(ylabel=heading(result, "Toll", "money"), ylim=(0, None))
    clock_axis(axes)
    axes.legend()
    return figure


def queue(result: Any) -> Plot:
    figure, (cumulative, wait, rate) = panels(3, 3.8, 3.2)
    curves = result.curves
    # Under steps, those who wait for a toll to end leave before those who overtake them.
    weight = np.diff(curves["cumulative"], prepend=0)
    order = np.argsort(curves["departure_time"].to_numpy(), kind="stable")
    cumulative.plot(
        curves["departure_time"].to_numpy()[order], weight[order].cumsum(), label="left home"
    )
    cumulative.plot(
        curves["arrival_time"].sort_values(), curves["cumulative"], "--", label="arrived"
    )
    cumulative.set(ylabel="Commuters")
    cumulative.legend()
    wait.plot(curves["arrival_time"], 60 * curves["queue_time"])
    wait.set(ylabel="Time in the queue (min)")
    rate.plot(curves["departure_time"], curves["departure_rate"], ".", markersize=2)
    rate.set(ylabel="Departures (vehicles per hour)")
    for axes, label in (
        (cumulative, "Time of day"),
        (wait, "Arrival time"),
        (rate, "Departure time"),
    ):
        clock_axis(axes, label)
    return figure
