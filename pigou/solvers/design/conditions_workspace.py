"""Moves equilibria in and out of a model that states them as complementarity conditions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from pigou.data.arrays import Floats, places
from pigou.data.errors import EditError
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import made, variables_in
from pigou.models.design import conditions
from pigou.models.design.charges import node_key
from pigou.models.network.demand import DemandForm
from pigou.models.network.keys import Keys
from pigou.routing.markets import layer_costs
from pigou.routing.shortest_paths import Router
from pigou.solvers.backends.values import assign, restore, snapshot, values
from pigou.solvers.design.broken_edits import Actual, Outturn
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.edits.read_problem import read_problem
from pigou.solvers.network.link_workspace import LinkWorkspace
from pigou.solvers.network.workspace import NEEDED


def money_cost(problem: NetworkProblem, class_flow: Floats) -> Floats:
    """Each class's cost on each link. A class that ignores tolls counts its time as money."""
    money = np.nan_to_num(problem.money_per_time, nan=1.0)
    return money[:, None, None] * problem.link_cost(class_flow)


class ConditionsWorkspace(LinkWorkspace):
    REWRITABLE = (*LinkWorkspace.REWRITABLE, "link_toll")
    # The variables that drivers decide. All others belong to the upper level.
    FLOWS: tuple[str, ...] = ("link_flow", "class_flow", "origin_flow", "trips", "excess_demand")
    COSTS: tuple[str, ...] = ("node_cost", "excess_cost", "shortfall")

    def formulate(self, problem: NetworkProblem, keys: Keys, form: DemandForm) -> Any:
        return conditions.build(problem, keys, form)

    @property
    def needs_solve(self) -> bool:
        return False

    def complete(self) -> str | None:
        return None

    def edits(self) -> Edits:
        for name in (*NEEDED, "link_toll"):
            if made(self.model, name) is None:
                raise EditError(f"'{name}' was removed, and no result can be read without it")
        # The whole model goes to the back end, so no edit needs a price.
        edits = self.baseline.edits(self.model)
        if made(self.model, "link_toll") is not self.baseline.components["link_toll"]:
            raise EditError("'link_toll' was replaced; assign to its members instead")
        if made(self.model, "link_time") is not self.baseline.components["link_time"]:
            raise EditError("'link_time' was replaced; assign to its members instead")
        return edits

    def read_parameters(self) -> NetworkProblem:
        problem = super().read_parameters()
        times = problem.rewritten_times
        if times and getattr(times, "decision", None):
            # A pole in such a time moves with the decision, so it is no bound on the flow.
            for at in places(times.links):
                self.baseline.limit("link_flow", self.keys.links[at], None)
        marginal = "marginal_toll"
        if problem.pays_marginal.any() and not self.baseline.rewritten(marginal):
            conditions.write_marginal_tolls(self.model)
            self.baseline.accept([marginal])
        return problem

    @property
    def own_tolls(self) -> list[Any]:
        return self.baseline.rewritten("link_toll")

    @property
    def choices(self) -> list[Any]:
        """The built-in whole variables. Ipopt holds them where a start puts them."""
        return []

    def decisions(self, edits: Edits) -> list[Any]:
        """The user's own variables in the times, tolls and demand curves."""
        used = ComponentSet(each for source in edits.rewritten for each in variables_in(source))
        return [each for each in used if not (each.fixed or self.baseline.owns(each))]

    def scheme_charged(self, problem: NetworkProblem) -> NetworkProblem:
        """The equilibrium problem under the built-in tolls."""
        return problem

    def lower_problem(self) -> NetworkProblem:
        """The equilibrium problem at the upper level's present values.

        If a toll is rewritten, every toll is held at its present value.
        """
        self.problem = read_problem(self.model, self.problem, self.keys)
        problem = self.scheme_charged(self.problem)
        if not self.own_tolls:
            return problem
        toll = values(self.model.link_toll.values()).reshape(problem.shape)
        problem = replace(
            problem,
            fixed_toll=toll,
            scheme_toll=problem.scheme_toll + toll - problem.fixed_toll,
            pays_marginal=np.zeros(problem.shape, dtype=bool),
            scenario=None,
        )
        for at in places(~(problem.link_cost(np.zeros(problem.shape)) >= 0)):
            name = self.model.link_toll[self.keys.class_links[at]].name
            raise EditError(f"'{name}' is {toll[at]:g}; a subsidy must leave the link a cost")
        return problem

    def least_tolls(self, problem: NetworkProblem) -> list[tuple[Any, float]]:
        """No search for cheapest paths can check a subsidy that is above a link's cost."""
        untolled = replace(problem, fixed_toll=np.zeros(problem.shape))
        free = money_cost(untolled, np.zeros(problem.shape))
        least = dict(zip(self.keys.class_links.values(), (-0.999 * free).flat, strict=True))
        return [
            (each, float(least[each.index()])) for each in self.own_tolls if not each.is_fixed()
        ]

    def load_equilibrium(self, problem: NetworkProblem, flows: Flows) -> None:
        own, keys = self.baseline.components, self.keys
        self.load_flows(flows)
        graph, demand = problem.network.graph, problem.demand
        cost = layer_costs(problem, money_cost(problem, flows.class_flow))
        money = np.nan_to_num(problem.money_per_time, nan=1.0)
        shortfall = -money[demand.vehicle_class] * demand.worth(flows.trips)
        for origin in self.origins:
            layer = cost[problem.layer[origin.markets[0]]]
            least = Router(graph, layer).trees(np.array([origin.source])).distance[0]
            shortfall[origin.markets] += least[demand.destination[origin.markets]]
            arc_cost = graph.costs(layer)
            for arc, key in origin.arcs.items():
                tail, head = graph.tail[arc], graph.head[arc]
                assign(own["node_cost"][node_key(keys, origin, head)], least[head])
                assign(own["excess_cost"][key], max(least[tail] + arc_cost[arc] - least[head], 0))
        for market in np.flatnonzero(demand.elastic):
            assign(own["shortfall"][keys.markets[market]], max(shortfall[market], 0))

    def outturn(
        self, edits: Edits, problem: NetworkProblem, flows: Flows
    ) -> tuple[Outturn, Floats]:
        """The edits, the objective and the link tolls at an equilibrium. No value changes."""
        own, saved = self.baseline.components, snapshot(self.model)
        names = [name for name in (*self.FLOWS, *self.COSTS) if own[name].ctype is pyo.Var]
        fixed = [
            each
            for each in edits.restricted
            if each.fixed and each.parent_component().local_name in names
        ]
        try:
            for each in fixed:
                each.unfix()
            self.load_equilibrium(problem, flows)
            found = {name: values(own[name].values()) for name in names}
            tolls = values(own["link_toll"].values()).reshape(problem.shape)
        finally:
            restore(saved)
            for each in fixed:
                each.fix()
        cost, trips = found[self.COSTS[0]].max(initial=0), flows.trips.mean()
        actual = [
            Actual(own[name].values(), numbers, cost if name in self.COSTS else trips)
            for name, numbers in found.items()
        ]
        return Outturn(edits, actual), tolls
