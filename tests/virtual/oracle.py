"""Random networks with turns, facilities and areas, and their costs by trying every walk.

Nothing here uses pigou's graph: a walk is priced from the scenario's keys, as the manual reads.
"""

from itertools import groupby, pairwise, product
from math import inf

import numpy as np
import pytest

NODES = range(1, 7)


def random_scenario(seed, distributed=False):
    random = np.random.default_rng(seed)

    def chance(share):
        return random.random() < share

    def some(items, count):
        return [items[at] for at in random.permutation(len(items))[:count]]

    ends = [(node, node % len(NODES) + 1) for node in NODES[: 5 + chance(0.7)]]
    ends += [tuple(some(NODES, 2)) for _ in range(2)]
    ends += [pair[::-1] for pair in ends if chance(0.75)]
    links = [
        {"link_id": number, "from_node": tail, "to_node": head, "power": 2, "b": 0.5}
        | {"free_flow_time": random.uniform(2, 6), "capacity": random.uniform(60, 150)}
        | {"length": float(random.integers(1, 6))}
        for number, (tail, head) in enumerate(ends, start=1)
    ]
    periods, names = ["am", "pm"] * chance(0.3), ["car", "van"][: 1 + chance(0.5)]

    def rows(keys, column, amount, bans):
        """A row for everyone, and now and then another for a class or a period."""
        extra = [{"class": names[-1]}, *([{"period": "pm"}] if periods else [])]
        return [
            key | whom | {column: "banned" if chance(bans) else random.uniform(0, amount)}
            for key in keys
            for whom in [{}, *(each for each in extra if chance(0.2))]
        ]

    network = {"links": links, "drop_unreachable": True, "through_zones": True}
    network |= {"u_turns": chance(0.7), "no_through_nodes": some(NODES, int(chance(0.2)))}
    if chance(0.7):
        turns = [
            {"from_link": one["link_id"], "to_link": other["link_id"]}
            for one, other in product(links, links)
            if one["to_node"] == other["from_node"]
        ]
        network["turns"] = rows(some(turns, random.integers(1, 9)), "penalty", 8, 0.4)

    facilities, free = [], some(links, len(links))
    for number in range(random.integers(3)):
        own, free = free[: (count := random.integers(2, 7))], free[count:]
        facility = {"name": f"road {number}", "links": [each["link_id"] for each in own]}
        if not own:
            continue
        if chance(0.5):
            nodes = sorted({each[end] for each in own for end in ("from_node", "to_node")})
            pairs = [{"entry_node": a, "exit_node": b} for a in nodes for b in nodes if a != b]
            facility["tolls"] = rows(pairs, "toll", 4, 0.1)
        else:
            facility |= {"per_km": random.uniform(0, 0.5), "minimum": random.uniform(0, 1)}
            facility |= {"maximum": random.uniform(1, 2)} if chance(0.6) else {}
        facilities.append(facility)
    areas = [
        {"nodes": some(NODES, random.integers(1, 3)), "charge": random.uniform(0, 2)}
        for _ in range(random.integers(3))
    ]

    def vehicles(name):
        pairs = some([(a, b) for a in NODES for b in NODES if a != b], 5)
        trips = [
            {"origin": a, "destination": b, "demand": random.uniform(20, 90)} for a, b in pairs
        ]
        section = {"name": name, "demand": trips, "value_of_time": random.uniform(15, 40)}
        if distributed:
            section["value_of_time"] = {"distribution": "uniform", "low": 15.0, "high": 90.0}
        if chance(0.3):
            section["elasticity"] = {"form": "exponential", "gamma": 0.3}
        return section | {"pce": 1.0 + (name == "van"), "toll_share": some([1.0, 1.0, 0.5], 1)[0]}

    pricing = {"scheme": "fixed", "facilities": facilities, "area": areas}
    classes = [vehicles(name) for name in names]
    return {"periods": periods, "network": network, "classes": classes, "pricing": pricing}


