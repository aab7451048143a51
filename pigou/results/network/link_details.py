"""What the links table says of the roads themselves: their size, and the user's own columns."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Mask, ratio
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.roads import Network

# Inputs that the table gives in its own terms, or that only a delay function needs.
READ = re.compile(
    "link_id|(from|to)_node|length|capacity|free_flow_time|toll|preload|delay|b|power|steepness"
    r"|delay_parameter|flow_period|a\d|vdf_.*"
)
# Names that a result may use, or that would mislead a reader of tolls or counts.
TAKEN = re.compile(r"class|cost|congestion|charged_by|flow_change|(baseline|emissions)_\w+")
# A code that a float would spoil.
CODE = re.compile(r"\s*(0\d|\d{16})")
MOST_CONNECTORS = 0.6


def with_details(links: pd.DataFrame, problem: NetworkProblem) -> pd.DataFrame:
    network, periods = problem.network.roads, problem.shape[1]
    capacity = _capacity(network).ravel()
    links = links.assign(
        capacity=capacity,
        length=np.tile(network.length, periods) if "length" in network.columns else np.nan,
        saturation=ratio(links["flow"].to_numpy(), capacity),
        connector=np.tile(_connectors(problem), periods),
    )
    if (charged := _charged_by(problem)).any():
        links["charged_by"] = np.tile(charged, periods)
    own: dict[str, Any] = {}
    for name in network.columns:
        values = None if READ.fullmatch(name) else _own_column(network, name, periods)
        if values is not None:
            header = network.table.label(name)
            if name == "geometry" or re.sub(r"[\s-]+", "_", header.lower()) != name:
                header = name
            while header in own or header.lower() in links or TAKEN.fullmatch(header.lower()):
                header = f"input_{header}"
            own[header] = values
    return links.join(pd.DataFrame(own, links.index))


def _charged_by(problem: NetworkProblem) -> np.ndarray:
    """The facility and the areas whose charges a trip pays if it takes each link."""
    network, virtual = problem.network.roads, problem.network.virtual_links
    names = np.full(len(network.link_ids), "", dtype=object)
    if virtual is None:
        return names
    facilities, areas = virtual.facilities, virtual.areas
    members = [facilities.member == at for at in range(len(facilities.names))]
    members += [inside[network.from_node] | inside[network.to_node] for inside in areas.inside]
    for name, links in zip([*facilities.names, *areas.names], members, strict=True):
        names[links] = [f"{each}; {name}" if each else str(name) for each in names[links]]
    return names


def _capacity(network: Network) -> Floats:
    """A link that never congests may have been given none, and then holds a stand-in."""
    values, cells = network.delays.parameters, network.columns.get("capacity")
    given = False if cells is None else cells.astype(str).str.contains("[1-9]", na=False).to_numpy()
    constant = (network.delays.form == "bpr") & (values["b"] == 0)
    return np.where(
        (constant & np.logical_not(given)) | (values["capacity"] == 0), np.nan, values["capacity"]
    )


def _connectors(problem: NetworkProblem) -> Mask:
    """Links that only load a zone's trips onto the roads.

    They join a junction to a zone that cannot be crossed, or none of whose links congests.
    """
    network = problem.network.roads
    values = network.delays.parameters
    ends, count = np.array([network.from_node, network.to_node]), len(network.node_ids)
    is_zone = np.isin(network.joined, problem.demand.zones)
    neighbours = np.bincount(np.unique(np.sort(ends, axis=0), axis=1).ravel(), minlength=count)
    timeless = ((values["b"] == 0) | (values["free_flow_time"] == 0)).all(axis=0)
    congests = np.isin(np.arange(count), ends[:, ~timeless | (network.delays.form != "bpr")])
    is_centroid = is_zone & ~(network.through & (neighbours > 1) & congests)
    found = is_centroid[ends].any(axis=0) & ~is_zone[ends].all(axis=0)
    # In a textbook network of a few links, the roads themselves start at the zones.
    return network.connector | (found & (found.mean() <= MOST_CONNECTORS))


def _own_column(network: Network, name: str, periods: int) -> Any:
    """As numbers where that loses nothing, otherwise as text. None if it is empty."""
    cells = network.columns[name]
    numbers = network.own_columns.get(name)
    if numbers is None and cells.dtype.kind in "if":
        numbers = np.tile(cells.to_numpy(float), (periods, 1))
    text = cells.astype(str).where(cells.notna() & ~network.connector, "").str.strip()
    if numbers is not None and (cells.dtype.kind == "f" or not text.str.match(CODE).any()):
        numbers = np.where(network.connector, np.nan, numbers).ravel()
        whole = np.abs(numbers).max() < 2**53 and (numbers == np.round(numbers)).all()
        return numbers.astype(np.int64) if whole else numbers
    return np.tile(text.to_numpy(dtype=object), periods) if (text != "").any() else None
