"""What the compiled searches are built from: the graph as a star, a heap, and growing arrays."""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints, offsets
from pigou.data.network.graph import Graph
from pigou.routing.compiled import kernel, kernel_in_place


class Star(NamedTuple):
    """The graph, with each vertex's outgoing arcs side by side. The kernels call them links."""

    first_out: Ints
    out_link: Ints
    out_head: Ints
    tail: Ints

    @classmethod
    def of(cls, graph: Graph) -> "Star":
        order = np.argsort(graph.tail, kind="stable")
        first_out = offsets(np.bincount(graph.tail, minlength=graph.size))
        parts = first_out, order, graph.head[order], graph.tail
        return cls(*(part.astype(np.int32) for part in parts))


@kernel_in_place
def push(keys: Floats, items: Ints, size: int, key: float, item: int) -> None:
    """Add to a binary heap that holds `size` items."""
    place = size
    while place > 0:
        parent = (place - 1) >> 1
        if keys[parent] <= key:
            break
        keys[place], items[place] = keys[parent], items[parent]
        place = parent
    keys[place], items[place] = key, item


@kernel_in_place
def pop(keys: Floats, items: Ints, size: int) -> None:
    """Remove the first of a binary heap's `size` items."""
    size -= 1
    key, item = keys[size], items[size]
    place, child = 0, 1
    while child < size:
        child += keys[child + 1] < keys[child]
        if key <= keys[child]:
            break
        keys[place], items[place] = keys[child], items[child]
        place, child = child, 2 * child + 1
    keys[place], items[place] = key, item


@kernel
def with_room(array: np.ndarray, size: int) -> np.ndarray:
    """The array, or a longer copy if it has fewer than `size` places."""
    if size <= len(array):
        return array
    longer = np.empty(2 * size, array.dtype)
    for place in range(len(array)):
        longer[place] = array[place]
    return longer
