"""Compiled twins of the passes along paths that the engine makes at every search."""

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.data.network.graph import Graph
from pigou.routing.compiled import index, kernel


@kernel
def path_totals(paths: PathSet, values: Floats) -> Floats:
    """The sum of a link value along each path."""
    _, first_link, links, share = paths
    totals = np.empty(len(share))
    for path in range(len(share)):
        total = 0.0
        for place in range(index(first_link[path]), index(first_link[path + 1])):
            total += values[index(links[place])]
        totals[path] = total
    return totals


def as_links(graph: Graph, paths: PathSet) -> PathSet:
    """As `Graph.as_links`."""
    if graph.expansion is None:
        return paths
    own = graph.expansion.links
    first_link, links = _listed(own.indptr, own.indices, paths.first_link, paths.links)
    return paths._replace(first_link=first_link, links=links)


@kernel
def _listed(first_own: Ints, own: Ints, first_arc: Ints, arcs: Ints) -> tuple[Ints, Ints]:
    count = 0
    for arc in arcs:
        count += first_own[index(arc + 1)] - first_own[index(arc)]
    first_link, links, stop = np.zeros(len(first_arc), np.int64), np.empty(count, np.int32), 0
    for path in range(len(first_arc) - 1):
        for arc in arcs[first_arc[path] : first_arc[path + 1]]:
            for place in range(index(first_own[index(arc)]), index(first_own[index(arc + 1)])):
                links[index(stop)] = own[place]
                stop += 1
        first_link[path + 1] = stop
    return first_link, links
