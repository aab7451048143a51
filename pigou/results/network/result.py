"""The result of any network problem."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, ratio
from pigou.data.errors import InputError
from pigou.data.network.flows import Flows, PathSet, ShadowPrices
from pigou.data.network.problem import NetworkProblem
from pigou.results.network import analysis, counts, tables, virtual
from pigou.results.network.certificate import Certificate, certify
from pigou.results.network.link_details import with_details
from pigou.results.network.measures import Measures
from pigou.results.network.surplus import with_surplus
from pigou.results.network.zones import crossed_zones
from pigou.results.output.writers import TABLES
from pigou.results.result import EQUILIBRIUM, Record, Result, SelectLink

UNROUTED = "the link flows were not shown to take each origin's trips to their destinations"


@dataclass(frozen=True, eq=False)
class Answer:
    """What a solve found. There are no flows if it proved the model infeasible."""

    problem: NetworkProblem
    flows: Flows | None
    shadow: ShadowPrices | None = None
    certificate: Certificate | None = None  # if the solve has already had these flows certified
    objective: float | None = None  # if an edit changed it
    stopped: str | None = None  # why the solver gave up
    unproven: bool = False  # whether it fell short in a way that the certificate cannot see
    certified: str = EQUILIBRIUM
    conflicts: Sequence[str] = ()  # the user's constraints, if they cannot hold together
    residuals: dict[str, float] | None = None  # of a model as it stands, which then make the gap
    figures: dict[str, Any] = field(default_factory=dict)
    further_gaps: dict[str, float] = field(default_factory=dict)  # that a scheme adds to the gap
    routing: PathSet | None = None  # found for flows without paths


class NetworkResult(Result):
    """Flows, costs and tolls on a network, with the certificate that they are an equilibrium."""

    kind = "network"
    problem: NetworkProblem
    table_names: tuple[str, ...] = TABLES["network"]

    def __init__(self, answer: Answer, record: Record) -> None:
        super().__init__(record)
        self.problem = problem = answer.problem
        self.flows = answer.flows
        # An infeasible result has the same tables and figures, all unknown.
        flows = answer.flows or Flows(
            np.full(problem.shape, np.nan), np.full(len(problem.demand), np.nan)
        )
        self._certificate = certificate = answer.certificate or certify(
            problem, flows, answer.shadow
        )
        self._measures = measures = Measures(problem, flows, answer.shadow, answer.routing)
        demand, attribute_toll = problem.demand, problem.attribute_toll
        revenue, surplus = float(measures.revenue.sum()), float(measures.consumer_surplus.sum())
        if not np.isnan(problem.network.coordinates).all():
            self.table_names += ("nodes",)
        if problem.distributions:
            self.table_names += ("deciles",)
        if not problem.is_additive and problem.attribute_toll:
            self.table_names += ("curve",)
        self.table_names += virtual.table_names(problem.network)
        if problem.counts is not None:
            self.table_names += ("counts", "count_fit")
        unrouted = (
            not (certificate.routed or answer.residuals) and certificate.gap <= record.target_gap
        )
        self.summary = {
            **self._verdict(
                (sum(answer.residuals.values()) if answer.residuals else certificate.gap)
                + sum(answer.further_gaps.values()),
                feasible=answer.flows is not None,
                stopped=answer.stopped
                or _beyond_limits(measures)
                or (UNROUTED if unrouted else None),
                unproven=answer.unproven or unrouted,
                certified=answer.certified,
                conflicts=answer.conflicts,
            ),
            "objective": measures.objective
            if answer.objective is None
            else float(answer.objective),
            "total_demand": float(flows.trips.sum()),
            **(
                {"other_mode_demand": float(measures.other_trips.sum())}
                if demand.other_mode
                else {}
            ),
            "intrazonal_demand": float(flows.trips[demand.origin == demand.destination].sum()),
            "total_travel_time": float(measures.total(measures.time).sum()),
            "total_distance": float(measures.total(problem.network.length).sum()),
            "mean_speed": _mean_speed(measures),
            "revenue": revenue,
            "consumer_surplus": surplus,
            "welfare": surplus + revenue,
            "emissions": {name: float(grams.sum()) for name, grams in measures.emissions.items()},
            "certificate": {
                name: getattr(certificate, name)
                for name in ("route_gap", "demand_gap", "imbalance", "edit_gap")
            }
            | (answer.residuals or {})
            | answer.further_gaps,
            **answer.figures,
            **({} if problem.counts is None else {"count_fit": counts.fit(self._counts)}),
            "time_unit": problem.network.time_unit,
            "length_unit": problem.network.length_unit,
            **(
                {
                    "attribute": f"{attribute_toll.attribute} ({attribute_toll.unit})".removesuffix(
                        " ()"
                    )
                }
                if attribute_toll
                else {}
            ),
            **(
                {"final_slope": attribute_toll.curve.final_slope}
                if attribute_toll and attribute_toll.curve
                else {}
            ),
            "notes": [
                *record.notes,
                *_cautions(measures),
                *crossed_zones(problem, flows.class_flow, flows.trips),
            ],
        }

    @cached_property
    def links(self) -> pd.DataFrame:
        """Flow, time and toll for each link and period."""
        return with_details(tables.links_table(self._measures), self.problem)

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """Coordinates, NaN where they are not known; and each zone's id, where it has its own."""
        network = self.problem.network
        x, y = network.coordinates.T
        nodes = pd.DataFrame({"node_id": network.node_ids, "x": x, "y": y})
        if network.zone_ids.equals(network.node_ids):
            return nodes
        is_zone = np.isin(nodes.index, self.problem.demand.zones)
        return nodes.assign(zone_id=np.where(is_zone, network.zone_ids.astype(object), ""))

    @cached_property
    def class_links(self) -> pd.DataFrame:
        """Vehicles, toll, cost and revenue for each link, period and class."""
        return tables.class_links_table(self._measures)

    @cached_property
    def od(self) -> pd.DataFrame:
        """Trips and their cost for each OD pair, period and class."""
        od = tables.od_table(self._measures, self._certificate.least_cost)
        return with_surplus(od, self._measures)

    @cached_property
    def paths(self) -> pd.DataFrame:
        """The used paths. Empty if the solver keeps none."""
        return tables.paths_table(self._measures)

    @cached_property
    def totals(self) -> pd.DataFrame:
        """Trips, time, revenue, welfare and emissions for each period and class."""
        return tables.totals_table(self._measures)

    @cached_property
    def tolls(self) -> pd.DataFrame:
        """The link tolls that the scheme posts, ready to charge elsewhere as `pricing.tolls`."""
        problem = self.problem
        toll = problem.scheme_toll + problem.marginal_toll(self._measures.vehicles)
        return tables.tolls_table(problem, problem.posted(toll))

    @cached_property
    def turns(self) -> pd.DataFrame:
        """Flow and penalty for each turn, period and class."""
        return virtual.turns_table(self._measures)

    @cached_property
    def facilities(self) -> pd.DataFrame:
        """Trips, revenue and distance for each toll facility, period and class."""
        return virtual.facilities_table(self._measures)

    @cached_property
    def ramp_pairs(self) -> pd.DataFrame:
        """Trips, toll and revenue for each facility's entry and exit, period and class."""
        return virtual.ramp_pairs_table(self._measures)

    @cached_property
    def areas(self) -> pd.DataFrame:
        """Trips, charge and revenue for each area, period and class."""
        return virtual.areas_table(self._measures)

    @cached_property
    def deciles(self) -> pd.DataFrame:
        """Trips, tolls and time by decile of a distributed value of time."""
        if not self.problem.distributions:
            raise InputError("deciles need a distributed value of time")
        from pigou.results.network.frontier import Frontier

        measures = self._measures
        time = measures.paths.totals(self.problem, measures.time)
        return Frontier(self.problem, measures.paths).deciles(measures.flows.trips, time)

    def _drivers(self, ranks: Floats) -> Iterator[tuple[Floats, Floats]] | None:
        from pigou.results.network.frontier import Frontier

        network, paths = self.problem.network, self._measures.paths
        time = self._measures.time + network.distance_factor * network.length
        return Frontier(self.problem, paths).drivers(paths.totals(self.problem, time), ranks)

    @cached_property
    def curve(self) -> pd.DataFrame:
        """The toll against the attribute, ready to charge elsewhere as `pricing.function`."""
        attribute_toll = self.problem.attribute_toll
        if attribute_toll is None or attribute_toll.curve is None:
            raise InputError("this result has no toll curve")
        return pd.DataFrame({"amount": attribute_toll.curve.at, "toll": attribute_toll.curve.toll})

    @property
    def _counts(self) -> pd.DataFrame:
        if self.problem.counts is None:
            raise InputError("this scenario has no 'network.counts'")
        return counts.counts_table(self.problem, self._measures.vehicles)

    @cached_property
    def counts(self) -> pd.DataFrame:
        """Each count beside the modelled vehicles, with their GEH."""
        return self._counts

    @cached_property
    def count_fit(self) -> pd.DataFrame:
        """GEH and %RMSE by volume group."""
        return counts.fit_table(self._counts)

    def skim(
        self, name: str = "cost", *, vehicle_class: str | None = None, period: str | None = None
    ) -> pd.DataFrame:
        """A zone-by-zone matrix of "cost", "time", "distance", "toll" or "tolled_distance".

        It is NaN where there is no path.
        """
        self._solved_flows()
        return analysis.skim(self._measures, self._as_solved.od, name, vehicle_class, period)

    def select_link(self, *link_ids: Any) -> SelectLink:
        """The tables `od` and `links` for the trips that use any of these links."""
        return analysis.select_link(self.problem, self._solved_flows(), link_ids)

    def _solved_flows(self) -> Flows:
        if self.flows is None:
            raise InputError("an infeasible result has no flows")
        return self.flows


