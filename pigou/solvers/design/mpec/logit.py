"""Moves equilibria in and out of a second-best model with logit route choice."""

from typing import Any

import numpy as np

from pigou.data.errors import SolverError
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.models.design import second_best
from pigou.models.network.demand import DemandForm
from pigou.models.network.keys import Keys
from pigou.results.network.certificate import certify
from pigou.routing.choice import RouteChoice
from pigou.routing.listing import TooManyPathsError, list_paths
from pigou.routing.logit.sets import path_sizes
from pigou.solvers.backends.values import assign
from pigou.solvers.design.mpec.workspace import PathShareWorkspace

MOST_PATHS = 20_000


class LogitWorkspace(PathShareWorkspace):
    """The model holds the sets of the logit classes, and every path of the others."""

    FLOWS = ("link_flow", "class_flow", "trips", "path_share")
    COSTS = ("trip_cost", "excess_cost", "shortfall")

    def formulate(self, problem: NetworkProblem, keys: Keys, form: DemandForm) -> Any:
        held, others = self.references.untolled.paths, np.flatnonzero(~problem.chooses_by_logit)
        assert held is not None
        if problem.distributions or any(
            each.route_choice and each.route_choice.toll_bias for each in problem.classes
        ):
            raise SolverError(
                "the model of logit route choice takes neither a 'toll_bias' nor a distributed "
                "value of time; use the solver 'paths'"
            )
        try:
            if len(held.share) > MOST_PATHS:
                raise TooManyPathsError
            cost = problem.link_cost(np.zeros(problem.shape))
            every = list_paths(problem, cost, MOST_PATHS) if len(others) else []
        except TooManyPathsError:
            raise SolverError(
                f"with logit route choice the model holds up to {MOST_PATHS:,} paths, and this "
                "network has more; use the solver 'paths'"
            ) from None
        self.routes = [held.routes(market) for market in range(len(problem.demand))]
        for market in others:
            self.routes[market] = every[market]
        paths = PathSet.from_routes(self.routes, np.zeros(sum(map(len, self.routes))))
        sizes = path_sizes(paths, problem.network.length)
        return second_best.build_logit(problem, keys, self.routes, sizes)

    def load_equilibrium(self, problem: NetworkProblem, flows: Flows) -> None:
        self.load_flows(flows)
        own, paths = self.baseline.components, self.read_paths(flows.trips)
        least = certify(problem, flows).least_cost
        value = np.nan_to_num(problem.money_per_time, nan=1.0)[problem.demand.vehicle_class]
        excess = RouteChoice(problem, flows.class_flow).path_costs(paths) - least[paths.market]
        shortfall = least - problem.demand.worth(flows.trips)
        for name, amounts in (
            ("trip_cost", least),
            (
                "excess_cost",
                (value[paths.market] * excess)[~problem.chooses_by_logit[paths.market]],
            ),
            ("shortfall", (value * shortfall)[problem.demand.elastic]),
        ):
            for variable, amount in zip(own[name].values(), amounts, strict=True):
                assign(variable, amount if name == "trip_cost" else max(amount, 0))
