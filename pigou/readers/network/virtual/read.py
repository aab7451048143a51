"""Adds a scenario's turns, facilities and areas to its network, as virtual links."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.demand import Demand
from pigou.data.network.graph import Graph
from pigou.data.network.problem import NetworkProblem, VehicleClass
from pigou.data.network.virtual import Areas, Facilities, Turns, VirtualLinks
from pigou.readers.network.pricing import payers
from pigou.readers.network.reading import Reading
from pigou.readers.network.roads import Roads, with_links
from pigou.readers.network.virtual import expansion
from pigou.readers.network.virtual.facilities import FacilityReader, RampPair
from pigou.readers.network.virtual.turns import TurnLinks, read_turns
from pigou.routing.shortest_paths import Router

Classes = tuple[VehicleClass, ...]


class VirtualReader:
    """On the link axis the turns come first, then the areas, and then the ramp pairs."""

    def __init__(self, reading: Reading, roads: Roads, demand: Demand) -> None:
        self.reading, self.roads, self.demand = reading, roads, demand
        self.network = network = roads.network
        pricing, classes = reading.settings.pricing, reading.settings.classes
        self.layers = len(classes), reading.period_count
        self.turns = read_turns(reading, network)
        self.turn_links = TurnLinks(
            np.empty(0, int), np.empty((self.layers[1], 0)), np.empty((*self.layers, 0), bool), []
        )
        if self.turns and not reading.findings.faults:
            self.turn_links = self.turns.links(network, [each.name for each in classes])
        self.facilities = FacilityReader(reading, network, pricing.used("facilities"))
        self.areas = pricing.used("area")
        self.area_names = [each.name or f"area_{n}" for n, each in enumerate(self.areas, start=1)]
        self.inside = [
            reading.chosen(each.nodes, network.node_ids, "pricing.area", "a node")
            for each in self.areas
        ]
        self.names = pd.Index(self.facilities.names + self.area_names)
        for name in self.names[self.names.duplicated()]:
            reading.fault("pricing", f"two facilities or areas have the name '{name}'")
        self.first_area = len(network.link_ids) + len(self.turn_links.turn)
        self.first_pair = self.first_area + len(self.areas)

    def read(self, classes: Classes) -> tuple[Roads, Classes, Floats]:
        """With the virtual links, and the tolls on those. After a fault there are none."""
        roads, toll = self._with_virtual_links() or (self.roads, np.zeros(self.roads.toll.shape))
        added = len(roads.network.link_ids) - len(self.network.link_ids)
        classes = tuple(replace(each, banned=np.pad(each.banned, (0, added))) for each in classes)
        return roads, classes, toll

    def _with_virtual_links(self) -> tuple[Roads, Floats] | None:
        reading, network = self.reading, self.network
        if reading.findings.faults or (expanded := self._expand_or_refuse()) is None:
            return None
        graph, pairs = expanded
        self.facilities.check(pairs, payers(reading))
        self._note_trips_within_zones()
        added = [*self.turn_links.ids, *self.area_names, *self.facilities.ids(pairs)]
        ids = network.link_ids.append(pd.Index(added, dtype=object)) if added else network.link_ids
        for name in ids[ids.duplicated()][:1]:
            reading.fault("network.links", f"'{name}' is the id of a turn, ramp pair or area")
        if reading.findings.faults:
            return None

        first, turn = len(network.link_ids), self.turn_links.turn
        facility, entry, exit_ = np.array([each[:3] for each in pairs], int).reshape(-1, 3).T
        toll, closed = self._tolls_and_bans(pairs)
        by_distance = np.array([self.facilities.tables[each] is None for each in facility], bool)
        kilometres = np.where(by_distance, [each.kilometres for each in pairs], np.nan)
        from_link, to_link = (
            (self.turns.from_link[turn], self.turns.to_link[turn]) if self.turns else (turn, turn)
        )
        has_rules = reading.settings.network.has_turn_rules
        links = VirtualLinks(
            first=first,
            turns=Turns(np.arange(first, self.first_area), from_link, to_link)
            if has_rules
            else None,
            facilities=Facilities(
                self.facilities.names,
                self.facilities.member,
                *(np.arange(self.first_pair, len(ids)), facility, entry, exit_, kilometres),
            ),
            areas=Areas(self.area_names, np.arange(self.first_area, self.first_pair), self.inside),
            closed=closed,
            graph=graph,
        )
        centres = np.array([each.argmax() for each in self.inside], dtype=int)
        nodes = np.concatenate([network.to_node[from_link], centres, exit_])
        time = np.zeros((self.layers[1], len(added)))
        time[:, : len(turn)] = self.turn_links.time
        roads = with_links(self.roads, ids, nodes, nodes, time)
        return roads._replace(network=replace(roads.network, virtual_links=links)), toll

    def _tolls_and_bans(self, pairs: list[RampPair]) -> tuple[Floats, Mask]:
        toll = np.zeros((*self.layers, self.first_pair + len(pairs)))
        toll[..., self.first_area : self.first_pair] = [each.charge or 0.0 for each in self.areas]
        for link, pair in enumerate(pairs, start=self.first_pair):
            toll[..., link] = self.facilities.tolls(pair)
        if self.reading.settings.pricing.scheme == "second_best":
            self._leave_to_design(toll, pairs)
        closed = np.isinf(toll)
        closed[..., len(self.network.link_ids) : self.first_area] = self.turn_links.closed
        return np.nan_to_num(toll, posinf=0) * payers(self.reading)[..., None], closed

    def _leave_to_design(self, toll: Floats, pairs: list[RampPair]) -> None:
        """The design sets the areas' charges and the rates. Only a facility's minimum stands."""
        settings = self.reading.settings
        by_car = settings.pricing.toll_unit == "pce"
        multiple = np.array([[each.pce if by_car else 1.0] for each in settings.classes])
        toll[..., self.first_area : self.first_pair] = 0
        for link, pair in enumerate(pairs, start=self.first_pair):
            if (section := self.facilities.sections[pair.facility]).tolls is None:
                toll[..., link] = multiple * section.minimum

    def _expand_or_refuse(self) -> tuple[Graph, list[RampPair]] | None:
        try:
            return self._expand()
        except expansion.TooLargeError as error:
            cause = (
                f"the turns, facilities and areas need over {expansion.MOST_ARCS:,} arcs; each "
                "area that lies apart from the others doubles them"
            )
            if error.facility != expansion.NONE:
                cause = (
                    f"there are over {expansion.MOST_USES:,} ways through the facility "
                    f"'{self.names[error.facility]}', each with its distance; give a table of "
                    "'tolls', or without a minimum or maximum use 'pricing.per_km'"
                )
            self.reading.fault("pricing", cause)
            return None

    def _expand(self, with_bans: bool = False) -> tuple[Graph, list[RampPair]]:
        """What is banned for everyone is left out of the graph, unless it is wanted `with_bans`."""
        turns: dict[tuple[int, int], list[int]] = defaultdict(list)
        if self.turns:
            first, (turn, _, closed, _) = len(self.network.link_ids), self.turn_links
            ends = self.turns.from_link[turn].tolist(), self.turns.to_link[turn].tolist()
            usable = ((~closed).sum(axis=(0, 1)) + with_bans > 0).tolist()
            for place, links in enumerate(zip(*ends, strict=True)):
                turns[links] += [first + place] * usable[place]
        pairs: dict[RampPair, tuple[int, bool]] = {}

        def ramp_pair(facility: int, entry: int, exit_: int, kilometres: float) -> int | None:
            if (pair := RampPair(facility, entry, exit_, kilometres)) not in pairs:
                banned = not with_bans and bool(np.isinf(self.facilities.tolls(pair)).all())
                if banned and entry == exit_:
                    return None
                pairs[pair] = self.first_pair + len(pairs), banned
            link, banned = pairs[pair]
            return None if banned else link

        rules = expansion.Rules(
            turns=dict(turns),
            u_turns=self.reading.settings.network.u_turns,
            facility=self.facilities.member,
            by_distance=[each is None for each in self.facilities.tables],
            ramp_pair=ramp_pair,
            areas=list(enumerate(self.inside, start=self.first_area)),
            names=self.names.tolist(),
        )
        zones = self.demand.zones
        graph = expansion.expand(self.network, zones, rules, lambda: self.first_pair + len(pairs))
        return graph, list(pairs)

    def _note_trips_within_zones(self) -> None:
        demand = self.demand
        for name, inside in zip(self.area_names, self.inside, strict=True):
            staying = (demand.origin == demand.destination) & inside[demand.origin]
            if trips := demand.potential[staying].sum():
                self.reading.findings.note(
                    f"{trips:,.6g} trips stay within a zone of the area '{name}'; they use no "
                    "link, and pay nothing"
                )

    def bans_in_the_way(self, problem: NetworkProblem, markets: Ints) -> list[str]:
        """For each market without a path, in words, the fewest bans that cut it off, if any do."""
        try:
            graph, pairs = self._expand(with_bans=True)
        except expansion.TooLargeError:
            return [""] * len(markets)
        closed, first = self._tolls_and_bans(pairs)[1], len(self.network.link_ids)
        demand, causes = problem.demand, []
        for market in markets:
            layer = int(demand.vehicle_class[market]), int(demand.period[market])
            cost = closed[layer].astype(float)
            cost[:first][problem.banned[layer][:first]] = np.inf
            trees = Router(graph, cost).trees(graph.departure[demand.origin[[market]]])
            route = trees.paths(np.array([0]), demand.destination[[market]]).route(0)
            bans = [self._ban(layer, link, pairs) for link in route if closed[*layer, link]]
            causes.append(f", because {', and '.join(bans)}" if bans else "")
        return causes

    def _ban(self, layer: tuple[int, int], link: int, pairs: list[RampPair]) -> str:
        if link >= self.first_pair:
            return self.facilities.ban(layer, pairs[link - self.first_pair])
        assert self.turns is not None
        turn = self.turn_links.turn[link - len(self.network.link_ids)]
        return self.turns.ban(self.network, layer, turn)
