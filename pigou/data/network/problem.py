"""A road pricing problem on a network."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import Literal

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask, ratio
from pigou.data.network.attribute_toll import AttributeToll
from pigou.data.network.charges import Charges
from pigou.data.network.demand import Demand
from pigou.data.network.emissions import EmissionRate
from pigou.data.network.link_times import LinkTimes
from pigou.data.network.logit.routes import HeldPaths, LogitRoutes
from pigou.data.network.rationing import Rationing
from pigou.data.network.rewritten import RewrittenTimes
from pigou.data.network.roads import Network
from pigou.data.network.value_of_time import Distributions
from pigou.data.scenario import Scenario

ALL_DAY = "all"
Program = Literal["convex", "nonconvex", "none"]


@dataclass(frozen=True, eq=False)
class VehicleClass:
    """Vehicles that weigh time against money alike and may use the same links."""

    name: str
    pce: float
    time_per_money: float  # zero if it is distributed, since tolls then do not sum into link costs
    distributed: bool
    banned: Mask
    emissions: dict[str, EmissionRate]
    toll_share: float = 1.0  # what it pays of each posted toll
    route_choice: LogitRoutes | None = None  # or else it takes only its cheapest paths

    @property
    def time_per_toll(self) -> float:
        """The time that a unit of posted toll is worth to it."""
        return self.toll_share * self.time_per_money

    @property
    def money_per_time(self) -> float:
        """NaN for a class whose time has no single price."""
        return 1 / self.time_per_money if self.time_per_money else np.nan


@dataclass(frozen=True, eq=False, repr=False)
class NetworkProblem:
    """A network, its demand and its pricing, checked and ready to solve.

    Arrays of link values have the axes (class, period, link), or the last of these. Class flows
    are in vehicles, link flows in car equivalents, and costs in the network's time unit.
    """

    network: Network
    classes: tuple[VehicleClass, ...]
    periods: tuple[str, ...]  # empty if the scenario names none
    demand: Demand
    scheme: str
    fixed_toll: Floats  # every toll that does not depend on flow, as each class pays it
    scheme_toll: Floats  # the part of that which the scheme adds
    pays_marginal: Mask
    distributions: Distributions | None
    attribute_toll: AttributeToll | None
    charges: Charges | None  # while they are still to be designed
    notes: tuple[str, ...]
    scenario: Scenario | None  # None once the arrays no longer follow from it
    rewritten_times: RewrittenTimes | None = None  # in place of the network's delay functions
    rationing: Rationing | None = None  # while its prices are still to be found
    allowance: Floats | None = None  # by market: what its credits are worth, if those are the tolls
    crs: str | None = None  # of the coordinates
    counts: pd.DataFrame | None = None  # observed flows, as `read_counts` gives them
    held_paths: HeldPaths | None = None

    def __repr__(self) -> str:
        classes, periods, links = self.shape
        return (
            f"<NetworkProblem: {links:,} links, {len(self.demand.zones):,} zones, "
            f"{self.demand.potential.sum():,.0f} trips, {classes} class(es), "
            f"{periods} period(s), pricing '{self.scheme}'>"
        )

    kind = "network"

    @property
    def task(self) -> str:
        """What is to be found."""
        if self.rationing is not None:
            return "rationing"
        if self.charges is not None:
            return "second best" if self.scheme == "second_best" else "first best"
        return (
            "toll curve"
            if self.attribute_toll and self.attribute_toll.curve is None
            else "equilibrium"
        )

    def charging(self, amounts: Floats) -> "NetworkProblem":
        """The equilibrium problem under these charges."""
        assert self.charges is not None
        toll = self.charges.tolls(amounts, self.shape)
        return replace(
            self, fixed_toll=self.fixed_toll + toll, scheme_toll=toll, charges=None, scenario=None
        )

    def rationed(self, amounts: Floats) -> "NetworkProblem":
        """The equilibrium problem at these target tolls, or at this price of a credit."""
        assert self.rationing is not None
        toll = (amounts @ self.rationing.levy).reshape(self.shape)
        charged = replace(
            self,
            fixed_toll=self.fixed_toll + toll,
            scheme_toll=toll,
            allowance=self.rationing.allowance(self, amounts),
            rationing=None,
            scenario=None,
        )
        # The engine asks before every search, and no toll changes how the markets are indexed.
        for name in ("layer", "source", "origin_starts", "origins_by_layer", "market_pce"):
            vars(charged)[name] = getattr(self, name)
        return charged

    @cached_property
    def undesigned(self) -> "NetworkProblem":
        """The equilibrium problem with only the tolls that stand whatever the design."""
        return replace(self, attribute_toll=None, charges=None, rationing=None, scenario=None)

    @cached_property
    def system_optimum(self) -> "NetworkProblem":
        """The problem in which everyone pays marginal tolls in full, no others, and no bias."""
        none, everyone = np.zeros(self.shape), np.ones(self.shape, dtype=bool)
        return replace(
            self.undesigned,
            classes=tuple(
                replace(
                    each,
                    toll_share=1.0,
                    route_choice=each.route_choice and replace(each.route_choice, toll_bias=0.0),
                )
                for each in self.classes
            ),
            fixed_toll=none,
            scheme_toll=none,
            pays_marginal=everyone,
        )

    @property
    def has_logit_routes(self) -> bool:
        return any(each.route_choice for each in self.classes)

    @cached_property
    def logit_classes(self) -> Mask:
        """Those who choose their routes by logit."""
        return np.array([each.route_choice is not None for each in self.classes])

    @cached_property
    def chooses_by_logit(self) -> Mask:
        """The markets of the `logit_classes`."""
        return self.logit_classes[self.demand.vehicle_class]

    @property
    def deterministic(self) -> "NetworkProblem":
        """The problem in which everyone takes a cheapest path."""
        classes = tuple(replace(each, route_choice=None) for each in self.classes)
        return replace(self, classes=classes, held_paths=None, scenario=None)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of classes, periods and links."""
        return len(self.classes), len(self.period_names), len(self.network.link_ids)

    @property
    def period_names(self) -> tuple[str, ...]:
        return self.periods or (ALL_DAY,)

    @cached_property
    def pce(self) -> Floats:
        return np.array([each.pce for each in self.classes])

    @cached_property
    def market_pce(self) -> Floats:
        return self.pce[self.demand.vehicle_class]

    @cached_property
    def time_per_money(self) -> Floats:
        return np.array([each.time_per_money for each in self.classes])

    @cached_property
    def money_per_time(self) -> Floats:
        return np.array([each.money_per_time for each in self.classes])

    @cached_property
    def toll_share(self) -> Floats:
        return np.array([each.toll_share for each in self.classes])

    @cached_property
    def marginal_share(self) -> Floats:
        """What each class pays of the marginal toll on each link."""
        return self.toll_share[:, None, None] * self.pays_marginal

    @cached_property
    def attribute_share(self) -> Floats:
        """What each market pays of the attribute toll."""
        assert self.attribute_toll is not None
        return self.toll_share[self.demand.vehicle_class] * self.attribute_toll.paid_in(self.demand)

    def posted(self, paid: Floats) -> Floats:
        """Link tolls before each class's share. Those who pay nothing see the others' tolls."""
        share = self.toll_share[:, None, None]
        posted = ratio(paid, share, 0)
        usual = posted[np.argmin(np.where(share > 0, np.abs(share - 1), np.inf))]
        return np.where((share == 0) | np.isclose(posted, usual, 1e-14, 0), usual, posted)

    @cached_property
    def banned(self) -> Mask:
        banned, virtual = (
            np.array([[each.banned] for each in self.classes]),
            self.network.virtual_links,
        )
        return banned | virtual.closed if virtual else np.broadcast_to(banned, self.shape)

    @cached_property
    def layer(self) -> Ints:
        """Each market's row in a link array whose class and period axes are merged."""
        return self.demand.vehicle_class * self.shape[1] + self.demand.period

    @cached_property
    def source(self) -> Ints:
        """The vertex where each market's paths start."""
        return self.network.graph.sources(self.demand.origin, self.demand.destination)

    @cached_property
    def origin_starts(self) -> Ints:
        """Offsets of the runs of markets that share a class, a period and an origin."""
        key = self.layer * len(self.network.node_ids) + self.demand.origin
        return np.append(np.flatnonzero(np.diff(key, prepend=-1)), len(key))

    @cached_property
    def origins_by_layer(self) -> list[tuple[tuple[int, int], list[slice]]]:
        """Each class and period that has markets, with those runs."""
        runs = (slice(*ends) for ends in pairwise(self.origin_starts.tolist()))
        return [
            (divmod(int(layer), self.shape[1]), list(origins))
            for layer, origins in groupby(runs, lambda run: self.layer[run.start])
        ]

    @property
    def is_additive(self) -> bool:
        """Whether every path's cost is the sum of its links' costs."""
        return self.distributions is None and (
            self.attribute_toll is None or self.attribute_toll.curve is None
        )

    @cached_property
    def additive(self) -> "NetworkProblem":
        """Without the tolls that do not sum along a path, for searches on link costs alone."""
        return replace(self, attribute_toll=None, distributions=None, scenario=None)

    @property
    def toll_depends_on_flow(self) -> bool:
        return (
            self.attribute_toll is not None
            and not self.is_additive
            and self.attribute_toll.depends_on_flow
        )

    def describe_market(self, market: int) -> str:
        demand, nodes = self.demand, self.network.zone_ids
        text = f"OD pair {nodes[demand.origin[market]]} to {nodes[demand.destination[market]]}"
        if len(self.classes) > 1:
            text += f", class '{self.classes[demand.vehicle_class[market]].name}'"
        if self.periods:
            text += f", period '{self.periods[demand.period[market]]}'"
        return text

    @cached_property
    def fixed_cost(self) -> Floats:
        """The part of each link's cost that does not depend on flow."""
        distance = self.network.distance_factor * self.network.length
        return distance + self.time_per_money[:, None, None] * self.fixed_toll

    @cached_property
    def times(self) -> LinkTimes:
        return LinkTimes(self.network, self.pce, self.shape, self.rewritten_times)

    def link_flow(self, class_flow: Floats) -> Floats:
        return self.times.link_flow(class_flow)

    def link_time(self, class_flow: Floats, flow: Floats | None = None) -> Floats:
        return self.times.time(class_flow, flow)

    def charged_value(self, class_flow: Floats) -> Floats:
        """What a unit of delay on each link costs, in money, those who pay marginal tolls."""
        return np.einsum("k,kpl->pl", self.money_per_time, class_flow * self.pays_marginal)

    def marginal_toll(self, class_flow: Floats) -> Floats:
        """A class's share of the delay, in money, that its vehicle causes to those charged."""
        if not self.pays_marginal.any():
            return np.zeros(self.shape)
        value = self.charged_value(class_flow)
        if self.times.interact:
            caused = value.ravel() @ self.times.jacobian(class_flow)
            return self.marginal_share * caused.reshape(self.shape)
        per_car = self.times.slope(class_flow) * value
        return self.marginal_share * self.pce[:, None, None] * per_car

    def link_cost(self, class_flow: Floats) -> Floats:
        """Each class's generalised time on each link, tolls included."""
        time = self.link_time(class_flow)
        marginal = self.time_per_money[:, None, None] * self.marginal_toll(class_flow)
        return time + self.fixed_cost + marginal

    @cached_property
    def toll_program(self) -> Program:
        """What kind of objective has the link costs as its gradient, if any."""
        charged = self.pays_marginal
        partly = charged.any() and not charged.all()
        unequal = (charged != charged[0]).any() or (charged.any() and (self.toll_share != 1).any())
        if unequal or (partly and self.times.interact):
            return "none"
        per_car = self.money_per_time / self.pce
        if not charged.any() or np.allclose(per_car, per_car[0], rtol=1e-13, atol=0):
            return "convex"
        return "nonconvex" if charged.all() else "none"

    @property
    def program(self) -> Program:
        """What kind of minimisation has this equilibrium as its optimum, if any."""
        if self.toll_depends_on_flow or not self.demand.is_integrable:
            return "none"
        return "none" if self.times.interact and not self.optimised.all() else self.toll_program

    @cached_property
    def optimised(self) -> Mask:
        """The (period, link) pairs on which the objective counts total time, not its integral."""
        return np.all(self.pays_marginal, axis=0) & (self.toll_program != "none")

    @cached_property
    def class_weight(self) -> Floats:
        """What one vehicle of each class counts for in the objective."""
        if self.toll_program != "nonconvex":
            return self.pce
        return self.money_per_time / np.min(self.money_per_time / self.pce)
