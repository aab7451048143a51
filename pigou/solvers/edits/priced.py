"""Reads the edits of a network model that have prices: see `SideConstraints`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import made
from pigou.models.network.diagonalisation import is_frozen
from pigou.models.network.keys import Keys
from pigou.solvers.backends.functions import Functions, Subtotal
from pigou.solvers.backends.program import bounds
from pigou.solvers.backends.values import assign
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.edits.side_constraints import Decisions, SideConstraints
from pigou.solvers.edits.standing import loosened


@dataclass(frozen=True, eq=False)
class PricedEdits:
    """The side constraints, and where they are in the model."""

    side: SideConstraints
    items: list[Any]  # for each row after the objective: a constraint, or a restricted variable
    own: list[Any]
    changes_objective: bool

    def name(self, row: int) -> str:
        """The rows of subtotals have none."""
        return self.items[row - 1].name if 0 < row <= len(self.items) else ""

    def names(self, conflict: list[int]) -> list[str]:
        """A conflict among no rows is in the bounds of one of the user's variables."""
        crossed = np.flatnonzero(self.side.own_lower > self.side.own_upper)[:1]
        return [self.name(row) for row in conflict] or [self.own[at].name for at in crossed]

    def decisions(self, duals: Floats) -> Decisions:
        """The model's values, and multipliers from a dual for each item."""
        side = self.side
        own = np.array([each.value for each in self.own], dtype=float)
        multipliers = np.zeros(len(side.lower))
        multipliers[0], multipliers[1 : len(duals) + 1] = 1, -duals / side.unit
        return Decisions(own, multipliers)

    def duals(self, decisions: Decisions) -> Floats:
        return -self.side.unit * decisions.multipliers[1 : len(self.items) + 1] + 0.0

    def with_integers_held(self) -> "PricedEdits":
        """At their present values, since they have no slope to price."""
        least, most = self.side.own_lower.copy(), self.side.own_upper.copy()
        for at, variable in enumerate(self.own):
            if not (isinstance(variable, Subtotal) or variable.is_continuous()):
                least[at] = most[at] = variable.value or 0
        return replace(self, side=replace(self.side, own_lower=least, own_upper=most))

    def load(self, decisions: Decisions) -> None:
        for variable, value in zip(self.own, decisions.own.tolist(), strict=True):
            if not isinstance(variable, Subtotal):
                assign(variable, value)


def read_edits(
    edits: Edits, problem: NetworkProblem, keys: Keys, whole: bool = False
) -> PricedEdits | str:
    """Or, in words, the first edit that has no price. With `whole`, integers are taken as given."""
    # A link's flow keeps above zero and below its time's pole, whatever its bounds say.
    link_flow = edits.baseline.components["link_flow"]
    others = [each for each in edits.restricted if each.parent_component() is not link_flow]
    if reason := edits.structural or loosened(
        edits.baseline.model.pigou, replace(edits, restricted=others)
    ):
        return reason
    for source in (problem.rewritten_times, problem.demand.rewritten):
        if decision := getattr(source, "decision", None):
            return f"the variable '{decision}' in a rewritten time or demand curve"
    baseline, model = edits.baseline, edits.baseline.model
    flows = [model.class_flow[key] for key in keys.class_links.values()]
    flows += [model.link_flow[key] for key in keys.links.values()]
    markets, by_excess = np.flatnonzero(problem.demand.elastic), False
    if (trips := made(model, "trips")) is None:
        markets = markets[:0]
    else:
        by_excess = trips.ctype is not pyo.Var
        flows += [(model.excess_demand if by_excess else trips)[keys.markets[at]] for at in markets]

    items = [*edits.constraints, *edits.restricted]
    sense, rows = int(edits.objective.sense), [each.body for each in edits.constraints]
    rows = [sense * edits.objective.expr, *rows, *edits.restricted]
    terms = list(baseline.objective_expression.args)
    functions = Functions(rows, [*flows, *terms], lift=True)
    factor = _factor(functions, slice(len(flows), len(flows) + len(terms)))
    if not factor and not problem.is_additive:
        return "an objective without the potential, which holds the tolls on whole trips"
    if factor is None:
        if is_frozen(problem):
            return "an edit that takes the terms of a diagonalised potential apart"
        functions, terms = Functions(rows, flows, lift=True), []

    own = functions.variables[len(flows) + len(terms) :]
    for variable in (*edits.restricted, *own):
        if not isinstance(variable, Subtotal) and not (
            whole or variable.is_continuous() or variable.fixed
        ):
            return f"the integer variable '{variable.name}'"
    for variable in own:
        if not isinstance(variable, Subtotal) and baseline.owns(variable):
            return f"an edit that uses '{variable.name}'"
    given = set(map(id, flows))
    for variable in edits.restricted:
        if id(variable) not in given:
            return f"a restriction on '{variable.name}'"

    _scale_objective(functions, factor or 1.0, slice(len(flows), len(flows) + len(terms)))
    lower, upper = _row_bounds(edits, len(functions.subtotals))
    side = SideConstraints(problem, functions, lower, upper, *bounds(own), markets, by_excess)
    side = replace(side, keeps_potential=bool(factor), unit=sense * (factor or 1.0))
    return PricedEdits(side, items, own, edits.objective_changed)


def _factor(functions: Functions, terms: slice) -> float | None:
    """What the objective multiplies the potential by; None if its terms are used otherwise."""
    uses = functions.pattern()[:, terms]
    factors = functions.linear[[0]][:, terms].toarray()[0]
    nonlinear = any(
        ((each.column >= terms.start) & (each.column < terms.stop)).any()
        for each in functions.terms
    )
    if (
        nonlinear
        or uses[1:].nnz
        or factors[0] < 0
        or not np.allclose(factors, factors[0], 1e-14, 0)
    ):
        return None
    return float(factors[0])


def _scale_objective(functions: Functions, factor: float, terms: slice) -> None:
    """Leave in row 0 what it adds to one potential."""
    functions.scale(0, 1 / factor)
    linear = functions.linear
    linear.data[(linear.indices >= terms.start) & (linear.indices < terms.stop)] = 0
    linear.eliminate_zeros()


def _row_bounds(edits: Edits, subtotals: int) -> tuple[Floats, Floats]:
    ends = [(-np.inf, np.inf), *zip(*bounds(edits.constraints), strict=True)]
    for variable, *own in zip(edits.restricted, *bounds(edits.restricted), strict=True):
        built = edits.baseline.bounds[variable.parent_component().local_name][variable.index()]
        # A bound that the model has of itself needs no price.
        lower = -np.inf if variable.lower is built[0] else own[0]
        upper = np.inf if variable.upper is built[1] else own[1]
        if variable.fixed:
            lower, upper = max(lower, variable.value), min(upper, variable.value)
        ends.append((lower, upper))
    lower, upper = np.array([*ends, *[(0.0, 0.0)] * subtotals], dtype=float).T
    return lower, upper
