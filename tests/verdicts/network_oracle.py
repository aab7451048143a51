"""Random small networks, and a judge that lists every path and shares no code with pigou.

Its unknowns are the path flows, as shares of the total demand, and then one variable of the user's.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import linprog

EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
KINDS = ("plain", "plain", "marginal", "elastic", "attribute", "distributed", "rewritten")
CURVE = [[0, 0], [6, 0.2], [14, 1.5], [60, 2]]
# Hours for a unit of money, evenly spread.
LOW, HIGH = 0.03, 0.2


@dataclass
class Row:
    """lower <= linear @ x + square @ x**2 + own x the user's variable <= upper.

    x holds the class flows, and then the trips.
    """

    linear: np.ndarray
    square: np.ndarray
    own: float = 0.0
    lower: float = -np.inf
    upper: float = np.inf

    def value(self, x, own):
        return self.linear @ x + self.square @ x**2 + self.own * own


class Network:
    def __init__(self, seed, kinds=KINDS):
        self.random = random = np.random.default_rng(seed)
        self.kind = kinds[random.integers(len(kinds))]
        self.scale = 10 ** random.uniform(-2, 6)
        nodes = int(random.integers(3, 7))
        ends = [(node, (node + 1) % nodes) for node in range(nodes)]
        ends += [
            tuple(random.choice(nodes, 2, replace=False)) for _ in range(random.integers(2, 9))
        ]
        self.tail, self.head = np.array(ends).T
        count = len(ends)
        self.free, self.length = random.uniform(1, 10, (2, count))
        self.capacity = self.scale * random.uniform(0.3, 1.5, count)
        self.power = random.choice([1, 2, 4], count)
        self.toll = (
            random.uniform(0, 2, count) * (random.random(count) < 0.3) * (self.kind != "marginal")
        )
        self.preload = self.capacity * random.uniform(0, 0.3, count) * (random.random() < 0.3)
        # A rewritten time also rises with the flow on this other link.
        self.other = random.permutation(count)
        self.cross = random.choice([0, 0.1]) * (self.kind == "rewritten")
        self.pce = np.array([1.0, 2.0][: random.integers(1, 3)])
        self.value_of_time = (
            self.pce * 12 if self.kind == "marginal" else random.uniform(6, 40, len(self.pce))
        )
        pairs = [pair for pair in product(range(nodes), repeat=2) if pair[0] != pair[1]]
        self.markets = [
            (vehicles, *pairs[at])
            for vehicles in range(len(self.pce))
            for at in sorted(random.choice(len(pairs), random.integers(1, 4), replace=False))
        ]
        self.demand = self.scale * random.uniform(0.1, 0.8, len(self.markets))
        self.total = self.demand.sum()
        self.paths = [
            (market, path)
            for market, (_, origin, destination) in enumerate(self.markets)
            for path in self._walk(origin, destination, (origin,))
        ]
        self.market = np.array([market for market, _ in self.paths])
        self.flows = len(self.pce) * count
        self.loads = np.zeros((self.flows + len(self.markets), len(self.paths)))
        for column, (market, path) in enumerate(self.paths):
            self.loads[[self.markets[market][0] * count + link for link in path], column] = 1
            self.loads[self.flows + market, column] = 1

    def _walk(self, node, destination, seen):
        if node == destination:
            yield ()
            return
        for link in np.flatnonzero(self.tail == node):
            if self.head[link] not in seen:
                for rest in self._walk(self.head[link], destination, (*seen, self.head[link])):
                    yield (int(link), *rest)

    def scenario(self):
        links = {
            "link_id": np.arange(len(self.tail)),
            "from_node": self.tail,
            "to_node": self.head,
            "free_flow_time": self.free,
            "capacity": self.capacity,
            "b": np.full(len(self.tail), 0.5),
            "power": self.power,
            "length": self.length,
            "toll": self.toll,
            "preload": self.preload,
        }
        classes = []
        for number, pce in enumerate(self.pce):
            own = zip(self.markets, self.demand, strict=True)
            trips = [
                {"origin": o, "destination": d, "demand": q} for (k, o, d), q in own if k == number
            ]
            classes.append(
                {
                    "name": f"c{number}",
                    "demand": trips,
                    "pce": pce,
                    "value_of_time": self.value_of_time[number],
                }
            )
            if self.kind == "elastic":
                classes[-1]["elasticity"] = {
                    "form": ("exponential", "linear")[number],
                    "gamma": 1.2,
                }
        if self.kind == "distributed":
            classes[0]["value_of_time"] = {
                "distribution": "uniform",
                "of": "inverse",
                "low": LOW,
                "high": HIGH,
            }
        pricing = {
            "marginal": {"scheme": "marginal"},
            "attribute": {"scheme": "attribute", "attribute": "length", "function": CURVE},
        }.get(self.kind, {"scheme": "none"})
        rows = [
            dict(zip(links, each, strict=True))
            for each in zip(*(each.tolist() for each in links.values()), strict=True)
        ]
        return {
            "network": {"links": rows, "through_zones": True},
            "classes": classes,
            "pricing": pricing,
        }

    def time(self, flow):
        """For arrays, and for arrays of Pyomo's variables."""
        saturation = flow / self.capacity
        if self.kind == "rewritten":
            return self.free * (
                1 + saturation**3 + saturation / 2 + self.cross * saturation[self.other]
            )
        return self.free * (1 + 0.5 * saturation**self.power)

    def some_routing(self):
        """Class flows and trips that carry the demand."""
        weights = self.random.random(len(self.paths)) ** 4 + 1e-3
        trips = self.demand * (
            self.random.uniform(0.3, 1, len(self.demand)) if self.kind == "elastic" else 1
        )
        return self.loads @ (weights * (trips / np.bincount(self.market, weights))[self.market])

    def _program(self, cost, rows, at=None):
        """The least cost over path flows and the user's variable, with the rows linearised."""
        matrix, bound = [], []
        for row in rows:
            x, own = at or (np.zeros(len(self.loads)), 0)
            slope, constant = row.linear + 2 * row.square * x, -row.square @ x**2
            line, value = np.append(slope @ self.loads, row.own), row.value(x, own)
            # The answer may miss a row by a hair, and must not be cut off for that.
            for sign, end in (
                (1, max(row.upper, value) if at else row.upper),
                (-1, min(row.lower, value) if at else row.lower),
            ):
                if np.isfinite(end):
                    size = np.abs(line).max() or 1
                    matrix.append(sign * line / size)
                    bound.append(sign * (end - constant) / self.total / size + 1e-9 * bool(at))
        trips = np.pad(self.loads[self.flows :], ((0, 0), (0, 1)))
        fixed = {"A_eq": trips, "b_eq": self.demand / self.total} if self.kind != "elastic" else {}
        bounds = (0, 10 if at else None)
        return linprog(cost, matrix or None, bound or None, **fixed, bounds=bounds, options=EXACT)

    def can_meet(self, rows):
        return self._program(np.zeros(len(self.paths) + 1), rows).status != 2

    def least(self, linear):
        found = self._program(np.append(linear @ self.loads, 0), [])
        return found.fun * self.total if found.status == 0 else -np.inf

    def routing(self, x):
        """The path flows nearest to these class flows and trips, and how far off they are."""
        count, size = self.loads.shape
        cost = np.concatenate([1e-7 * self._trip_tolls(), np.ones(2 * count)])
        matrix = np.hstack([self.loads, np.eye(count), -np.eye(count)])
        found = linprog(1e7 * cost, A_eq=matrix, b_eq=x / self.total, options=EXACT)
        return found.x[:size] * self.total, found.x[size:].max()

    def _trip_tolls(self):
        if self.kind != "attribute":
            return np.zeros(len(self.paths))
        lengths = [self.length[list(path)].sum() for _, path in self.paths]
        weight = 60 / self.value_of_time[[self.markets[each][0] for each in self.market]]
        return weight * np.interp(lengths, *np.transpose(CURVE))

    def path_costs(self, x, path_flow):
        """What one more trip on each path adds to the potential."""
        class_flow, trips = x[: self.flows].reshape(len(self.pce), -1), x[self.flows :]
        flow = self.preload + self.pce @ class_flow
        time = self.time(flow)
        if self.kind == "marginal":
            time = (
                time
                + (flow - self.preload)
                * self.free
                * 0.5
                * self.power
                * flow ** (self.power - 1)
                / self.capacity**self.power
            )
        vehicles = np.array([self.markets[each][0] for each in self.market])
        toll = np.array([self.toll[list(path)].sum() for _, path in self.paths])
        cost = np.array([time[list(path)].sum() for _, path in self.paths]) + self._trip_tolls()
        for path, market in enumerate(self.market):
            if self.kind == "distributed" and vehicles[path] == 0:
                own = self.market == market
                levels = np.unique(toll[own])
                dearer = [
                    path_flow[own & (toll >= level)].sum() / trips[market] for level in levels[1:]
                ]
                steps = np.diff(levels) * (LOW + (HIGH - LOW) * np.array(dearer))
                cost[path] += 60 * (
                    levels[0] * (LOW + HIGH) / 2 + steps[levels[1:] <= toll[path]].sum()
                )
            else:
                cost[path] += 60 * toll[path] / self.value_of_time[vehicles[path]]
        worth = 0.0
        if self.kind == "elastic":
            share = (trips / self.demand)[self.market]
            worth = 50 * np.where(vehicles == 0, -np.log(np.maximum(share, 1e-9)), 1 - share)
        return self.pce[vehicles] * cost, self.pce[vehicles] * worth

    def fault(self, x, rows=(), own=0.0, own_cost=0.0, pull=0.0, path_flow=None, tolerance=1e-5):
        """Why these class flows and trips are no equilibrium under the edits; None if they are one.

        `pull` and `own_cost` are what the edits add to the potential for each unit.
        """
        if not np.isfinite(x).all():
            return "not finite"
        nearest, off = self.routing(x)
        if path_flow is not None:
            off = np.abs(self.loads @ path_flow - x).max() / self.total
        path_flow = nearest if path_flow is None else path_flow
        if self.kind != "elastic":
            off = max(off, np.abs(x[self.flows :] - self.demand).max() / self.total)
        if max(off, -path_flow.min() / self.total) > tolerance / 10:
            return f"no routing gives these flows: {off:.1e}"
        for row in rows:
            size = self.total * (np.abs(row.linear).max() + self.total * np.abs(row.square).max())
            if (
                not row.lower - tolerance / 10 * size
                <= row.value(x, own)
                <= row.upper + tolerance / 10 * size
            ):
                return "an edit is broken"
        cost, worth = self.path_costs(x, path_flow)
        slope = np.append(cost - worth + np.broadcast_to(pull, x.shape) @ self.loads, own_cost)
        best = self._program(slope, rows, (x, own))
        gain = slope @ np.append(path_flow, own) - best.fun * self.total
        scale = cost @ path_flow + cost.min() * self.total
        # The gain is first order in a flow's error, where the gap may be second order.
        allowed = {"distributed": 100, "elastic": 100}.get(self.kind, 1) * tolerance
        return f"drivers could gain {gain / scale:.1e}" if gain > allowed * scale else None
