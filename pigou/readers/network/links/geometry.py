"""Reads the links' shapes, and the coordinate system that they and the nodes are in."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.geometry import could_be_degrees, line_text, parse_line, to_degrees
from pigou.data.network.roads import Network
from pigou.readers.columns import Columns
from pigou.readers.network.links.folder import Folder
from pigou.readers.network.reading import Reading

HEADERS = ("geometry", "wkt", "geom", "the_geom")


def with_geometry(reading: Reading, folder: Folder, network: Network) -> Network:
    """With a column `geometry` in which each line runs the way that its link does."""
    links = Columns(network.table, reading.findings)
    name = next(filter(links.is_filled, HEADERS), None)
    texts = np.full(len(links), "", dtype=object)
    if "geometry_id" in links and (
        shared := folder.table("geometry.csv", "geometry_id", "geometry")
    ):
        shapes = dict(zip(shared.texts("geometry_id"), shared.cells("geometry"), strict=True))
        texts[:] = [shapes.get(each, "") for each in links.texts("geometry_id")]
    if name:
        texts = np.where(links.blank(name), texts, links.cells(name))
    given = np.flatnonzero(texts != "").tolist()
    lines = {at: line for at in given if (line := parse_line(str(texts[at]))) is not None}
    if bad := [at for at in given if at not in lines]:
        reading.findings.note(
            f"warning: {links.table.source}, row {links.table.frame.index[bad[0]]}: the geometry "
            f"of {len(bad):,} link(s) is not a WKT LINESTRING, so they are drawn straight"
        )
    if not lines:
        return network
    coordinates, texts[:] = _placed(network, lines), ""
    for at, line in lines.items():
        ends = coordinates[[network.from_node[at], network.to_node[at]]]
        backward = (
            np.hypot(*(line[[-1, 0]] - ends).T).sum() < np.hypot(*(line[[0, -1]] - ends).T).sum()
        )
        texts[at] = line_text(line[::-1] if backward else line)
    table = links.table.renamed({"geometry": name}) if name else links.table
    return replace(network, coordinates=coordinates, table=table.having(geometry=texts))


def _placed(network: Network, lines: dict[int, Floats]) -> Floats:
    """A node without coordinates lies where most of its links end, whichever way they are drawn."""
    coordinates = network.coordinates.copy()
    unknown = np.isnan(coordinates.sum(axis=1))
    votes: dict[int, Counter[tuple[float, ...]]] = defaultdict(Counter)
    neighbour = {}
    for at, line in lines.items():
        tail, head = network.from_node[at], network.to_node[at]
        for node, other, ends in ((tail, head, line[[0, -1]]), (head, tail, line[[-1, 0]])):
            if unknown[node]:
                votes[node].update(map(tuple, ends.tolist()))
                neighbour[node] = other
    # A dead end comes last, and takes the end that its neighbour has left.
    for node in sorted(votes, key=lambda node: -len(votes[node])):
        taken = tuple(coordinates[neighbour[node]])
        coordinates[node] = max(votes[node], key=lambda end: (votes[node][end], end != taken))
    return coordinates


def read_crs(reading: Reading, network: Network, of_folder: str | None) -> str | None:
    """A folder's own is only tried when it is needed, since that loads a library."""
    crs = reading.settings.network.crs
    if crs is None:
        return of_folder
    points = network.coordinates[~np.isnan(network.coordinates).any(axis=1)]
    if (transform := to_degrees(crs)) is None:
        reading.fault("network.crs", f"'{crs}' is not a coordinate system, such as 'EPSG:4326'")
    elif not could_be_degrees(np.column_stack(transform(*points.T))):
        reading.fault("network.crs", f"the nodes' coordinates cannot be in '{crs}'")
    return crs
