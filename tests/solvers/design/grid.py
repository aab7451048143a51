"""Seeded small networks, and their best charges on a fine grid. It shares no code with pigou."""

from dataclasses import dataclass
from itertools import product

import numba
import numpy as np

import pigou

# Points along each axis, by the number of charges.
POINTS = {1: 2001, 2: 121, 3: 31}
HIGHEST = 60.0


@dataclass
class Village:
    """Times are free x (1 + (flow / capacity)^4 / 2), and a minute is worth one unit of money."""

    ends: list
    free: np.ndarray
    capacity: np.ndarray
    trips: list  # origin, destination, demand
    tollable: np.ndarray

    def problem(self, vehicles=(), **pricing):
        links = [
            {"from_node": tail, "to_node": head, "free_flow_time": free, "capacity": capacity}
            | {"b": 0.5, "power": 4}
            for (tail, head), free, capacity in zip(
                self.ends, self.free, self.capacity, strict=True
            )
        ]
        demand = [
            dict(zip(("origin", "destination", "demand"), row, strict=True)) for row in self.trips
        ]
        classes = [{"demand": demand} | each for each in vehicles or [{"value_of_time": 60}]]
        pricing = {"scheme": "second_best", "links": (self.tollable + 1).tolist(), **pricing}
        return pigou.load({"network": {"links": links}, "classes": classes, "pricing": pricing})

    def walk(self, node, destination, seen=()):
        if node == destination:
            yield ()
            return
        for link, (tail, head) in enumerate(self.ends):
            if tail == node and head not in seen:
                yield from ((link, *rest) for rest in self.walk(head, destination, (*seen, node)))

    def gains(self, charges):
        """The fall in total time under each row of charges."""
        routes = [list(self.walk(origin, destination)) for origin, destination, _ in self.trips]
        first = np.cumsum([0, *map(len, routes)])
        uses = np.array([np.isin(range(len(self.ends)), one) for own in routes for one in own])
        flow = np.zeros(len(uses))
        flow[first[:-1]] = [demand for *_, demand in self.trips]
        tolls = np.zeros((len(charges) + 1, len(self.ends)))
        tolls[1:, self.tollable] = charges
        total = _total_times(1.0 * uses, first, flow, flow @ uses, self.free, self.capacity, tolls)
        return total[0] - total[1:]

    def best_gain(self):
        """On a grid that is densest at low charges, and then on finer ones round its best."""
        axis = HIGHEST * np.linspace(0, 1, POINTS[len(self.tollable)]) ** 2
        axes = [axis] * len(self.tollable)
        most = 0.0
        for _ in range(4):
            charges = np.array(list(product(*axes)))
            gains = self.gains(charges)
            most, best = max(most, gains.max()), charges[gains.argmax()]
            places = [np.searchsorted(axis, each) for axis, each in zip(axes, best, strict=True)]
            axes = [
                np.linspace(*axis[np.clip([at - 1, at + 1], 0, len(axis) - 1)], 9)
                for axis, at in zip(axes, places, strict=True)
            ]
        return most


@numba.njit
def _total_times(uses, first, flow, load, free, capacity, tolls):
    """Each equilibrium in turn, by Newton steps between each path and its market's busiest."""
    totals = np.empty(len(tolls))
    for row in range(len(tolls)):
        toll = tolls[row]
        for _ in range(20_000):
            excess = 0.0
            for market in range(len(first) - 1):
                best = first[market] + flow[first[market] : first[market + 1]].argmax()
                for path in range(first[market], first[market + 1]):
                    dearer = slope = 0.0
                    for link in range(len(free)):
                        sign = uses[path, link] - uses[best, link]
                        if sign != 0:
                            full = load[link] / capacity[link]
                            dearer += sign * (free[link] * (1 + full**4 / 2) + toll[link])
                            slope += 2 * free[link] * full**3 / capacity[link]
                    step = min(max(dearer / (slope + 1e-4), -flow[best], -20), flow[path], 20)
                    excess += abs(dearer) * flow[path if dearer > 0 else best]
                    flow[path] -= step
                    flow[best] += step
                    for link in range(len(free)):
                        load[link] -= step * (uses[path, link] - uses[best, link])
            if excess < 1e-6:
                break
        totals[row] = 0.0
        for link in range(len(free)):
            totals[row] += load[link] * free[link] * (1 + (load[link] / capacity[link]) ** 4 / 2)
    return totals


def random_village(seed):
    """Five to eight nodes in a row, with short cuts both ways, and one to three charges.

    Draws in which the charges could save less than a minute in all are left out.
    """
    random = np.random.default_rng([19, seed])
    while True:
        nodes = int(random.integers(5, 9))
        ends = [(node, node + 1) for node in range(1, nodes)]
        for _ in range(nodes):
            pair = sorted(random.choice(nodes, 2, replace=False) + 1, reverse=random.random() < 0.2)
            ends.append(tuple(map(int, pair)))
        span = np.array([abs(head - tail) for tail, head in ends])
        pairs = {tuple(sorted(random.choice(nodes, 2, replace=False) + 1)) for _ in range(4)}
        village = Village(
            ends,
            (span**0.7 * random.uniform(3, 7, len(ends))).round(1),
            10.0 * random.integers(6, 23, len(ends)),
            [
                (*map(int, pair), int(random.integers(40, 220)))
                for pair in sorted({(1, nodes), *pairs})
            ],
            np.sort(random.choice(len(ends), 1 + seed % 3, replace=False)),
        )
        trials = HIGHEST * random.random((300, len(village.tollable))) ** 4
        if village.gains(trials).max() > 1:
            return village