def _mean_speed(measures: Measures) -> float:
    """In km/h; NaN without lengths."""
    network = measures.problem.network
    hours = measures.total(measures.time).sum() * network.hours_per_unit
    return float(ratio(measures.total(network.kilometres).sum(), hours)) or np.nan


def _beyond_limits(measures: Measures) -> str | None:
    problem = measures.problem
    if not np.isfinite(measures.vehicles).all():
        return None
    links = problem.network.link_ids[problem.times.out_of_range(measures.vehicles).any(axis=0)]
    if not len(links):
        return None
    return (
        f"link {links[0]} has a flow beyond its time's pole, or at which that is negative or "
        "undefined; the links may be unable to carry the trips"
    )


def _cautions(measures: Measures) -> Iterator[str]:
    problem, attribute_toll = measures.problem, measures.problem.attribute_toll
    if problem.toll_program == "nonconvex":
        yield (
            "the optimum is local: the classes' values of time per car equivalent differ, "
            "so system cost is not convex"
        )
    if problem.rewritten_times and (falling := problem.rewritten_times.falling.any(axis=0)).any():
        links = problem.network.link_ids[falling]
        others = f" and {len(links) - 1:,} more" * (len(links) > 1)
        yield (
            f"warning: on link {links[0]}{others} the time falls as the link's own flow rises, "
            "so there may be other equilibria"
        )
    if measures.is_unrouted:
        yield (
            "the solver keeps no paths, so skims and the od table follow each OD pair's cheapest "
            "path, and need not add up to the link totals"
        )
    if problem.demand.rewritten and np.isfinite(trips := measures.flows.trips).all():
        for market in np.flatnonzero(problem.demand.worth_jacobian(trips).diagonal() > 0)[:1]:
            yield (
                f"warning: for {problem.describe_market(market)} the worth of a trip rises with "
                "the trips made, so there may be other equilibria, or none"
            )
    if problem.demand.boundless.any():
        yield (
            "a rewritten demand curve gives its first trips an infinite benefit, so consumer "
            "surplus and welfare count from the trip table; compare them between runs only"
        )
    if attribute_toll and attribute_toll.attribute == "emissions":
        from pigou.data.network.attribute_toll import CONVEX_SPEED, RISING_SPEED

        speed = np.where(
            np.isfinite(measures.speed) & (attribute_toll.factor > 0), measures.speed, 0
        ).max(axis=0)
        if (speed > CONVEX_SPEED).any():
            yield (
                f"warning: {np.sum(speed > CONVEX_SPEED):,} links are faster than {CONVEX_SPEED} "
                "km/h, where the emission function need not be convex in flow, and "
                f"{np.sum(speed > RISING_SPEED):,} are faster than {RISING_SPEED} km/h, where it "
                "falls with flow"
            )
