"""Judges arrivals on a corridor by Long and Szeto's equations. It uses nothing of pigou's."""

import numpy as np
from scipy.optimize import brentq

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
SIDES = "early", "late"


class Road:
    def __init__(self, scenario, row, toll_value, charge):
        self.row, self.kappa, self.rate = row, scenario["kappa"], scenario["kappa"] * toll_value
        self.pollutants, self.charge = scenario["pollutants"], charge
        self.environmental = scenario["pricing"]["scheme"] == "environmental"

    def delay(self, flow):
        return self.row["length"] * (flow / self.row["capacity"]) ** self.kappa

    def emissions(self, flow):
        """A trip's cost, and its slope in travel time."""
        time = self.row["free_flow_time"] + self.delay(flow)
        cost = slope = 0 * time
        for each in self.pollutants:
            power = each["speed_factor"] * self.row["length"] / time
            rate = each["price"] * each["rate"] * np.exp(power)
            cost, slope = cost + rate * time, slope + rate * (1 - power)
        return cost, slope

    def toll(self, flow):
        cost, slope = self.emissions(flow)
        external = cost + self.kappa * self.delay(flow) * slope
        return self.charge + self.rate * self.delay(flow) + self.environmental * external

    def cost(self, group, flow):
        """Without the schedule's."""
        time = self.row["free_flow_time"] + self.delay(flow)
        return self.row["fixed_cost"] + group["value_of_time"] * time + self.toll(flow)

    def crowd(self, group, side, low, high):
        """Flows between two, with the commuters that each stands for while cost stays level."""
        flow = low + (high - low) * (1 + NODES) / 2
        rise = self.cost(group, flow + 1e-30j * high).imag / (1e-30 * high)
        return flow, flow * rise / group[f"{side}_penalty"] * WEIGHTS * (high - low) / 2

    def flow_after(self, group, side, low, commuters):
        def lacking(high):
            return commuters - (self.crowd(group, side, low, high)[1].sum() if high > low else 0)

        high = max(low, 1e-3 * self.row["capacity"])
        while lacking(high) > 0:
            high *= 1.5
        return brentq(lacking, low, high, xtol=1e-300, rtol=1e-14, maxiter=400)


def judge(scenario, stretches, toll_values, charges=None, prices=None):
    """`stretches` are rows of road, side, group and commuters, from the edge of the peak inward.

    `prices` are by group, road and side. Returns the figures; `error` is the worst relative gain
    from moving, or loss of commuters.
    """
    groups = {each["name"]: each for each in scenario["groups"]}
    least = dict.fromkeys(groups, np.inf)
    served, borne, priced = (dict.fromkeys(groups, 0.0) for _ in range(3))
    revenue = emission_cost = 0.0
    for at, row in enumerate(scenario["roads"]):
        road = Road(scenario, row, toll_values[at], 0 if charges is None else charges[at])
        for side in SIDES:
            price = {name: (prices or {}).get((name, row["name"], side), 0) for name in groups}
            own = [
                each[2:] for each in stretches if each[:2] == (row["name"], side) and each[3] > 0
            ]
            flows, lead = [0.0], 0.0
            for name, commuters in own:
                flows.append(road.flow_after(groups[name], side, flows[-1], commuters))
            points = [(np.array(flows[-1:]), np.zeros(1))]
            for (name, commuters), low, high in list(zip(own, flows, flows[1:], strict=False))[
                ::-1
            ]:
                group, penalty = groups[name], groups[name][f"{side}_penalty"]
                level = road.cost(group, high) + penalty * lead
                flow = np.linspace(low, high, 200)
                points.append((flow, (level - road.cost(group, flow)) / penalty))
                lead = points[-1][1][0]
                served[name] += commuters
                borne[name] += commuters * level
                priced[name] += commuters * (level + price[name])
                flow, some = road.crowd(group, side, low, high)
                revenue += some @ road.toll(flow)
                emission_cost += some @ road.emissions(flow)[0]
            flow, lead = map(np.concatenate, zip(*points, strict=True))
            for name, group in groups.items():
                cost = road.cost(group, flow) + group[f"{side}_penalty"] * lead
                least[name] = min(least[name], cost.min() + price[name])
    errors = [
        abs(served[name] / group["demand"] - 1)
        + (priced[name] - served[name] * least[name]) / (borne[name] or 1)
        for name, group in groups.items()
    ]
    return {
        "error": max(errors),
        "trip_cost": [borne[name] / (served[name] or 1) for name in groups],
        "revenue": revenue,
        "emission_cost": emission_cost,
        "travel_cost": sum(borne.values()) - revenue,
    }
