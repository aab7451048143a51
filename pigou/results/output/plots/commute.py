"""Plots of corridor and bottleneck results."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from pigou.results.output.plots.style import COLOURS, Plot, panels

CLOCK = "Clock time (h)"
MOST_ROADS = 4


def arrivals(result: Any) -> Plot:
    """For each of the busiest roads: arrival flow by group, travel time and toll."""
    groups, curves = result.groups.set_index("group"), result.curves
    roads = result.roads[result.roads["commuters"] > 0].nlargest(MOST_ROADS, "commuters")["road"]
    few, worth = len(groups) <= len(COLOURS), groups["value_of_time"]
    scale = ScalarMappable(Normalize(worth.min(), worth.max()), colormaps["viridis"])
    colours = dict(zip(groups.index, COLOURS if few else scale.to_rgba(worth), strict=False))
    figure = Plot(figsize=(12, 0.6 + 2.9 * len(roads)), layout="constrained")
    grid = figure.subplots(len(roads), 3, squeeze=False, sharex=True)
    handles = {}
    for (flow, time, toll), road in zip(grid, roads, strict=True):
        own = curves[curves["road"] == road]
        for _, part in own.groupby((own["group"] != own["group"].shift()).cumsum()):
            name = part["group"].iloc[0]
            handles[name] = flow.fill_between(
                part["time"], part["flow"], color=colours[name], linewidth=0
            )
        time.plot(own["time"], 60 * own["travel_time"], color="black")
        toll.plot(own["time"], own["toll"], color="black")
        flow.set(ylabel="Arrivals (vehicles per hour)", title=f"Road {road}", ylim=(0, None))
        time.set(ylabel="Travel time (min)")
        toll.set(ylabel="Toll (money)")
    for axes in grid[-1]:
        axes.set(xlabel=CLOCK)
    if few:
        figure.legend(handles.values(), handles, loc="outside left upper", title="Group")
    else:
        figure.colorbar(scale, ax=grid[:, 0], label="Value of time (money per hour)")
    return figure


def gains(result: Any) -> Plot:
    figure, (axes,) = panels()
    axes.axhline(0, color="black", linewidth=0.8)
    axes.scatter(result.groups["value_of_time"], result.groups["gain"])
    axes.set(
        xlabel="Group's value of time (money per hour)",
        ylabel="Gain against no toll (money per trip)",
    )
    return figure


def tolls(result: Any) -> Plot:
    """The steps under the optimal time-varying toll."""
    figure, (axes,) = panels(1, 6.5)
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
    axes.set(xlabel=CLOCK, ylabel="Toll (money)", ylim=(0, None))
    axes.legend()
    return figure


def queue(result: Any) -> Plot:
    figure, (cumulative, wait, rate) = panels(3, 4, 3.5)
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
    cumulative.set(xlabel=CLOCK, ylabel="Commuters")
    cumulative.legend()
    wait.plot(curves["arrival_time"], 60 * curves["queue_time"])
    wait.set(xlabel="Arrival time (h)", ylabel="Time in the queue (min)")
    rate.plot(curves["departure_time"], curves["departure_rate"], ".", markersize=2)
    rate.set(xlabel="Departure time (h)", ylabel="Departures (vehicles per hour)")
    return figure