class Driver:
    """One class in one period, at a result's link times."""

    def __init__(self, scenario, result, section, period):
        self.network, self.pricing = scenario["network"], scenario.get("pricing", {})
        self.section, self.period = section, period
        self.links = {each["link_id"]: each for each in self.network["links"]}
        own = result.links[result.links["period"] == period]
        self.times = dict(zip(own["link_id"], own["time"], strict=True))

    def _look_up(self, rows, column, **key):
        found = [
            row
            for row in rows
            if key.items() <= row.items()
            and row.get("class", self.section["name"]) == self.section["name"]
            and row.get("period", self.period) == self.period
        ]
        if not found:
            return None
        value = max(found, key=lambda row: ("class" in row, "period" in row))[column]
        return inf if value == "banned" else value

    def penalty(self, one, other):
        rows = self.network.get("turns", [])
        if (listed := self._look_up(rows, "penalty", from_link=one, to_link=other)) is not None:
            return listed
        back = self.links[one]["from_node"] == self.links[other]["to_node"]
        return inf if back and not self.network.get("u_turns", True) else 0

    def time(self, walk):
        turning = sum(self.penalty(*turn) for turn in pairwise(walk))
        return sum(self.times[link] for link in walk) + turning

    def toll(self, walk):
        toll, nodes = 0.0, {self.links[a][end] for a in walk for end in ("from_node", "to_node")}
        for area in self.pricing.get("area", []):
            toll += area["charge"] * bool(nodes & set(area["nodes"]))
        for facility in self.pricing.get("facilities", []):
            for is_on, run in groupby(walk, facility["links"].__contains__):
                toll += self._use(facility, [self.links[each] for each in run]) if is_on else 0
        return toll * self.section.get("toll_share", 1)

    def _use(self, facility, links):
        if "tolls" in facility:
            ends = {"entry_node": links[0]["from_node"], "exit_node": links[-1]["to_node"]}
            toll = self._look_up(facility["tolls"], "toll", **ends)
            return inf if toll is None else toll
        toll = facility["per_km"] * sum(each["length"] for each in links)
        return min(max(toll, facility.get("minimum", 0)), facility.get("maximum", inf))

    def walks(self, origin, destination, longest, repeats=2):
        """The time and toll of each walk that takes no longer, and no link more often."""
        waiting = [((), origin, 0.0)]
        while waiting:
            walk, node, time = waiting.pop()
            if node == destination and (toll := self.toll(walk)) < inf:
                yield time, toll
            if walk and node in self.network.get("no_through_nodes", []):
                continue
            for link, row in self.links.items():
                if row["from_node"] == node and walk.count(link) < repeats:
                    later = time + self.times[link] + (self.penalty(walk[-1], link) if walk else 0)
                    if later <= longest:
                        waiting.append(((*walk, link), row["to_node"], later))

    @property
    def weights(self):
        """The minutes that each of many equal groups of drivers would give for a unit of money."""
        value = self.section["value_of_time"]
        if isinstance(value, dict):
            value = np.interp((np.arange(4000) + 0.5) / 4000, (0, 1), (value["low"], value["high"]))
        return 60 / np.atleast_1d(value)


def assert_equilibrium(scenario, result, tolerance=1e-6):
    """The paths cost what the rules say, carry the link flows, and no walk is cheaper."""
    for section, period in product(scenario["classes"], scenario.get("periods") or ["all"]):
        driver = Driver(scenario, result, section, period)

        def own(table, section=section, period=period):
            return table[(table["class"] == section["name"]) & (table["period"] == period)]

        paths, load = own(result.paths), dict.fromkeys(driver.links, 0.0)
        for path in paths.itertuples():
            assert path.time == pytest.approx(driver.time(path.links))
            assert path.toll == pytest.approx(driver.toll(path.links))
            for link in path.links:
                load[link] += path.flow
        assert own(result.class_links)["vehicles"].tolist() == pytest.approx(
            list(load.values()), abs=1e-4
        )
        served = own(result.od).set_index(["origin", "destination"])
        for trips in section["demand"]:
            pair = trips["origin"], trips["destination"]
            if pair not in served.index:
                assert not list(driver.walks(*pair, 40, repeats=1))
                continue
            used = paths[(paths["origin"] == pair[0]) & (paths["destination"] == pair[1])]
            bound = (used["time"] + driver.weights.max() * used["toll"]).min()
            time, toll = np.array(list(driver.walks(*pair, bound + 1e-6))).T
            least = (time + driver.weights[:, None] * toll).min(axis=1).mean()
            assert served.loc[pair, "cost"] == pytest.approx(least, rel=tolerance)
            borne = np.average(used["cost"], weights=used["flow"])
            assert borne == pytest.approx(least, rel=10 * tolerance)
