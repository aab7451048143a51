"""The flows that turn, use a facility or pay for an area, by the user's own ids.

Each is a sum over virtual links, whose `link_time` and `toll` are in the model as any link's are.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from pigou.data.arrays import Ints
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import offer
from pigou.models.network.keys import Keys


def add_virtual_flows(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    virtual = problem.network.virtual_links
    if virtual is None:
        return

    def add(name: str, index: str, members: Iterable[Any], links: Ints, doc: str) -> None:
        """In car equivalents as NAME_flow, and in each class's vehicles as NAME_trips."""
        cars, vehicles = defaultdict(list), defaultdict(list)
        for member, link in zip(members, links.tolist(), strict=True):
            for period, when in enumerate([(each,) for each in problem.periods] or [()]):
                cars[*member, *when].append(model.link_flow[keys.links[period, link]])
                for number in range(len(problem.classes)):
                    flow = model.class_flow[keys.class_links[number, period, link]]
                    vehicles[*member, *keys.layer(number, period)].append(flow)
        components = {
            index: (members := pyo.Set(initialize=list(cars), doc=f"{doc}, in each period.")),
            f"{name}_flow": _sums(members, cars, f"Car equivalents, for each of '{index}'."),
            f"{name}_trips": _sums(list(vehicles), vehicles, "Those, in vehicles of each class."),
        }
        for each, component in components.items():
            model.add_component(each, component)
        offer(model, *components)

    links, nodes, facilities = keys.link_ids, keys.node_ids, virtual.facilities
    if turns := virtual.turns:
        pairs = [(links[a], links[b]) for a, b in zip(turns.from_link, turns.to_link, strict=True)]
        add("turn", "turns", pairs, turns.link, "From one link to another, at nodes with rules")
    if facilities.names:
        names = [(facilities.names[each],) for each in facilities.facility]
        ends = zip(names, facilities.entry, facilities.exit, strict=True)
        ramps = [(*name, nodes[entry], nodes[exit_]) for name, entry, exit_ in ends]
        add("facility", "facilities", names, facilities.link, "Toll facilities")
        add("ramp", "ramp_pairs", ramps, facilities.link, "A facility, an entry and an exit")
    if virtual.areas.names:
        areas = [(name,) for name in virtual.areas.names]
        add("area", "areas", areas, virtual.areas.link, "Areas that charge a trip once")


def _sums(index: Any, terms: dict[Any, list[Any]], doc: str) -> Any:
    plain = {key if len(key) > 1 else key[0]: sum(each) for key, each in terms.items()}
    return pyo.Expression(index, initialize=plain, doc=doc)
