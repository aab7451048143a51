"""Judges toll designs by listing every path. It shares no code with pigou.

Costs are in money. Staying at home is one more path of an elastic market.
"""

from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np
from scipy.optimize import brentq, linprog

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass
class Town:
    """Times are free + added x (flow / capacity)^power."""

    ends: list
    free: np.ndarray
    added: np.ndarray
    capacity: np.ndarray
    power: np.ndarray
    length: np.ndarray
    standing: np.ndarray  # tolls
    pce: np.ndarray
    value: np.ndarray  # of a minute, by class
    markets: list  # class, origin, destination, demand, trips lost for a unit of money
    routes: list = field(init=False)  # market, and links or None

    def __post_init__(self):
        self.routes = [
            (number, route)
            for number, (_, origin, destination, _, lost) in enumerate(self.markets)
            for route in [*self.walk(origin, destination), *[None] * int(lost > 0)]
        ]
        self.market = np.array([number for number, _ in self.routes])
        self.uses = np.array(
            [np.isin(range(len(self.ends)), r or ()) for _, r in self.routes], float
        )
        self.home = np.array([route is None for _, route in self.routes])
        kind, _, _, self.demand, lost = map(np.array, zip(*self.markets, strict=True))
        self.kind = kind[self.market]
        self.steepness = np.divide(1, lost[self.market], out=0.0 * self.home, where=self.home)
        self.owns = self.market == np.arange(len(self.markets))[:, None]

    def walk(self, node, destination, seen=()):
        if node == destination:
            yield ()
            return
        for link, (tail, head) in enumerate(self.ends):
            if tail == node and head not in seen:
                for rest in self.walk(head, destination, (*seen, node)):
                    yield (link, *rest)

    def vehicles(self, flow):
        return np.array([flow * (self.kind == k) for k in range(len(self.pce))]) @ self.uses

    def link_flow(self, flow):
        return np.maximum(self.pce @ self.vehicles(flow), 0)

    def time(self, flow):
        return self.free + self.added * (self.link_flow(flow) / self.capacity) ** self.power

    def external(self, flow):
        """By class and link, the cost that a vehicle causes to the others."""
        ratio = self.link_flow(flow) / self.capacity
        slope = self.added * self.power * ratio ** (self.power - 1) / self.capacity
        return np.outer(self.pce, slope * (self.value @ self.vehicles(flow)))

    def on_paths(self, tolls):
        by_class = np.broadcast_to(tolls, (len(self.pce), len(self.ends)))
        return np.sum(by_class[self.kind] * self.uses, axis=1)

    def cost(self, flow, tolls=0.0):
        """Of each path, with these tolls on the paths and the standing ones."""
        time = self.value[self.kind] * (self.uses @ self.time(flow))
        return time + self.steepness * flow + self.on_paths(self.standing) + tolls

    def marginal_cost(self, flow):
        return self.cost(flow, self.on_paths(self.external(flow) - self.standing))

    def social_cost(self, flow):
        return self.value @ self.vehicles(flow) @ self.time(flow) + self.steepness @ flow**2 / 2

    def gap(self, flow, cost):
        least = np.array([cost[own].min() for own in self.owns])
        return abs(flow @ cost - least @ self.demand) / (flow @ cost)

    def equilibrium(self, cost_of):
        flow = np.zeros(len(self.routes))
        flow[self.owns.argmax(axis=1)] = self.demand
        for _ in range(2000):
            for own in map(np.flatnonzero, self.owns):
                for dear in own[flow[own] > 0]:
                    self.shift(flow, dear, own[cost_of(flow)[own].argmin()], cost_of)
            if self.gap(flow, cost_of(flow)) < 1e-13:
                return flow
        return None

    def shift(self, flow, dear, cheap, cost_of):
        step = np.zeros(len(flow))
        step[[dear, cheap]] = -flow[dear], flow[dear]

        def saving(share):
            cost = cost_of(flow + share * step)
            return cost[dear] - cost[cheap]

        if saving(0) > 0:
            flow += step * (1 if saving(1) >= 0 else brentq(saving, 0, 1, xtol=1e-16))

    def supports(self, optimum):
        """Every least set of paths that can carry an optimum, with its flows.

        Classes must value time alike per car equivalent.
        """
        marginal = self.marginal_cost(optimum)
        choices = []
        for own in map(np.flatnonzero, self.owns):
            tight = own[(marginal[own] <= marginal[own].min() * (1 + 1e-9)) | (optimum[own] > 0)]
            sizes = range(1, len(tight) + 1)
            choices.append([each for size in sizes for each in combinations(tight, size)])
        if np.prod([len(each) for each in choices], dtype=float) > 400:
            return None
        load = (self.uses * self.pce[self.kind, None]).T[self.added > 0]
        rows = np.vstack([self.owns, load, np.eye(len(optimum))[self.home]])
        unit, found = self.demand.mean(), []
        for choice in sorted(product(*choices), key=lambda sets: sum(map(len, sets))):
            used = np.concatenate(choice)
            if not any(set(former) <= set(used) for former, _ in found):
                flows = linprog(
                    0 * used, A_eq=rows[:, used], b_eq=rows @ optimum / unit, options=TIGHT
                )
                if flows.status == 0:
                    found.append((used, unit * flows.x @ np.eye(len(optimum))[used]))
        return found

    def least_revenue(self, optimum, levy, most=None):
        """Over charges that bring about an optimum: the least revenue, those charges and flows.

        `levy` is each charge's multiple on each path. The revenue is infinite if there are no
        such charges, and None if that is too close to call.
        """
        cost, best = self.cost(optimum), (np.inf, None, None)
        excess = np.hstack([levy, -1.0 * self.owns.T])  # with the cost, by charges and trip costs
        limits = [(0, most)] * levy.shape[1] + [(None, None)] * len(self.markets)
        if (supports := self.supports(optimum)) is None:
            return None, None, None
        for used, flow in supports:
            aim = np.append(flow @ levy / self.demand.sum(), 0 * self.demand)
            sharp, loose = (
                linprog(
                    aim,
                    np.vstack([-excess, excess[used]]),
                    np.append(cost, tie * cost.mean() - cost[used]),
                    bounds=limits,
                    options=TIGHT,
                )
                for tie in (1e-10, 1e-5)
            )
            if sharp.status != loose.status:
                return None, None, None
            if sharp.status == 0 and sharp.fun * self.demand.sum() < best[0]:
                best = sharp.fun * self.demand.sum(), sharp.x[: levy.shape[1]], flow
        return best

    def flow_in(self, result):
        """The path flows in a result's tables, which must carry the demand and match its links."""
        flow, names = np.zeros(len(self.routes)), [each[:3] for each in self.markets]
        for row in result.paths.to_dict("records"):
            market = names.index((int(row["class"][1:]), row["origin"], row["destination"]))
            flow[self.routes.index((market, tuple(link - 1 for link in row["links"])))] += row[
                "flow"
            ]
        flow[self.home] = np.maximum(self.demand - self.owns @ flow, 0)[self.market[self.home]]
        slack = 1e-6 * self.demand.sum()
        assert np.allclose(self.owns @ flow, self.demand, rtol=0, atol=slack)
        assert np.allclose(self.link_flow(flow), result.links["flow"], rtol=0, atol=slack)
        return flow

    def scenario(self, **pricing):
        links = [
            {"from_node": tail, "to_node": head, "free_flow_time": free, "b": added / free}
            | {"capacity": capacity, "power": power, "length": length, "toll": toll}
            for (tail, head), free, added, capacity, power, length, toll in zip(
                self.ends, self.free, self.added, self.capacity, self.power, self.length,
                self.standing, strict=True,
            )
        ]  # fmt: skip
        classes = []
        for kind, (pce, value) in enumerate(zip(self.pce, self.value, strict=True)):
            own = [
                {"origin": origin, "destination": destination, "demand": demand, "slope": lost}
                for each, origin, destination, demand, lost in self.markets
                if each == kind
            ]
            trips, slopes = (
                [{key: row[key] for key in ("origin", "destination", last)} for row in own]
                for last in ("demand", "slope")
            )
            classes.append({"name": f"k{kind}", "pce": pce, "value_of_time": 60 * value})
            classes[-1]["demand"] = trips
            if own[0]["slope"]:
                classes[-1]["elasticity"] = {"form": "linear", "slopes": slopes}
        return {"network": {"links": links}, "classes": classes, "pricing": pricing}


