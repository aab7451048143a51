"""Moves equilibria in and out of a model that states them as complementarity conditions."""

from dataclasses import replace

import numpy as np

from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.models.network.charges import node_key
from pigou.routing.markets import layer_costs
from pigou.routing.shortest_paths import Router
from pigou.solvers.backends.values import assign, restore, snapshot, values
from pigou.solvers.design.broken_edits import Actual, Outturn
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.network.link_workspace import LinkWorkspace

# The variables that drivers decide. All others belong to the upper level.
LOWER_LEVEL = (
    "link_flow",
    "class_flow",
    "origin_flow",
    "trips",
    "node_cost",
    "excess_cost",
    "shortfall",
)


class ConditionsWorkspace(LinkWorkspace):
    def edits(self) -> Edits:
        # The whole model goes to the back end, so no edit needs a price.
        return self.baseline.edits(self.model)

    def lower_problem(self) -> NetworkProblem:
        """The equilibrium problem at the upper level's present values."""
        problem = self.read_parameters()
        toll = values(self.model.link_toll.values()).reshape(problem.shape)
        added = toll - problem.fixed_toll
        return replace(
            problem,
            fixed_toll=toll,
            scheme_toll=problem.scheme_toll + added,
            charges=None,
            scenario=None,
        )

    def load_equilibrium(self, problem: NetworkProblem, flows: Flows) -> None:
        model, keys = self.model, self.keys
        self.load_flows(flows)
        graph, demand = problem.network.graph, problem.demand
        money = problem.money_per_time
        cost = layer_costs(problem, money[:, None, None] * problem.link_cost(flows.class_flow))
        shortfall = -money[demand.vehicle_class] * demand.worth(flows.trips)
        for origin in self.origins:
            own = cost[problem.layer[origin.markets[0]]]
            least = Router(graph, own).trees(np.array([origin.source])).distance[0]
            shortfall[origin.markets] += least[demand.destination[origin.markets]]
            for link, key in origin.links.items():
                tail, head = graph.tail[link], graph.head[link]
                assign(model.node_cost[node_key(keys, origin, head)], least[head])
                assign(model.excess_cost[key], max(least[tail] + own[link] - least[head], 0))
        for market in np.flatnonzero(demand.elastic):
            assign(model.shortfall[keys.markets[market]], max(shortfall[market], 0))

    def outturn(self, edits: Edits, problem: NetworkProblem, flows: Flows) -> Outturn:
        """The edits and the objective at an equilibrium. The model keeps its values."""
        own, saved = self.baseline.components, snapshot(self.model)
        fixed = [
            each
            for each in edits.restricted
            if each.fixed and each.parent_component().local_name in LOWER_LEVEL
        ]
        try:
            for each in fixed:
                each.unfix()
            self.load_equilibrium(problem, flows)
            found = {name: values(own[name].values()) for name in LOWER_LEVEL}
        finally:
            restore(saved)
            for each in fixed:
                each.fix()
        cost, trips = found["node_cost"].max(initial=0), flows.trips.mean()
        return Outturn(
            edits,
            [
                Actual(own[name].values(), numbers, cost if name in LOWER_LEVEL[4:] else trips)
                for name, numbers in found.items()
            ],
        )
