"""The best charges, given that drivers answer with an equilibrium."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.network.charges import Charges
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import Model, derive
from pigou.models.design import conditions, logit_paths, ranked_paths
from pigou.models.design.charges import add_booths, add_charges, add_reach
from pigou.models.network.keys import Keys, every_class_link
from pigou.models.network.path_based import Routes


def build(problem: NetworkProblem, keys: Keys) -> Any:
    """The equilibrium's conditions, with charges in the tolls."""
    model = Model("second-best tolls")
    conditions.add_equilibrium(model, problem, keys, "variable")
    add_design(model, problem, keys, conditions.welfare)
    return model


def build_ranked(problem: NetworkProblem, keys: Keys, routes: Routes) -> Any:
    """The same over every path, for a distributed value of time."""
    model = Model("second-best tolls, with a distributed value of time")
    ranked_paths.add_equilibrium(model, problem, keys, routes)
    add_design(model, problem, keys, ranked_paths.welfare)
    return model


def build_logit(problem: NetworkProblem, keys: Keys, routes: Routes, sizes: Floats) -> Any:
    """The same over these paths, which have these sizes, for logit route choice."""
    model = Model("second-best tolls, with logit route choice")
    logit_paths.add_equilibrium(model, problem, keys, routes, sizes)
    add_design(model, problem, keys, logit_paths.welfare)
    return model


def add_design(
    model: Any, problem: NetworkProblem, keys: Keys, surplus: Callable[[Any], Any]
) -> None:
    charges = problem.charges
    assert charges is not None
    add_charges(model, problem, keys)
    for link in every_class_link(model):
        model.link_toll[link] = model.toll[link] + model.levy[link]
    if charges.max_links:
        add_choice_of_links(model, charges, charges.max_links)
    conditions.add_accounts(model, problem)
    add_emission_cost(model, charges.emission_prices)
    derive(model, welfare, ("inverse_demand",), term=True).surplus = surplus
    model.aim = pyo.Objective(
        expr=model.component(charges.objective), sense=pyo.maximize, doc="Welfare, or revenue."
    )


def add_choice_of_links(model: Any, charges: Charges, most: int) -> None:
    """A link or cordon has one booth for all periods."""
    add_reach(model)
    add_booths(model, dict(zip(model.charges, charges.names, strict=True)))
    model.max_links = pyo.Constraint(
        expr=sum(model.booth.values()) <= most,
        doc="The number of booths <= the limit.",
    )


def add_emission_cost(model: Any, prices: dict[str, float]) -> None:
    @model.Expression()
    def emission_cost(m: Any) -> Any:
        """The sum of price x emissions."""
        return sum(price * m.emissions[pollutant] for pollutant, price in prices.items())


def welfare(m: Any) -> Any:
    """The benefit of elastic trips - the cost of time and distance - the emission cost."""
    return m.welfare.surplus(m) - m.emission_cost
