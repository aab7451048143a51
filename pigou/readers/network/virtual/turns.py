"""Reads the penalties and bans on turns, from a table of our own or GMNS's movements."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.roads import Network
from pigou.data.units import HOURS
from pigou.readers.columns import Columns
from pigou.readers.network.links.access import admitted
from pigou.readers.network.links.folder import open_folder
from pigou.readers.network.reading import Reading
from pigou.readers.network.virtual.rows import NO_ROW, amounts, ruling_rows, some_rows, where
from pigou.readers.sources import exists

BY_LINK, BY_NODE = ("from_link", "to_link"), ("from_node", "via_node", "to_node")
MOVEMENT = ("ib_link_id", "ob_link_id")
MOST_TURNS = 2_000_000

Listed = list[tuple[int, int, int]]  # a row, with the links of a turn that it speaks of


class TurnLinks(NamedTuple):
    """A turn has one virtual link, or one for each set of classes whose penalties differ."""

    turn: Ints
    time: Floats  # (period, link)
    closed: Mask  # (class, period, link)
    ids: list[str]


@dataclass(frozen=True, eq=False)
class TurnRules:
    """Every turn at the nodes that a table names."""

    table: Columns
    from_link: Ints
    to_link: Ints
    penalty: Floats  # (class, period, turn); infinite if it is banned
    row: Ints  # (class, period, turn)

    def links(self, network: Network, classes: list[str]) -> TurnLinks:
        banned = np.isinf(self.penalty)
        # Each class takes the link of the first class that has its penalties, where it may turn.
        time = np.where(banned, self.penalty.min(axis=0), self.penalty)
        owner = np.array([(time == own).all(axis=1).argmax(axis=0) for own in time])
        turn, leader = np.nonzero((owner == np.arange(len(classes))[:, None]).T)
        closed = banned[..., turn] | (owner[:, turn] != leader)[:, None]
        names = network.link_ids.tolist()
        ids = [
            f"turn {names[one]} to {names[other]}" + f" for {classes[first]}" * (first > 0)
            for one, other, first in zip(
                self.from_link[turn], self.to_link[turn], leader.tolist(), strict=True
            )
        ]
        return TurnLinks(turn, np.nan_to_num(time[leader, :, turn].T, posinf=0), closed, ids)

    def ban(self, network: Network, layer: tuple[int, int], turn: int) -> str:
        """In words, what bans a turn."""
        one, other = network.link_ids[[self.from_link[turn], self.to_link[turn]]]
        words, row = f"the turn from link {one} to link {other}", self.row[*layer, turn]
        if row != NO_ROW:
            return f"{where(self.table, row)} bans {words}"
        if MOVEMENT[0] not in self.table:
            return f"'network.u_turns' bans {words}"
        node = network.node_ids[network.to_node[self.from_link[turn]]]
        return f"no row of {self.table.table.source} allows {words} at node {node}"


def read_turns(reading: Reading, network: Network) -> TurnRules | None:
    source = reading.settings.network.turns
    if isinstance(source, str) and not exists(reading.scenario, Path(source)):
        source = open_folder(reading).file(source) or source
    table = reading.columns(source, "network.turns", ())
    if table is None or not len(table):
        return None
    if any(name in table for name in MOVEMENT):
        return _movements(reading, network, table) if table.require(*MOVEMENT) else None
    by_node = any(name in table for name in BY_NODE) and not any(name in table for name in BY_LINK)
    hint = "; give from_link and to_link, or from_node, via_node and to_node"
    if not (
        table.require(*(BY_NODE if by_node else BY_LINK), hint=hint) & table.require("penalty")
    ):
        return None
    table.allow_only(*BY_LINK, *BY_NODE, "penalty", "class", "period")
    by_link = ~table.blank("from_link") | (not all(name in table for name in BY_NODE))
    listed = _by_link(network, table, by_link) + _by_node(network, table, ~by_link)
    from_link, to_link, row, turn = _every_turn(reading, network, sorted(listed))
    column = "from_node" if by_node else "from_link"
    ruling = ruling_rows(reading, table, row, turn, len(from_link), column, "turn")
    unlisted = np.where(_banned_u_turns(reading, network, from_link, to_link), np.inf, 0.0)
    penalty = amounts(table, "penalty", network.hours_per_unit)[ruling]
    return TurnRules(table, from_link, to_link, np.where(ruling >= 0, penalty, unlisted), ruling)


def _by_link(network: Network, table: Columns, chosen: Mask) -> Listed:
    if not chosen.any():
        return []
    rows = some_rows(table, chosen)
    one, other = (rows.positions(name, network.link_ids, "a link") for name in BY_LINK)
    known = (one >= 0) & (other >= 0)
    meet = network.to_node[one] == network.from_node[other]
    _reject_apart(network, rows, "to_link", known & ~meet, one, other)
    return np.column_stack([np.flatnonzero(chosen), one, other])[known & meet].tolist()


def _reject_apart(
    network: Network, table: Columns, column: str, bad: Mask, one: Ints, other: Ints
) -> None:
    links, nodes = network.link_ids, network.node_ids
    causes = (
        f"link {links[a]} ends at node {nodes[network.to_node[a]]}, but link {links[b]} starts at "
        f"node {nodes[network.from_node[b]]}, so they do not meet"
        for a, b in zip(one[bad], other[bad], strict=True)
    )
    table.reject(bad, column, lambda _: next(causes))


def _by_node(network: Network, table: Columns, chosen: Mask) -> Listed:
    """A row holds for all the parallel links between its nodes."""
    if not chosen.any():
        return []
    rows, between = some_rows(table, chosen), defaultdict(list)
    for link, ends in enumerate(np.column_stack([network.from_node, network.to_node]).tolist()):
        between[tuple(ends)].append(link)
    nodes = [rows.positions(name, network.node_ids, "a node").tolist() for name in BY_NODE]
    steps = [list(zip(*nodes[first : first + 2], strict=True)) for first in (0, 1)]
    ids = network.node_ids.tolist()
    for column, pairs in zip(BY_NODE[1:], steps, strict=True):
        missing = np.array([min(pair) >= 0 and pair not in between for pair in pairs])
        causes = [f"no link runs from node {ids[a]} to node {ids[b]}" for a, b in pairs]
        rows.reject_named(missing, column, causes)
    return [
        [row, *links]  # type: ignore[misc]
        for row, first, second in zip(np.flatnonzero(chosen).tolist(), *steps, strict=True)
        for links in product(between[first], between[second])
    ]


def _every_turn(
    reading: Reading, network: Network, listed: Listed
) -> tuple[Ints, Ints, Ints, Ints]:
    """The links of every turn at the listed turns' nodes; and each listed turn's row and number."""
    row, one, other = np.array(listed, dtype=int).reshape(-1, 3).T
    count, ruled = len(network.link_ids), np.unique(network.to_node[one])
    leaving = defaultdict(list)
    for link in np.flatnonzero(np.isin(network.from_node, ruled)).tolist():
        leaving[network.from_node[link]].append(link)
    entering = np.flatnonzero(np.isin(network.to_node, ruled)).tolist()
    if sum(len(leaving[network.to_node[link]]) for link in entering) > MOST_TURNS:
        reading.fault("network.turns", f"its nodes have over {MOST_TURNS:,} turns")
        raise reading.findings.error()
    pairs = [link * count + onto for link in entering for onto in leaving[network.to_node[link]]]
    from_link, to_link = np.divmod(np.array(pairs, dtype=int), count)
    return from_link, to_link, row, np.searchsorted(pairs, one * count + other)


def _banned_u_turns(reading: Reading, network: Network, one: Ints, other: Ints) -> Mask:
    return (network.from_node[one] == network.to_node[other]) & (
        not reading.settings.network.u_turns
    )


def _movements(reading: Reading, network: Network, table: Columns) -> TurnRules:
    """Only listed turns are allowed. Several rows may list one, each for some of its lanes."""
    absent = np.any([table.ids(name).isin(reading.left_out) for name in MOVEMENT], axis=0)
    if absent.any():
        reading.findings.note(
            f"{table.table.source}: {absent.sum():,} row(s) are left out with their links"
        )
        table = some_rows(table, ~absent)
    for name in filter(table.is_filled, ("capacity", "class", "period")):
        table.warn(name, "is not used in a GMNS movement table")
    one, other, found = _directed(network, table)
    listed = np.column_stack([np.arange(len(table)), one, other])[found].tolist()
    from_link, to_link, row, turn = _every_turn(reading, network, listed)

    time = np.zeros(len(table))
    if (given := ~table.blank("penalty")).any():
        seconds = amounts(some_rows(table, given), "penalty", HOURS["s"])
        time[given] = seconds * HOURS["s"] / network.hours_per_unit
        reading.findings.note(f"{table.table.source}: 'penalty' is in seconds, as in GMNS")
    by_class = np.where(admitted(reading, open_folder(reading), table), time, np.inf)
    penalty = np.full((len(by_class), len(from_link)), np.inf)
    # No movement can name the links that were added to join a zone to its nodes.
    penalty[:, network.connector[from_link] | network.connector[to_link]] = 0
    np.fmin.at(penalty.T, turn, by_class.T[row])
    ruling = np.full(len(from_link), NO_ROW)
    ruling[turn] = row
    banned = _banned_u_turns(reading, network, from_link, to_link)
    penalty[:, banned] = np.inf
    shape = len(by_class), reading.period_count, len(from_link)
    by_layer = np.broadcast_to(penalty[:, None], shape), np.broadcast_to(ruling, shape)
    return TurnRules(table, from_link, to_link, *by_layer)


def _directed(network: Network, table: Columns) -> tuple[Ints, Ints, Mask]:
    """Each row's links, and whether they meet. A two-way link has one id for both directions."""
    ids = network.link_ids
    one, other = (table.positions(name, ids, "a link") for name in MOVEMENT)
    node = table.positions("node_id", network.node_ids, "a node") if "node_id" in table else None
    known = (one >= 0) & (other >= 0) & (True if node is None else node >= 0)
    reverse = ids.get_indexer([f"{each}_reverse" for each in ids])
    found, chosen = np.zeros(len(table), dtype=bool), np.array([one, other])
    for a, b in product((one, reverse[one]), (other, reverse[other])):
        via = network.to_node[a]
        fits = known & ~found & (a >= 0) & (b >= 0) & (via == network.from_node[b])
        fits &= True if node is None else via == node
        chosen[:, fits], found = (a[fits], b[fits]), found | fits
    meet = network.to_node[one] == network.from_node[other]
    _reject_apart(network, table, MOVEMENT[1], known & ~found & ~meet, one, other)
    table.reject(known & ~found & meet, "node_id", "the row's links do not meet at node {}")
    return chosen[0], chosen[1], found
