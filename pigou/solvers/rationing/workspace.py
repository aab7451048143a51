"""Moves targets, credits and their prices in and out of an equilibrium's model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import SumExpression
from pyomo.core.expr.visitor import identify_mutable_parameters

from pigou.data.arrays import Floats, places
from pigou.data.errors import EditError
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.rationing import ALL_TRIPS, Credits, Targets
from pigou.models.rationing.limits import add_credits, add_targets
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.values import assign, values
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.network.workspace import Workspace
from pigou.solvers.rationing.parameters import numbers, read_credits, read_targets
from pigou.solvers.rationing.prices import Prices

WORKED_OUT = ("flow_limit", "overrun", "rebate", "fine")


class ModelLimits:
    """Adds a problem's limits to its model, and keeps them in step with the solves."""

    def __init__(self, work: Workspace) -> None:
        self.work, problem, baseline = work, work.problem, work.baseline
        self.is_market, before = isinstance(problem.rationing, Credits), set(baseline.components)
        if self.is_market:
            work.adopting(add_credits, problem.rationing, work.keys, problem.shape)
            self.row, self.price = "credit_market", "credit_price"
        else:
            work.adopting(add_targets, problem.rationing, work.keys)
            self.row, self.price = "target", "charge"
        self.own = {name: each for name, each in baseline.components.items() if name not in before}
        self.potential = baseline.objective_expression
        baseline.objective.expr = SumExpression([*self.potential.args, self.own["steering"]])
        baseline.objective_expression = baseline.objective.expr
        # The tolls in the model, and what they would be without the charges.
        self.written = self.standing = problem.fixed_toll
        self.write(Prices(problem), self.present_flows())

    def present_flows(self) -> Flows:
        """Without paths, which the model may not have yet."""
        work, problem = self.work, self.work.problem
        flow = values(work.model.class_flow[key] for key in work.keys.class_links.values())
        return Flows(np.maximum(flow, 0).reshape(problem.shape), problem.demand.potential)

    def read_parameters(self, problem: NetworkProblem) -> NetworkProblem:
        """With the limits as the model states them. If nothing has changed, the same problem."""
        former = rationing = problem.rationing
        if isinstance(former, Targets):
            rationing = read_targets(self.own, former, problem)
        elif isinstance(former, Credits):
            rationing = read_credits(self.own, former, problem)
        same = rationing is former
        return problem if same else replace(problem, rationing=rationing, scenario=None)

    def uncharged(self) -> tuple[NetworkProblem, Floats]:
        """The problem without the last solve's charges, and those.

        A toll that the user has set stands, and the charge comes on top.
        """
        problem = self.work.problem
        toll, none = problem.fixed_toll, np.zeros(problem.shape)
        self.standing, self.written = np.where(toll == self.written, self.standing, toll), toll
        bare = replace(problem, fixed_toll=self.standing, scheme_toll=none, scenario=None)
        return bare, numbers(self.own[self.price])

    @contextmanager
    def as_edits(self) -> Iterator[None]:
        """For a while the limits count as the user's constraints, which every solver can price."""
        with self.work.baseline.as_edits([self.row, "overrun"], self.potential):
            yield

    def check(self) -> bool:
        """Refuse the edits that would come to nothing. Returns whether others need a price."""
        work = self.work
        changes, edits = work.baseline.changes(work.model), work.edits()
        for name in self.own:
            change = changes.get(name)
            if change in ("removed", "replaced") or work.baseline.rewritten(name):
                raise EditError(
                    f"'{name}' was {change}, but the prices are found from it; "
                    "change its parameters, or add a constraint"
                )
            if change and name in WORKED_OUT:
                raise EditError(f"'{name}' was changed, but every solve works it out afresh")
        if edits.objective_changed and not _uses(edits.objective.expr, self.own["steering"]):
            raise EditError(
                f"'{edits.objective.name}' lacks the potential, without which no toll steers "
                "anyone; add your terms to 'potential' instead"
            )
        self._refuse_constraints_on_prices(edits)
        with self.as_edits():
            structural = work.edits().structural
        return bool(edits.objective_changed or edits.constraints or edits.restricted or structural)

    def _refuse_constraints_on_prices(self, edits: Edits) -> None:
        work, problem = self.work, self.work.problem
        assert problem.rationing is not None
        charged = problem.rationing.levy.sum(axis=0).reshape(problem.shape) != 0
        frozen = ComponentSet(work.model.toll[work.keys.class_links[at]] for at in places(charged))
        frozen.update(self.own[self.price].values())
        instead = "" if self.is_market else "; set 'min_toll' or 'max_toll' instead"
        for row in edits.constraints:
            for each in identify_mutable_parameters(row.expr):
                if each in frozen:
                    raise EditError(
                        f"'{row.name}' uses '{each.name}', which is no variable but follows from "
                        f"the limits{instead}"
                    )

    def write(self, prices: Prices, flows: Flows, hard: bool = False) -> None:
        """Put the charges into the tolls, and set what steers the next solve.

        With `hard`, a limit whose charge has no cap cannot be overrun.
        """
        clearing, rationing, problem = prices.clearing, prices.rationing, prices.problem
        prices.large = clearing.large_charge(flows.class_flow, flows.trips)
        lowest, highest = clearing.usual_time_per_charge * np.array(prices.reach)
        self.rebate = 0.0 - lowest
        self._store(self.price, prices.amounts)
        self._store("rebate", self.rebate)
        self._store("fine", self.rebate + highest)

        size = clearing.sizes(flows.class_flow)
        everyone = np.full(problem.shape, problem.demand.potential.sum())
        most = ALL_TRIPS * (rationing.loads(problem, everyone) + size)
        if not self.is_market:
            self._store("flow_limit", np.minimum(clearing.limits(flows.class_flow), most))
        least, held = prices.margin * size, hard & np.isinf(prices.ceiling)[rationing.held_by]
        for at, each in enumerate(self.own["overrun"].values()):
            each.bounds = float(least[at]), float(most[at])
            each.unfix()
            if held[at]:
                each.fix(float(least[at]))
        self.work.baseline.record(["overrun"])
        self._charge(problem.rationed(prices.amounts).fixed_toll)

    def _store(self, name: str, amounts: Floats) -> None:
        for each, amount in zip(self.own[name].values(), amounts.tolist(), strict=True):
            each.value = amount
        self.work.baseline.record([name])

    def _charge(self, toll: Floats) -> None:
        work, scenario = self.work, self.work.problem.scenario
        for at in places(toll != work.problem.fixed_toll):
            key = work.keys.class_links[at]
            work.model.toll[key] = work.baseline.parameters["toll"][key] = float(toll[at])
        self.written = toll
        # The model still states its scenario, if it did before.
        work.problem = replace(work.read_parameters(), scenario=scenario)

    def surcharges(self, unit: float) -> Floats:
        """By limit: its dual less its rebate, as time. `unit` is the objective's worth of that."""
        dual, rows = self.work.model.dual, self.own[self.row].values()
        duals = np.array([(each.active and dual.get(each)) or 0.0 for each in rows])
        return -duals / unit - self.rebate

    def load_answer(self, prices: Prices, flows: Flows) -> None:
        """The overruns and the duals, for flows that were found with the tolls alone."""
        over = prices.clearing.excess(flows.class_flow) * prices.clearing.sizes(flows.class_flow)
        for each, amount in zip(self.own["overrun"].values(), np.maximum(over, 0), strict=True):
            assign(each, amount)
        rows = self.own[self.row].values()
        self.work.model.dual.update(zip(rows, (0.0 - self.rebate).tolist(), strict=True))


def _uses(expression: Any, term: Any) -> bool:
    return bool(Functions([expression], [term]).pattern()[:, [0]].nnz)
