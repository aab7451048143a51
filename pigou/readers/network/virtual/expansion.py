"""Builds the search graph for costs that depend on what a trip did before.

A vertex is a node with all that matters of the past there: the link that the trip came by, if the
node has turn rules; its use of a facility so far; and the areas that it has paid for. Only the
vertices that some trip can reach are made.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pigou.data.arrays import Ints, Mask, offsets
from pigou.data.network.graph import Expansion, Graph
from pigou.data.network.roads import Network

NONE, START, END = -1, -2, -3
MOST_ARCS, MOST_USES = 3_000_000, 100_000

Links = tuple[int, ...]


class TooLargeError(Exception):
    def __init__(self, facility: int = NONE) -> None:
        self.facility = facility  # if it is the one with too many ways through


@dataclass(frozen=True)
class Rules:
    """Turns, ramp pairs and areas are given as their virtual links."""

    turns: dict[tuple[int, int], list[int]]  # by pair of links; a pair with none is banned
    u_turns: bool  # of those that `turns` leaves out
    facility: Ints  # by link
    by_distance: Sequence[bool]
    # By facility, entry, exit and kilometres; None if that use is banned.
    ramp_pair: Callable[[int, int, int, float], int | None]
    areas: Sequence[tuple[int, Mask]]  # each with its nodes
    names: Sequence[str]  # of the facilities, and then of the areas


class Use(NamedTuple):
    facility: int
    entry: int
    links: Links  # only the last, unless the toll goes by distance


class State(NamedTuple):
    node: int
    came: int = NONE  # a link, or the trip's `START` or `END`
    use: Use | None = None
    left: int = NONE  # the facility that it has just left, and may not rejoin at this node
    paid: int = 0  # a bit for each area


class Arc(NamedTuple):
    tail: int
    head: int
    links: Links


def expand(network: Network, zones: Ints, rules: Rules, count: Callable[[], int]) -> Graph:
    """`count` gives the number of links, once `rules.ramp_pair` has been asked for them all."""
    walk = _Walk(network, zones, rules)
    states = [State(zone, START) for zone in zones.tolist()]
    number = {state: place for place, state in enumerate(states)}
    arcs: list[Arc] = []
    for tail, state in enumerate(states):
        for links, following in walk.moves(state):
            head = number.setdefault(following, len(states))
            if head == len(states):
                states.append(following)
            arcs.append(Arc(tail, head, links))
        if len(arcs) > MOST_ARCS:
            raise TooLargeError
    arcs, arrivals = _with_arrivals(states, arcs)
    along = [
        place
        for place, state in enumerate(states)
        if (state.use or state.left != NONE) and place not in arrivals
    ]
    arcs = _contracted(arcs, along) if along else arcs
    return _graph(network, rules, states, arcs, arrivals, count())


class _Walk:
    """What a trip may do next."""

    def __init__(self, network: Network, zones: Ints, rules: Rules) -> None:
        self.rules, self.zones, count = rules, set(zones.tolist()), len(network.node_ids)
        tail, head = network.joined[network.from_node], network.joined[network.to_node]
        self.tail, self.head = tail.tolist(), head.tolist()
        self.from_node, self.to_node = network.from_node.tolist(), network.to_node.tolist()
        self.kilometres, self.facility = network.kilometres.tolist(), rules.facility.tolist()
        self.leaving: list[list[int]] = [[] for _ in range(count)]
        for link, node in enumerate(self.tail):
            self.leaving[node].append(link)

        ruled = np.isin(np.arange(count), [self.head[link] for link, _ in rules.turns])
        self.remembered = {link for link, _ in rules.turns}
        if not rules.u_turns:
            ends = list(zip(self.tail, self.head, strict=True))
            known = set(ends)
            self.remembered |= {link for link, each in enumerate(ends) if each[::-1] in known}

        on_facility = np.zeros((len(rules.by_distance), count), dtype=bool)
        for end in (tail, head):
            on_facility[rules.facility[rules.facility >= 0], end[rules.facility >= 0]] = True
        # A loop can be cut out of a use at no loss, unless it gets round a turn rule...
        looping = ruled | (not rules.u_turns)
        self.looping = looping.tolist()
        self.doubles_back = [bool((each & looping).any()) for each in on_facility]
        # ... or is the whole use, and so splits the use of another facility in two.
        self.shared = (on_facility.sum(axis=0) > 1).tolist()
        special = ruled | on_facility.any(axis=0)
        self.through = (network.through & ~_dead_ends(tail, head, special)).tolist()
        self.uses: dict[int, set[Use]] = defaultdict(set)

        self.touches = [0] * len(tail)
        for bit, (_, inside) in enumerate(rules.areas):
            for link in np.flatnonzero(
                inside[network.from_node] | inside[network.to_node]
            ).tolist():
                self.touches[link] |= 1 << bit

    def moves(self, state: State) -> Iterator[tuple[Links, State]]:
        if state.use:
            yield from self._exit(state, state.use)
        elif state.node in self.zones and state.came not in (START, END):
            yield (), State(state.node, END)
        for turn, link in self._onward(state):
            node, use, paid = self.head[link], self._use(state.use, link), state.paid
            links = (*turn, link)
            if owed := self.touches[link] & ~paid:
                areas = enumerate(self.rules.areas)
                links += tuple(area for bit, (area, _) in areas if owed >> bit & 1)
            if use or self.through[node]:
                came = link if link in self.remembered else NONE
                yield links, State(node, came, use, NONE, paid | owed)
            elif node in self.zones:
                yield links, State(node, END)

    def _onward(self, state: State) -> Iterator[tuple[Links, int]]:
        """Each link that may come next, after the virtual link of its turn if that has one."""
        if state.came == END or not (state.came == START or self.through[state.node]):
            return
        for link in self.leaving[state.node]:
            if state.use:
                if not self._continues(state.use, link):
                    continue
            elif state.left != NONE and self.facility[link] == state.left:
                continue
            if (turns := self.rules.turns.get((state.came, link))) is not None:
                yield from (((turn,), link) for turn in turns)
            elif self.rules.u_turns or state.came < 0 or self.head[link] != self.tail[state.came]:
                yield (), link

    def _continues(self, use: Use, link: int) -> bool:
        if self.facility[link] != use.facility:
            return False
        here, node = self.tail[link], self.head[link]
        if here == use.entry and not self.looping[here]:
            return False
        splits = node == use.entry and self.shared[node]
        if not self.rules.by_distance[use.facility]:
            return node != self.tail[use.links[-1]] or splits or self.doubles_back[use.facility]
        if self.looping[node] or splits:
            return link not in use.links
        return node != here and all(node != self.tail[each] for each in use.links)

    def _use(self, use: Use | None, link: int) -> Use | None:
        facility = self.facility[link]
        if facility == NONE:
            return None
        entry = use.entry if use else self.from_node[link]
        if not self.rules.by_distance[facility]:
            return Use(facility, entry, (link,))
        use = Use(facility, entry, (*use.links, link) if use else (link,))
        self.uses[facility].add(use)
        if len(self.uses[facility]) > MOST_USES:
            raise TooLargeError(facility)
        return use

    def _exit(self, state: State, use: Use) -> Iterator[tuple[Links, State]]:
        off = State(state.node, state.came, None, use.facility, state.paid)
        if not any(self._onward(off)):
            if state.node not in self.zones:
                return
            off = State(state.node, END)
        driven = sum(self.kilometres[link] for link in use.links)
        driven = round(driven, 9) if self.rules.by_distance[use.facility] else 0.0
        pair = self.rules.ramp_pair(use.facility, use.entry, self.to_node[use.links[-1]], driven)
        if pair is not None:
            yield (pair,), off


def _dead_ends(tail: Ints, head: Ints, special: Mask) -> Mask:
    """Nodes with one neighbour, where turning round gets a trip past no rule."""
    pairs = np.unique(np.append(tail * len(special) + head, head * len(special) + tail))
    node, neighbour = np.divmod(pairs, len(special))
    return (np.bincount(node, 1 + special[neighbour], len(special)) == 1) & ~special


def _with_arrivals(states: list[State], arcs: list[Arc]) -> tuple[list[Arc], set[int]]:
    """The states in which trips end. A zone that is only reached in one state needs no other."""
    ways = Counter(arc.head for arc in arcs)
    spare = {arc.head: arc.tail for arc in arcs if not arc.links and ways[arc.head] == 1}
    ends = (place for place, state in enumerate(states) if state.came == END)
    return [arc for arc in arcs if arc.head not in spare], {spare.get(each, each) for each in ends}


def _contracted(arcs: list[Arc], vertices: list[int]) -> list[Arc]:
    """Skip those of the vertices with one way in or out. A corridor leaves an arc for each use."""
    kept = dict(enumerate(arcs))
    entering: dict[int, dict[int, None]] = defaultdict(dict)
    leaving: dict[int, dict[int, None]] = defaultdict(dict)
    for number, arc in kept.items():
        entering[arc.head][number] = leaving[arc.tail][number] = None
    count = len(arcs)
    for vertex in vertices:
        before, after = ([kept[each] for each in side[vertex]] for side in (entering, leaving))
        may_end = len(after) > 1 and not all(arc.links for arc in after)
        if min(len(before), len(after)) > 1 or may_end or any(a.head == vertex for a in after):
            continue
        for number in [*entering[vertex], *leaving[vertex]]:
            arc = kept.pop(number)
            del entering[arc.head][number], leaving[arc.tail][number]
        for one in before:
            for other in after:
                kept[count] = Arc(one.tail, other.head, one.links + other.links)
                entering[other.head][count] = leaving[one.tail][count] = None
                count += 1
    return list(kept.values())


def _graph(
    network: Network,
    rules: Rules,
    states: list[State],
    arcs: list[Arc],
    arrivals: set[int],
    link_count: int,
) -> Graph:
    """A node's own vertex is where trips end, or else where they pass with nothing to remember."""
    count = len(network.node_ids)
    starts = [place for place, state in enumerate(states) if state.came == START]
    used = sorted({*starts, *arrivals, *(each for arc in arcs for each in arc[:2])})
    own = {
        states[place].node: place for place in used if states[place] == State(states[place].node)
    }
    own |= {states[place].node: place for place in arrivals}
    vertex = np.full(len(states), NONE)
    vertex[list(own.values())] = list(own)
    others = [place for place in used if vertex[place] == NONE]
    vertex[others] = count + np.arange(len(others))
    size, departure = count + len(others), np.arange(count)
    departure[[states[place].node for place in starts]] = vertex[starts]

    place, first = np.arange(size), dict[State, int]()
    for each in used:
        node, came, use, left, _ = states[each]
        key = State(node, NONE if came == START else came, use, left)
        place[vertex[each]] = first.setdefault(key, vertex[each])
    label = _Labels(network, rules)
    labels = {int(vertex[each]): label(states[each]) for each in others[len(starts) :]}

    listed = np.fromiter(chain.from_iterable(arc.links for arc in arcs), np.int32)
    first_link = offsets([len(arc.links) for arc in arcs]).astype(np.int32)
    links = sparse.csr_array(
        (np.ones(len(listed), np.int8), listed, first_link),
        shape=(len(arcs), link_count),
    )
    tail, head = vertex[np.array([arc[:2] for arc in arcs], int).reshape(-1, 2).T]
    return Graph(tail, head, departure, size, Expansion(links, place, labels))


class _Labels:
    def __init__(self, network: Network, rules: Rules) -> None:
        self.nodes, self.links = network.node_ids.tolist(), network.link_ids.tolist()
        self.names, self.areas = rules.names, rules.names[len(rules.by_distance) :]

    def __call__(self, state: State) -> str:
        words = [f"from link {self.links[state.came]}"] if state.came >= 0 else []
        if use := state.use:
            by = " ".join(str(self.links[link]) for link in use.links)
            words = [f"on {self.names[use.facility]} from {self.nodes[use.entry]} by {by}"]
        if state.left != NONE:
            words.append(f"off {self.names[state.left]}")
        words += [f"paid {name}" for bit, name in enumerate(self.areas) if state.paid >> bit & 1]
        return f"{self.nodes[state.node]} ({', '.join(words) or 'passing'})"
