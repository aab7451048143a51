"""The best charges, given that drivers answer with an equilibrium."""

from typing import Any

import pyomo.environ as pyo

from pigou.data.network.problem import NetworkProblem
from pigou.models.components import Model, derive
from pigou.models.design import conditions
from pigou.models.design.charges import add_charges
from pigou.models.network.keys import Keys, every_class_link


def build(problem: NetworkProblem, keys: Keys) -> Any:
    """The equilibrium's conditions, with charges in the tolls."""
    assert problem.charges is not None
    model = Model("second-best tolls")
    conditions.add_equilibrium(model, problem, keys, "variable")
    add_charges(model, problem, keys)
    for link in every_class_link(model):
        model.link_toll[link] = model.toll[link] + model.levy[link]
    conditions.add_accounts(model, problem)
    add_emission_cost(model, problem.charges.emission_prices)
    derive(model, welfare, ("inverse_demand",), term=True)
    model.aim = pyo.Objective(
        expr=model.component(problem.charges.objective),
        sense=pyo.maximize,
        doc="Welfare, or revenue.",
    )
    return model


def add_emission_cost(model: Any, prices: dict[str, float]) -> None:
    @model.Expression()
    def emission_cost(m: Any) -> Any:
        """The sum of price x emissions."""
        return sum(price * m.emissions[pollutant] for pollutant, price in prices.items())


def welfare(m: Any) -> Any:
    """The benefit of elastic trips - the cost of time and distance - the emission cost."""
    return conditions.welfare(m) - m.emission_cost
