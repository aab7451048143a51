"""Moves curves and flows in and out of a toll curve's model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.errors import EditError
from pigou.data.network.attribute_toll import Curve
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import BuiltIn
from pigou.models.design import toll_curve
from pigou.models.network.keys import Keys
from pigou.routing.choice import RouteChoice
from pigou.routing.compiled import watching_compilation
from pigou.routing.eligible import Eligible
from pigou.solvers.backends.values import assign, values
from pigou.solvers.design.back_end import check_clock
from pigou.solvers.design.broken_edits import Actual, Outturn
from pigou.solvers.design.curve.nearest import flows_under
from pigou.solvers.design.optimum_workspace import OptimumWorkspace
from pigou.solvers.design.proofs import BigM
from pigou.solvers.design.references import References
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.run import Run


def charging(problem: NetworkProblem, curve: Curve) -> NetworkProblem:
    assert problem.attribute_toll is not None
    toll = replace(problem.attribute_toll, curve=curve)
    return replace(problem, attribute_toll=toll, scenario=None)


class CurveWorkspace(OptimumWorkspace):
    TOTALS = ("deviation", "shortfall", "waste", "revenue")
    OFFERED = ("path_level", "optimal_cost", "optimal_trips", "optimal_flow", "reach")

    def __init__(self, references: References, formulation: str, run: Run) -> None:
        problem, keys = references.problem, Keys(references.problem)
        super().__init__(toll_curve.build(problem, keys, formulation), references, keys)
        self.formulation = formulation
        self.write(run)

    def write(self, run: Run) -> None:
        with watching_compilation(run.announce, run.discount):
            eligible = Eligible(self.problem, self.references.optimum, partial(check_clock, run))
        rows = 3 * len(eligible.market) + eligible.load.nnz / 10
        check_clock(run, rows)
        self.make_room()
        self.eligible, self.rows = eligible, rows
        self.paths = toll_curve.path_keys(eligible, self.keys)
        self.hold_optimum(self.references.optimum.class_flow)
        self.derive(toll_curve.add_curves, eligible, self.keys, self.formulation)
        self.load(eligible.least_tolls, run)

    def edits(self) -> Edits:
        edits, m = super().edits(), BuiltIn(self.model)
        named = self.named(edits)
        for flow in (m.link_flow, m.class_flow, m.trips):
            if flow in named:
                raise EditError(
                    f"in a toll curve's model '{flow.name}' is fixed at the optimum; "
                    "write the edit in 'path_flow', or in 'above' and 'below'"
                )
        return edits

    def complete(self) -> str | None:
        return (
            f"the model holds the {len(self.model.paths):,} paths that are eligible at the system "
            "optimum, at their costs there; only an answer without deviation is an equilibrium"
        )

    def big_m(self, edits: Edits) -> BigM:
        """The rows that hold `reach`, which is sure to be enough only without edits."""
        own = self.own
        if "unused" not in own or not edits.description:
            return []
        return [
            (own["cheapest_if_used"][key], ((unused, 1.0), (own["excess_cost"][key], 0.0)))
            for key, unused in own["unused"].items()
        ]

    def _members(self, name: str, keys: Any, numbers: Any) -> list[tuple[Any, float]]:
        component = self.own.get(name)
        if component is None or component.ctype is not pyo.Var:
            return []
        pairs = zip(keys, numbers, strict=True)
        return [(component[key], number) for key, number in pairs if key in component]

    def load(self, tolls: Floats, run: Run) -> None:
        """Set the variables to a curve, with the flows that come nearest under it."""
        own, eligible = self.own, self.eligible
        (excess, trip_cost), flow = eligible.excess_costs(tolls), flows_under(eligible, tolls, run)
        off = flow @ eligible.load - eligible.target
        unserved = eligible.trips - np.add.reduceat(flow, eligible.paths.first_path[:-1])
        for each in (
            ("path_flow", self.paths, flow),
            ("excess_cost", self.paths, np.maximum(excess, 0)),
            ("unused", self.paths, excess > eligible.tie),
            ("trip_cost", self.keys.markets, trip_cost),
            ("unserved", self.keys.markets, np.maximum(unserved, 0)),
            ("above", own["links"], np.maximum(off, 0)),
            ("below", own["links"], np.maximum(-off, 0)),
            ("toll", own["levels"], tolls),
        ):
            for variable, number in self._members(*each):
                assign(variable, number)

    @property
    def tolls(self) -> Floats:
        return values(self.own["toll"].values())

    @property
    def reproduces(self) -> bool:
        waste = pyo.value(self.own["waste"])
        return bool(waste <= 1.01 * self.eligible.flow_tolerance)

    def flows(self) -> Flows:
        variables, eligible = dict(self.own["path_flow"].items()), self.eligible
        flow = np.maximum(values(variables.get(key, 0) for key in self.paths), 0)
        flow += 1e-300
        total = np.add.reduceat(flow, eligible.paths.first_path[:-1])
        paths = eligible.paths._replace(share=flow / total[eligible.market])
        return Flows(paths.class_flow(self.problem, eligible.trips), eligible.trips, paths)

    def outturn(self, edits: Edits, tolls: Floats, flows: Flows) -> Outturn:
        """The edits on the equilibrium under these tolls."""
        own, eligible, paths = self.own, self.eligible, flows.paths
        assert paths is not None
        choice = RouteChoice(charging(self.problem, eligible.curve(tolls)), flows.class_flow)
        off = flows.class_flow.ravel() @ eligible.weigh - eligible.target
        unmade, flow = eligible.trips - flows.trips, paths.share * flows.trips[paths.market]
        trips, money = float(eligible.trips.mean()), float(eligible.cost.mean())
        by_name = [
            ("toll", own["levels"], tolls, money),
            ("above", own["links"], np.maximum(off, 0), trips),
            ("below", own["links"], np.maximum(-off, 0), trips),
            ("unserved", self.keys.markets, np.maximum(unmade, 0), trips),
        ]
        if edits.description:
            taken = {(market, paths.route(at)): flow[at] for at, market in enumerate(paths.market)}
            routes = (
                (market, eligible.paths.route(at)) for at, market in enumerate(eligible.market)
            )
            cost = eligible.money_per_time * choice.least_costs()
            by_name += [
                ("path_flow", self.paths, [taken.get(each, 0.0) for each in routes], trips),
                ("trip_cost", self.keys.markets, cost, money),
            ]
        actual = [
            Actual([variable], number, size)
            for name, keys, numbers, size in by_name
            for variable, number in self._members(name, keys, numbers)
        ]
        everyone = float(eligible.trips.sum())
        actual += [
            Actual([own["shortfall"]], np.abs(off).sum() + np.abs(unmade).sum(), everyone),
            Actual([own["revenue"]], flow @ choice.attribute_tolls(paths), everyone * money),
        ]
        return Outturn(edits, actual + self.flows_at(flows))
