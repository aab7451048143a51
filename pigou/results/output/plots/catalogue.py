"""Which plots a result has."""

from collections.abc import Callable
from typing import Any

from pigou.data.errors import InputError, suggestion
from pigou.results.output.plots import commute, network
from pigou.results.output.plots.link_map import link_map
from pigou.results.output.plots.style import Plot, gap_axis, panels, styled


def convergence(result: Any) -> Plot:
    figure, (axes,) = panels()
    history = result.history
    axes.plot(
        history["seconds"], history["gap"].clip(lower=1e-16), marker=".", label="the solver's own"
    )
    axes.axhline(result.summary["target_gap"], color="black", linestyle=":", label="target")
    gap_axis(axes, "Solve time (s)")
    axes.legend()
    return figure


def available(result: Any) -> dict[str, Callable[..., Plot]]:
    """The plots that a result has, the most telling first."""
    if result.summary["status"] == "infeasible":
        return {}
    tables = result.table_names
    plots: dict[str, dict[str, Any]] = {
        "network": {
            "curve": "curve" in tables and network.curve,
            "frontier": "deciles" in tables and network.frontier,
            "map": "nodes" in tables and link_map,
            "links": network.links,
            "deciles": "deciles" in tables and network.deciles,
            "gain_by_links": "gain_by_links" in tables and network.gain_by_links,
            "gains": "zone_gains" in tables and network.gains,
            "counts": "counts" in tables and network.counts,
        },
        "corridor": {"arrivals": commute.arrivals, "gains": commute.gains},
        "bottleneck": {"tolls": commute.tolls, "queue": commute.queue},
    }
    own = plots[result.kind] | {"convergence": len(result.history) > 0 and convergence}
    return {name: draw for name, draw in own.items() if draw}


def plot(result: Any, name: str | None, **options: Any) -> Plot:
    plots = available(result)
    if not plots:
        raise InputError("an infeasible result has nothing to plot")
    if name is not None and name not in plots:
        raise InputError(f"this result has no plot '{name}'{suggestion(name, plots)}")
    with styled():
        return plots[name or next(iter(plots))](result, **options)
