"""Best paths that visit no node twice, for when a cycle has a negative cost.

That happens when an edit forces flow onto a link. The search allows walks that repeat any vertex
but a few. Where a best walk does repeat one, that vertex joins the few, and the search starts
again (decremental state-space relaxation). The problem is hard in general, so the search may give
up, and then proves only a lower bound. Vertices that share a `Graph.place` count as one.
"""

import numpy as np

from pigou.data.arrays import Floats, Ints, owners
from pigou.data.network.flows import PathSet
from pigou.data.network.graph import Graph
from pigou.routing.compiled import kernel, kernel_in_place
from pigou.routing.labels import LABEL, Criteria, extend, second_criterion
from pigou.routing.search_tools import Star, pop, push, with_room
from pigou.routing.shortest_paths import CYCLE_TOLERANCE, NegativeCycleError, potentials

# A walk's visits to the vertices that it may not repeat are the bits of one integer.
MOST_WATCHED = 63
LABELS_PER_VERTEX, LEAST_LABELS = 40, 20_000


def on_every_cycle(graph: Graph, cost: Floats) -> Ints:
    """Places of which every negative cycle passes at least one."""
    chosen = np.empty(0, np.int64)
    while len(chosen) <= MOST_WATCHED:
        try:
            potentials(graph, np.where(np.isin(graph.place[graph.head], chosen), np.inf, cost))
            break
        except NegativeCycleError as error:
            chosen = np.union1d(chosen, graph.place[graph.head[error.subsidised]])
    return chosen


def watching(graph: Graph, source: int, watched: Ints) -> Ints:
    """By vertex, a bit for each watched place and for the source's."""
    bit = np.zeros(graph.size, np.int64)
    bit[np.append(watched, graph.place[source])] = np.left_shift(1, np.arange(len(watched) + 1))
    return bit[graph.place]


def repeated(graph: Graph, paths: PathSet) -> Ints:
    """The places that some walk visits twice, those of the shortest loops first."""
    visit = owners(paths.first_link) * graph.size + graph.place[graph.head[paths.links]]
    order = np.argsort(visit, kind="stable")
    again = np.flatnonzero(np.diff(visit[order]) == 0)
    vertices = (visit[order[again]] % graph.size)[np.argsort(np.diff(order)[again], kind="stable")]
    return vertices[np.sort(np.unique(vertices, return_index=True)[1])]


def without_loops(graph: Graph, paths: PathSet) -> PathSet:
    kept = np.ones(len(paths.links), dtype=bool)
    _mark_loops(paths, graph.head.astype(np.int32), np.full(graph.size, -1), kept)
    before = np.append(0, np.cumsum(kept))
    return paths._replace(first_link=before[paths.first_link], links=paths.links[kept])


@kernel_in_place
def _mark_loops(paths: PathSet, head: Ints, last_visit: Ints, kept: np.ndarray) -> None:
    for path in range(len(paths.share)):
        place, stop = paths.first_link[path], paths.first_link[path + 1]
        for each in range(place, stop):
            last_visit[head[paths.links[each]]] = each
        while place < stop:
            last = last_visit[head[paths.links[place]]]
            for each in range(place + 1, last + 1):
                kept[each] = False
            place = last + 1


@kernel
def label_walks(
    star: Star, cost: Floats, charge: Floats, source: int, criteria: Criteria, bit: Ints
) -> tuple[np.ndarray, Ints]:
    """As `set_labels`, for the walks that repeat no vertex that has a `bit`: see `watching`."""
    first_out, out_link, out_head, _ = star
    latest = np.full(len(first_out) - 1, -1, np.int32)
    tolerance = 0.0
    for link in range(len(cost)):
        tolerance = max(tolerance, -CYCLE_TOLERANCE * (cost[link] + criteria.low * charge[link]))
    table = np.empty(4 * len(latest), LABEL)
    keys, items, seen = (
        np.empty(len(table)),
        np.empty(len(table), np.int32),
        np.empty(len(table), np.int64),
    )
    extend(table, 0, -1, -1, source, 0.0, 0.0)
    keys[0], items[0], seen[0], latest[source] = 0.0, 0, bit[source], 0
    table[0].earlier, table[0].cheaper = -1, 0
    count = waiting = 1
    while waiting:
        label = items[0]
        pop(keys, items, waiting)
        waiting -= 1
        if table[label].cheaper < 0:  # it has been beaten since
            continue
        vertex = table[label].vertex
        room = count + first_out[vertex + 1] - first_out[vertex]
        if room > max(LABELS_PER_VERTEX * len(latest), LEAST_LABELS):
            return table[:0], latest
        if room > len(table):
            table, keys = with_room(table, room), with_room(keys, room)
            items, seen = with_room(items, room), with_room(seen, room)
        for place in range(first_out[vertex], first_out[vertex + 1]):
            head, link = out_head[place], out_link[place]
            if seen[label] & bit[head] or cost[link] == np.inf:
                continue
            spent, charged = table[label].cost + cost[link], table[label].charge + charge[link]
            extend(table, count, label, link, head, spent, charged)
            seen[count] = seen[label] | bit[head]
            if _joins(table, seen, latest, criteria, count, tolerance):
                push(keys, items, waiting, spent + criteria.low * charged, np.int32(count))
                count, waiting = count + 1, waiting + 1
    _keep_best(table, latest, criteria)
    return table[:count], latest


@kernel_in_place
def _scores(label: np.record, criteria: Criteria) -> tuple[float, float]:
    return label.cost + criteria.low * label.charge, second_criterion(
        criteria, label.cost, label.charge
    )


@kernel_in_place
def _joins(
    table: np.ndarray, seen: Ints, latest: Ints, criteria: Criteria, new: int, tolerance: float
) -> bool:
    """Add a label to its vertex's list unless another beats it, and drop those that it beats."""
    vertex, (first, second) = table[new].vertex, _scores(table[new], criteria)
    label, later = latest[vertex], -1
    while label >= 0:
        its_first, its_second = _scores(table[label], criteria)
        if (
            max(its_first - first, its_second - second) <= tolerance
            and not seen[label] & ~seen[new]
        ):
            return False
        if first <= its_first and second <= its_second and not seen[new] & ~seen[label]:
            table[label].cheaper = -1
            if later < 0:
                latest[vertex] = table[label].earlier
            else:
                table[later].earlier = table[label].earlier
        else:
            later = label
        label = table[label].earlier
    table[new].earlier, table[new].cheaper, latest[vertex] = latest[vertex], 0, new
    return True


@kernel_in_place
def _keep_best(table: np.ndarray, latest: Ints, criteria: Criteria) -> None:
    """Leave the lists as `set_labels` does, now that it no longer matters where a walk has been."""
    for vertex in range(len(latest)):
        label = first_listed = latest[vertex]
        while label >= 0:
            table[label].cheaper = table[label].earlier
            label = table[label].earlier
        latest[vertex], to_beat = -1, np.inf
        while True:
            label, best, least = first_listed, -1, (np.inf, np.inf)
            while label >= 0:
                scores = _scores(table[label], criteria)
                if scores[1] < to_beat and scores < least:
                    best, least = label, scores
                label = table[label].cheaper
            if best < 0:
                break
            table[best].earlier, latest[vertex], to_beat = latest[vertex], best, least[1]
