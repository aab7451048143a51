"""Finds the best charges where only some links or cordons may be tolled."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.models.network import second_best
from pigou.models.network.charges import node_key
from pigou.models.network.demand import DemandForm
from pigou.models.network.keys import Keys
from pigou.results.network.design import Design, DesignResult
from pigou.results.network.result import Answer
from pigou.results.result import Record
from pigou.routing.markets import layer_costs
from pigou.routing.shortest_paths import Router
from pigou.solvers.backends.complementarity import solve_with_penalties
from pigou.solvers.backends.values import amended, assign, restore, snapshot, values
from pigou.solvers.design.references import SEARCH_SHARE, References, equilibrium
from pigou.solvers.design.search import SearchSpace, search_charges, search_gap, true_aim
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.network.link_workspace import LinkWorkspace, origin_links, refuse_if_large
from pigou.solvers.network.start import warm_start
from pigou.solvers.run import INFEASIBLE, SOLVED, BackEnd, Run, Solver

# Up to this many origins x links, the program with equilibrium constraints is quick.
SMALL = 300
PENALTIES = 10.0 ** np.arange(1, 6)
# A charge below this share of a trip's cost is a solver's rounding.
DUST = 1e-6
THRIFT = 1e-7


class SecondBestWorkspace(LinkWorkspace):
    def __init__(self, problem: NetworkProblem, run: Run) -> None:
        refuse_if_large(problem, "use the solver 'paths'")
        self.references = References(problem, run, search_gap(problem))
        super().__init__(problem, "variable")
        space = SearchSpace(self.references)
        for variable, upper in zip(self.model.charge.values(), space.upper.tolist(), strict=True):
            variable.setub(upper)
        self.baseline.accept(["charge"])
        self.load_equilibrium(np.zeros(len(space.upper)), self.references.untolled)

    def formulate(self, problem: NetworkProblem, keys: Keys, form: DemandForm) -> Any:
        return second_best.build(problem, keys)

    def edits(self) -> Edits:
        # The whole model goes to the back end, so no edit needs a price.
        return self.baseline.edits(self.model)

    def load_equilibrium(self, amounts: Floats, flows: Flows) -> None:
        model, keys, problem = self.model, self.keys, self.problem.charging(amounts)
        self.load_flows(flows)
        for variable, amount in zip(model.charge.values(), amounts, strict=True):
            assign(variable, amount)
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


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    return ("mpec",)


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    if wants_model:
        return [("ipopt", "it solves the Pyomo model with any edits")]
    if origin_links(problem) <= SMALL:
        return [("ipopt", "the problem is small")]
    return [("paths", "the network is too large for a program with equilibrium constraints")]


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    return SecondBestWorkspace(problem, run).model


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Design:
    assert problem.charges is not None
    run.start = warm_start(start, problem.undesigned)
    if model is None and solver.takes == "model":
        model = build(problem, "mpec", run)
    references = None if model is None else model.pigou.references
    if references is None or references.problem is not problem:
        references = References(problem, run, search_gap(problem))
    space = SearchSpace(references)
    if solver.takes == "problem":
        amounts, stopped = search_charges(references, run)
    else:
        stopped = _from_each_start(model.pigou, space, references, solver.function, run)
        amounts = np.maximum(values(model.charge.values()), 0)
        if stopped == INFEASIBLE:
            none = "no charges were found whose equilibrium satisfies the model's constraints"
            return references.charged_result(
                amounts, Answer(problem.charging(amounts), None, stopped=none), run, local=True
            )

    amounts = np.where(amounts < DUST * space.trip_cost, problem.charges.lower, amounts)
    flows = references.check(problem.charging(amounts), run)
    objective = true_aim(problem, amounts, flows)
    if solver.takes == "model" and model.pigou.edits().objective_changed:
        objective = pyo.value(model.pigou.edits().objective, exception=False)
    elif solver.takes == "problem" and model is not None:
        model.pigou.load_equilibrium(amounts, flows)
    run.notes.append(f"the optimum is local: the best from {problem.charges.starts} start(s)")
    if (np.isinf(problem.charges.upper) & (amounts >= space.upper * (1 - 1e-6))).any():
        run.notes.append("warning: a charge is at the top of the range searched; set 'max_toll'")
    answer = Answer(
        problem.charging(amounts),
        flows,
        objective=objective,
        stopped=stopped,
        unproven=bool(stopped),
    )
    return references.charged_result(amounts, answer, run, local=True)


def certify(answer: Design, record: Record) -> DesignResult:
    return DesignResult(answer, record)


def _from_each_start(
    work: SecondBestWorkspace,
    space: SearchSpace,
    references: References,
    back_end: BackEnd,
    run: Run,
) -> str | None:
    """Leave the best local optimum in the model. Returns why it fell short, if it did."""
    model, objective = work.model, work.edits().objective
    inner = run.inner(
        run.solver, run.gap, options=run.options, time_limit=SEARCH_SHARE * run.seconds_left
    )
    variables, flows = list(model.charge.values()), references.untolled
    loss = int(objective.sense) * objective.expr
    # Of charges that do equally well, prefer the low ones.
    thrift = 0 if work.edits().objective_changed else THRIFT * model.revenue
    best, least, outcomes = snapshot(model), np.inf, set()
    for start in space.starts():
        amounts = np.array(
            [
                each.value if each.fixed else np.clip(amount, each.lb or 0, each.ub)
                for each, amount in zip(variables, start, strict=True)
            ]
        )
        flows = equilibrium(work.problem.charging(amounts), inner, references.gap, flows)[0]
        work.load_equilibrium(amounts, flows)
        with amended(model, loss + thrift):
            outcome = solve_with_penalties(
                model,
                back_end,
                inner,
                PENALTIES,
                1e-8 * space.total_cost,
                1e-3 * space.total_cost,
            )
        outcomes.add(outcome)
        if outcome == SOLVED and (value := pyo.value(loss + thrift)) < least:
            best, least = snapshot(model), value
        if not inner.seconds_left:
            restore(best)
            return f"the time limit of {run.time_limit:g} s was reached"
    restore(best)
    return None if SOLVED in outcomes else min(outcomes - {INFEASIBLE}, default=INFEASIBLE)
