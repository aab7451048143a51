"""Dial's parametric shortest-path tree: the best paths for every weight on tolls, in one pass."""

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.routing.compiled import kernel, kernel_in_place
from pigou.routing.labels import LABEL, extend
from pigou.routing.search_tools import Star, pop, push, with_room

# A path must save more of its toll than rounding could.
SAVING = 1 - 1e-13


@kernel_in_place
def _entry_weight(old: np.record, before: np.record, time: float, toll: float) -> float:
    """The weight above which a link, driven after one path, beats another path to its head."""
    toll += before.charge
    if toll >= old.charge * SAVING:
        return np.inf
    return (before.cost + time - old.cost) / (old.charge - toll)


@kernel
def parametric_tree(
    star: Star, time: Floats, toll: Floats, source: int, tree_link: Ints, high: float
) -> tuple[np.ndarray, Ints]:
    """Labels for every path that is best at some weight up to `high`.

    `tree_link` starts as the tree at the lowest weight. As the weight rises, the link with the
    lowest entry weight joins the tree, and every vertex below it gets a new label.
    """
    first_out, out_link, out_head, tail = star
    vertices = len(first_out) - 1
    latest = np.full(vertices, -1, np.int32)
    table = np.empty(4 * vertices, LABEL)
    keys, places = np.empty(2 * len(time)), np.empty(2 * len(time), np.int32)
    root, count, waiting = source, 0, 0
    while root >= 0:
        table = with_room(table, count + vertices)
        keys, places = (
            with_room(keys, waiting + len(time) + 1),
            with_room(places, waiting + len(time) + 1),
        )
        first = count
        count = _relabel(star, time, toll, tree_link, root, table, latest, count)

        # Only links that leave the subtree have become more attractive.
        for label in range(first, count):
            vertex = table[label].vertex
            for place in range(first_out[vertex], first_out[vertex + 1]):
                link, other = out_link[place], latest[out_head[place]]
                if other >= 0 and (other < first or first == 0):
                    weight = _entry_weight(table[other], table[label], time[link], toll[link])
                    if weight < high:
                        push(keys, places, waiting, weight, place)
                        waiting += 1
        root = -1
        while waiting and root < 0:
            key, place = keys[0], places[0]
            pop(keys, places, waiting)
            waiting -= 1
            link, head = out_link[place], out_head[place]
            weight = _entry_weight(
                table[latest[head]], table[latest[tail[link]]], time[link], toll[link]
            )
            if weight > key * (1 + 1e-12) and weight < high:
                push(keys, places, waiting, weight, place)
                waiting += 1
            elif weight < high:
                root, tree_link[head] = head, link
    return table[:count], latest


@kernel_in_place
def _relabel(
    star: Star,
    time: Floats,
    toll: Floats,
    tree_link: Ints,
    root: int,
    table: np.ndarray,
    latest: Ints,
    count: int,
) -> int:
    """Give the root and every vertex below it a new label, and return the new count of labels."""
    first_out, out_link, out_head, tail = star
    link = tree_link[root]
    if link < 0:
        extend(table, count, -1, -1, root, 0.0, 0.0)
    else:
        parent = latest[tail[link]]
        extend(
            table,
            count,
            parent,
            link,
            root,
            table[parent].cost + time[link],
            table[parent].charge + toll[link],
        )
    label, count = count, count + 1
    while label < count:
        here = table[label]
        here.earlier, latest[here.vertex] = latest[here.vertex], label
        for place in range(first_out[here.vertex], first_out[here.vertex + 1]):
            link, head = out_link[place], out_head[place]
            if tree_link[head] == link:
                extend(
                    table,
                    count,
                    label,
                    link,
                    head,
                    here.cost + time[link],
                    here.charge + toll[link],
                )
                count += 1
        label += 1
    return count
