"""Targets and tradable credits, as constraints on an equilibrium's model.

A constraint's dual is a time, the same for every car equivalent, where a toll is money. So the
charges of the last solve stand in `toll`, and a `rebate` in time gives their worth back, for the
dual to take again. When the dual equals the rebate the two cancel, and money alone holds the limit.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import places
from pigou.data.network.rationing import Credits, Targets
from pigou.models.components import Parameter, offer
from pigou.models.network.keys import Keys

INSTEAD = "state a constraint of your own instead"


def add_targets(model: Any, targets: Targets, keys: Keys) -> None:
    links = [keys.links[at] for at in zip(targets.period, targets.link, strict=True)]
    model.targets = pyo.Set(initialize=links, doc="The links whose toll is to hold a target.")
    model.charges = pyo.Set(initialize=targets.charge_keys, doc="Those, or the one common charge.")
    model.min_speed = _data(model.targets, targets.min_speed, "Length units an hour; 0 for none.")
    model.max_flow = _data(model.targets, targets.max_flow, "Car equivalents, with the preload.")
    model.max_saturation = _data(model.targets, targets.max_saturation, "Flow / capacity.")
    model.min_toll = _data(model.charges, targets.lower, "The least charge, in money.")
    model.max_toll = _data(model.charges, targets.upper, "The greatest charge, in money.")
    model.charge = _frozen("The toll of the last solve. 'toll' includes it.", model.charges)
    model.flow_limit = _frozen("The most flow that meets the link's targets.", model.targets)
    _add_steering(model, model.targets)

    @model.Constraint(model.targets)
    def target(m: Any, *link: Any) -> Any:
        """Link flow <= its limit + overrun."""
        return m.link_flow[link] - m.overrun[link] <= m.flow_limit[link]

    @model.Expression()
    def steering(m: Any) -> Any:
        """Rebate x (flow limit - link flow) + fine x overrun. It is 0 at the solution."""
        return sum(
            m.rebate[link] * (m.flow_limit[link] - m.link_flow[link])
            + m.fine[link] * m.overrun[link]
            for link in m.targets
        )


def add_credits(model: Any, credits: Credits, keys: Keys, shape: tuple[int, ...]) -> None:
    cost = credits.load.toarray().reshape(shape)
    links = [keys.class_links[at] for at in places(cost > 0)]
    model.credit_links = pyo.Set(initialize=links, doc="The class links that cost credits.")
    model.link_credits = _data(model.credit_links, cost[cost > 0], "The credits for a vehicle.")
    model.link_credits.places = np.flatnonzero(cost > 0)
    model.credits = pyo.Param(initialize=credits.issued, mutable=True, doc="The credits issued.")
    model.credit_price = _frozen("The price of the last solve. 'toll' includes what it comes to.")
    _add_steering(model)

    @model.Expression()
    def credits_used(m: Any) -> Any:
        """The sum of link credits x class flow."""
        return sum(m.link_credits[link] * m.class_flow[link] for link in m.credit_links)

    @model.Constraint()
    def credit_market(m: Any) -> Any:
        """Credits used <= credits issued + overrun."""
        return m.credits_used - m.overrun <= m.credits

    @model.Expression()
    def steering(m: Any) -> Any:
        """Rebate x (credits issued - credits used) + fine x overrun. It is 0 at the solution."""
        return m.rebate * (m.credits - m.credits_used) + m.fine * m.overrun


def _add_steering(model: Any, *index: Any) -> None:
    model.overrun = pyo.Var(
        *index, bounds=(0.0, None), initialize=0.0, doc="The load beyond the limit."
    )
    model.rebate = _frozen("What the charge is worth, as time.", *index)
    model.fine = _frozen("What the highest charge in reach is worth, as time.", *index)
    offer(model, "rebate", "fine")


def _data(index: Any, values: np.ndarray, doc: str) -> Any:
    entries = dict(zip(index, values.tolist(), strict=True))
    return Parameter(index, initialize=entries, instead=INSTEAD, doc=doc)


def _frozen(doc: str, *index: Any) -> Any:
    return pyo.Param(*index, initialize=0.0, mutable=True, within=pyo.Reals, doc=doc)
