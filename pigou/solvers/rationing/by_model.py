"""Solves a model with limits again and again, until their duals have all become money."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.data.network.flows import Flows
from pigou.results.network.certificate import certify
from pigou.results.network.result import Answer
from pigou.results.rationing.result import Rationed
from pigou.solvers.edits.priced import PricedEdits
from pigou.solvers.network import by_model, equilibrium
from pigou.solvers.network.explicit_workspace import ExplicitWorkspace
from pigou.solvers.rationing.prices import HOPELESS, SUSPICIOUS, Prices
from pigou.solvers.rationing.proofs import Overload
from pigou.solvers.rationing.workspace import ModelLimits
from pigou.solvers.run import Run, Solver

PATIENCE = 12
# A solve aims at this share of the last round's gap, and at least at this share of the target.
AHEAD, WITHIN = 1e-3, 0.3
# Surcharges, as shares of a large charge. One above the second shows that the dual is not unique.
NEGLIGIBLE, AMBIGUOUS = 1e-6, 1e-3


def solve_model(
    limits: ModelLimits, solver: Solver, run: Run, find_prices: Callable[..., Rationed]
) -> Rationed:
    work, edited = limits.work, limits.check()
    problem, amounts = limits.uncharged()
    prices = Prices(problem, amounts)
    if solver.takes == "problem" and not edited and _engine_suffices(limits):
        from pigou.solvers.network.by_engine import keep
        from pigou.solvers.rationing.by_engine import solve_by_engine

        run.start = run.start or by_model.last_flows(work)
        found = find_prices(prices, solve_by_engine, run)
        if flows := found.answer.flows:
            prices.amounts = found.amounts
            limits.write(prices, flows)
            keep(work, found.answer)
            limits.load_answer(prices, flows)
        return found
    return find_prices(prices, partial(_rounds, limits, solver, edited), run)


def _engine_suffices(limits: ModelLimits) -> bool:
    return not isinstance(limits.work, ExplicitWorkspace)


def _rounds(limits: ModelLimits, solver: Solver, edited: bool, prices: Prices, run: Run) -> Answer:
    work, clearing, gap, overload = limits.work, prices.clearing, 1.0, Overload(prices, run)
    flows, start = run.start or limits.present_flows(), run.start
    while True:
        rising = bool(prices.beyond(SUSPICIOUS).any())
        # With edits, only the model's own solvers can prove that the limits cannot be held.
        limits.write(prices, flows, hard=edited and rising)
        aim = max(AHEAD * min(gap, 1e-3), WITHIN * run.gap)
        inner = run.inner(run.solver, aim, options=run.options, start=start)
        with limits.as_edits():
            solved = by_model.solve_model(work, solver, inner, equilibrium.by_algorithm)
            priced = work.priced_edits(work.edits())
        run.solver, start = inner.solver, None
        if solved.flows is None:
            return replace(solved, problem=prices.problem.rationed(prices.lower))
        flows = solved.flows
        surcharges = limits.surcharges(priced.side.unit if isinstance(priced, PricedEdits) else 1.0)
        answer = _at_the_tolls_alone(limits, prices, solved, surcharges, edited)
        assert answer.certificate is not None
        gap = sum(answer.residuals.values()) if answer.residuals else answer.certificate.gap
        gap += clearing.gap(prices.amounts, flows.class_flow, flows.trips, prices.margin)
        run.record(gap)
        hopeless = prices.beyond(HOPELESS).any()
        done = gap <= run.gap and not _worth_another_round(prices, surcharges, run)
        if done or solved.unproven or run.limit_reached or hopeless:
            return answer
        if refutation := overload.refutation(partial(replace, flows)):
            return refutation
        if run.stalled(PATIENCE * (4 if rising else 1)):
            return answer
        excess = clearing.excess(flows.class_flow)
        prices.step(surcharges / clearing.usual_time_per_charge, excess - prices.margin)


def _worth_another_round(prices: Prices, surcharges: Floats, run: Run) -> bool:
    """With distributed values of time the gap goes by the square of a toll's error, so the first
    round within the target is not the last.
    """
    if not prices.problem.distributions or any(gap <= run.gap for _, gap in run.history[:-1]):
        return False
    off = np.abs(surcharges).max() / (prices.large * prices.clearing.usual_time_per_charge)
    return bool(NEGLIGIBLE < off < AMBIGUOUS)


def _at_the_tolls_alone(
    limits: ModelLimits, prices: Prices, solved: Answer, surcharges: Floats, edited: bool
) -> Answer:
    """The answer as it is to be judged: without the limits' duals, but with the edits' prices."""
    flows, shadow = solved.flows, solved.shadow
    assert flows is not None
    charged = prices.problem.rationed(prices.amounts)
    problem = replace(
        solved.problem,
        scheme_toll=charged.scheme_toll,
        allowance=charged.allowance,
        rationing=None,
        scenario=None,
    )
    if solved.residuals:
        loads = prices.rationing.loads(problem, flows.class_flow)
        borne = np.einsum(
            "k,kpl,kpl", problem.pce, flows.class_flow, problem.link_cost(flows.class_flow)
        )
        drift = float(ratio(np.abs(surcharges) @ loads, borne, 0))
        solved = replace(solved, residuals=solved.residuals | {"frozen_tolls": drift})
    if not edited:
        shadow, solved = None, replace(solved, objective=None)
        if flows.paths is None:  # some flow went round in circles, for the rebate
            flows = limits.work.read_flows()
            assert flows.paths is not None
            flows = Flows(flows.paths.class_flow(problem, flows.trips), flows.trips, flows.paths)
    elif shadow:
        ours = (surcharges @ prices.rationing.load).reshape(problem.shape)
        shadow = replace(shadow, link=shadow.link - ours / problem.class_weight[:, None, None])
    routing = flows.paths or limits.work.read_flows().paths
    certificate = certify(problem, flows, shadow, routing)
    return replace(solved, problem=problem, flows=flows, shadow=shadow, certificate=certificate)