def random_town(random):
    """Three or four nodes in a row, with short cuts and parallel links. Demand is 0.01 to 1e6."""
    nodes, scale = int(random.integers(3, 5)), 10 ** random.uniform(-2, 6)
    ends = [(node, node + 1) for node in range(1, nodes)]
    for _ in range(random.integers(2, 5)):
        pair = sorted(
            random.choice(nodes, 2, replace=False) + 1, reverse=bool(random.random() < 0.1)
        )
        ends.append(tuple(map(int, pair)))
    count, classes = len(ends), int(random.integers(1, 3))
    free = np.array([abs(head - tail) for tail, head in ends]) * random.integers(3, 8, count)
    pce = np.array([1.0, random.choice([1.0, 2.0])])[:classes]
    value, pairs, markets = (
        random.choice([0.2, 1.0, 15.0]) * pce,
        list(combinations(range(1, nodes + 1), 2)),
        [],
    )
    for kind in range(classes):
        elastic = random.random() < 0.25
        for at in random.choice(len(pairs), random.integers(1, 3), replace=False):
            demand = scale * random.uniform(0.4, 1)
            markets.append((kind, *pairs[at], demand, elastic * demand / (60 * value[kind])))
    return Town(
        ends,
        free.astype(float),
        free * random.uniform(0.2, 1, count) * (random.random(count) > 0.15),
        scale * random.uniform(0.3, 1.2, count),
        random.choice([1.0, 2.0, 4.0], count),
        (random.uniform(8, 12, count) - free / 4).round(),
        value[0] * random.uniform(0, 2, count) * (random.random(count) < 0.1),
        pce,
        value,
        markets,
    )
