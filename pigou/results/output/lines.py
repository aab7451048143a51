"""Where links lie, from a result's tables."""

from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, ratio
from pigou.data.errors import InputError, suggestion
from pigou.data.geometry import could_be_degrees, parse_line

# In degrees. Coordinates that are spread wider are taken to be in some other unit.
WIDEST_REGION = 30


def roads_in(result: Any, period: str | None = None) -> pd.DataFrame:
    """One period's links by id, by default the first's, with their `congestion`."""
    links, periods = result.links, result.links["period"].unique().tolist()
    if period is not None and period not in periods:
        raise InputError(f"there is no period '{period}'{suggestion(period, periods)}")
    links = links[links["period"] == (period or periods[0])].set_index("link_id")
    return links.assign(
        congestion=ratio(links["time"].to_numpy(), links["free_flow_time"].to_numpy(), 1),
        connector=links.get("connector", False),  # an earlier release did not store it
    )


def link_lines(links: pd.DataFrame, nodes: pd.DataFrame) -> list[Floats]:
    """Each link's own shape, or else the straight line between its nodes, or else no points."""
    places = nodes.set_index("node_id")[["x", "y"]]
    ends = np.stack([places.reindex(links[end]) for end in ("from_node", "to_node")], axis=1)
    placed = ~np.isnan(ends).any(axis=(1, 2))
    lines = [line if known else line[:0] for line, known in zip(ends, placed, strict=True)]
    for at, text in enumerate(links.get("geometry", ())):
        if isinstance(text, str) and text and (shape := parse_line(text)) is not None:
            lines[at] = shape
    return lines


def stretch(nodes: pd.DataFrame) -> float:
    """The length of a unit of x, in units of y: less than 1 for a degree of longitude."""
    points = nodes[["x", "y"]].dropna().to_numpy()
    if (
        not (len(points) and could_be_degrees(points))
        or np.ptp(points, axis=0).max() > WIDEST_REGION
    ):
        return 1.0
    return max(float(np.cos(np.radians(points[:, 1].mean()))), 0.2)


def lanes(links: pd.DataFrame) -> np.ndarray:
    """How many earlier links join the same nodes, so that each can be drawn beside them."""
    return links.groupby(["from_node", "to_node"], sort=False).cumcount().to_numpy()
