"""Reads toll facilities, and prices each use that trips can make of them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.roads import Network
from pigou.readers.columns import Columns
from pigou.readers.network.reading import Reading
from pigou.readers.network.schema import Facility
from pigou.readers.network.virtual.rows import BANNED, NO_ROW, amounts, ruling_rows, where

ENDS = ("entry_node", "exit_node")


class RampPair(NamedTuple):
    facility: int
    entry: int
    exit: int
    kilometres: float  # zero if the toll comes from a table


class RampTable(NamedTuple):
    table: Columns
    pairs: dict[tuple[int, int], int]
    row: Ints  # (class, period, pair)
    toll: Floats  # likewise; infinite if it is banned, and NaN without a row


class FacilityReader:
    def __init__(self, reading: Reading, network: Network, sections: list[Facility]) -> None:
        self.reading, self.network, self.sections = reading, network, sections
        self.names = [each.name or f"facility_{n}" for n, each in enumerate(sections, start=1)]
        self.member = np.full(len(network.link_ids), -1)
        for number in range(len(sections)):
            self._claim_links(number)
        self.tables = [self._table(number) for number in range(len(sections))]

    def _key(self, number: int, key: str) -> str:
        return f"pricing.facilities.{self.sections[number].name or number}.{key}"

    def _claim_links(self, number: int) -> None:
        reading, network, key = self.reading, self.network, self._key(number, "links")
        own = reading.chosen(self.sections[number].links, network.link_ids, key, "a link")
        for link in np.flatnonzero(own & (self.member >= 0))[:1]:
            other = self.names[self.member[link]]
            reading.fault(key, f"link {network.link_ids[link]} is also in the facility '{other}'")
        self.member[own] = number
        if self.sections[number].tolls is None and own.any() and not network.length[own].any():
            reading.fault(key, "a toll by distance needs lengths, and these links have none")

    def _table(self, number: int) -> RampTable | None:
        network, name, own = self.network, self.names[number], self.member == number
        source, key = self.sections[number].tolls, self._key(number, "tolls")
        table = self.reading.columns(source, key, (*ENDS, "toll"))
        if table is None:
            return None
        table.allow_only(*ENDS, "toll", "class", "period")
        nodes = np.union1d(network.from_node[own], network.to_node[own])
        what = f"a node of the facility '{name}'"
        ends = np.array([table.positions(each, network.node_ids[nodes], what) for each in ENDS])
        rows, pairs = np.flatnonzero((ends >= 0).all(axis=0)), dict[tuple[int, int], int]()
        listed = [pairs.setdefault((a, b), len(pairs)) for a, b in nodes[ends[:, rows].T].tolist()]
        given = rows, np.array(listed, dtype=int), len(pairs)
        row = ruling_rows(self.reading, table, *given, "exit_node", "ramp pair")
        return RampTable(table, pairs, row, np.append(amounts(table, "toll"), np.nan)[row])

    def tolls(self, pair: RampPair) -> Floats:
        """By class and period. A use that ends where it began is banned, unless it has a toll."""
        section, ramps = self.sections[pair.facility], self.tables[pair.facility]
        shape = len(self.reading.settings.classes), self.reading.period_count
        if ramps is None:
            by_distance = (section.per_km or 0.0) * pair.kilometres
            return np.full(shape, min(max(by_distance, section.minimum), section.most))
        listed = ramps.pairs.get((pair.entry, pair.exit))
        toll = np.full(shape, np.nan) if listed is None else ramps.toll[..., listed]
        return np.where(np.isnan(toll) & (pair.entry == pair.exit), np.inf, toll)

    def check(self, pairs: list[RampPair], paying: np.ndarray) -> None:
        """Each pair that trips can use needs a toll, for each class and period that is `paying`."""
        findings, nodes = self.reading.findings, self.network.node_ids
        for number, ramps in enumerate(self.tables):
            own = sorted(pair for pair in pairs if pair.facility == number)
            if not own:
                findings.note(f"warning: no trip can use the facility '{self.names[number]}'")
            if ramps is None:
                continue
            gaps = [(pair, np.isnan(self.tolls(pair)) & paying) for pair in own]
            gaps = [(pair, lacking) for pair, lacking in gaps if lacking.any()]
            findings.faults_of_a_kind(
                (
                    f"{ramps.table.table.source}: no row has entry_node {nodes[pair.entry]} and "
                    f"exit_node {nodes[pair.exit]}{self._for_whom(lacking, paying)}, a ramp pair "
                    f"of '{self.names[number]}'; give its toll, or '{BANNED}'"
                    for pair, lacking in gaps
                ),
                len(gaps),
            )
            used = {(pair.entry, pair.exit) for pair in own}
            idle = [
                ramps.row[..., listed].max()
                for ends, listed in ramps.pairs.items()
                if ends not in used and ends[0] != ends[1]
            ]
            if idle:
                findings.note(
                    f"{where(ramps.table, idle[0])}: no trip can use this ramp pair"
                    + f", nor {len(idle) - 1:,} more" * (len(idle) > 1)
                )

    def _for_whom(self, lacking: np.ndarray, paying: np.ndarray) -> str:
        number, period = np.argwhere(lacking)[0]
        words = ""
        if (paying & ~lacking)[:, period].any():
            words += f" for class '{self.reading.settings.classes[number].name}'"
        if (paying & ~lacking)[number].any():
            words += f" in period '{self.reading.periods[period]}'"
        return words

    def ids(self, pairs: list[RampPair]) -> list[str]:
        nodes, lengths = self.network.node_ids.tolist(), Counter(pair[:3] for pair in pairs)
        return [
            f"{self.names[pair.facility]} {nodes[pair.entry]} to {nodes[pair.exit]}"
            + f" in {pair.kilometres:.15g} km" * (lengths[pair[:3]] > 1)
            for pair in pairs
        ]

    def ban(self, layer: tuple[int, int], pair: RampPair) -> str:
        """In words, what bans a pair."""
        ramps, (entry, exit_) = self.tables[pair.facility], self.network.node_ids[list(pair[1:3])]
        assert ramps is not None
        listed = ramps.pairs.get((pair.entry, pair.exit))
        row = NO_ROW if listed is None else ramps.row[*layer, listed]
        words = f"the ramp pair {entry} to {exit_}"
        if row == NO_ROW:
            return f"no row of {ramps.table.table.source} allows {words}"
        return f"{where(ramps.table, row)} bans {words}"
