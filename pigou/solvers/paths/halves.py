"""Cuts a network in two, so that bundles in different halves can be balanced side by side."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.flows import PathSet
from pigou.data.network.roads import Network
from pigou.routing.compiled import index, kernel
from pigou.solvers.paths.moves import Move
from pigou.solvers.paths.threads import Threads

# As bits, so that a market's side is the union of its links'.
NEITHER, ONE, OTHER = 0, 1, 2


def link_sides(network: Network, flow: Floats, changes: Mask) -> Ints:
    """Halves of about equal flow, round two far ends. Only a link that `changes` needs a side."""
    tail, nodes = network.from_node[network.real], len(network.node_ids)
    ends = tail, network.to_node[network.real]
    roads = sparse.csr_array((np.ones(len(tail)), ends), shape=(nodes, nodes))

    def steps_from(node: int) -> Floats:
        return np.nan_to_num(dijkstra(roads, False, node, unweighted=True), posinf=0)

    busiest = steps_from(int(tail[flow[network.real].argmax()]))
    near = steps_from(int(busiest.argmax()))
    far = steps_from(int(near.argmax()))
    order = np.argsort(np.subtract(near, far)[tail], kind="stable")
    carried = np.cumsum((flow * changes)[order])
    sides = np.full(len(flow), ONE, np.uint8)
    sides[order[carried > carried[-1] / 2]] = OTHER
    return sides * changes


def side_by_side(
    step: Callable[..., None], paths: PathSet, sides: Ints, moves: list[Move], threads: Threads
) -> Callable[[Ints, Floats], None]:
    """Step the markets within each half at once, and then those that span both."""
    side = _market_sides(paths, sides)

    def both(chosen: Ints, excess: Floats) -> None:
        own = side[chosen]
        halves = chosen[own <= ONE], chosen[own == OTHER]
        threads.map(lambda half, move: step(half, excess, move), halves, moves)
        step(chosen[own > OTHER], excess)

    return both


@kernel
def _market_sides(paths: PathSet, sides: Ints) -> Ints:
    first_path, first_link, links, _ = paths
    side = np.zeros(len(first_path) - 1, np.uint8)
    for market in range(len(side)):
        for link in links[first_link[first_path[market]] : first_link[first_path[market + 1]]]:
            side[market] |= sides[index(link)]
            if side[market] > OTHER:
                break
    return side
