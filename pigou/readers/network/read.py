"""Makes a checked network problem from a scenario."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pigou.data.errors import SHOWN
from pigou.data.network.problem import NetworkProblem, VehicleClass
from pigou.data.network.rationing import Rationing
from pigou.data.scenario import Scenario
from pigou.readers.columns import Columns
from pigou.readers.network.charges import read_charges
from pigou.readers.network.classes import read_class
from pigou.readers.network.demand import read_demand
from pigou.readers.network.links.counts import read_counts
from pigou.readers.network.links.namesakes import warn_of_unused
from pigou.readers.network.pricing import check_subsidies, read_pricing
from pigou.readers.network.reading import Reading
from pigou.readers.network.roads import read_roads
from pigou.readers.network.schema import FACILITY_KEYS, FIRST_BEST, RATIONING
from pigou.routing.markets import stranded_markets

if TYPE_CHECKING:
    from pigou.readers.network.virtual.read import VirtualReader


@np.errstate(over="ignore", invalid="ignore")  # what overflows is refused as not finite
def read_problem(scenario: Scenario) -> NetworkProblem:
    reading = Reading(scenario)
    roads = read_roads(reading)
    if roads is None:
        raise reading.findings.error()
    network, sections = roads.network, zip(reading.settings.classes, roads.closed, strict=True)
    classes = tuple(read_class(reading, network, *each) for each in sections)
    demand = read_demand(reading, roads, classes)
    if network.through_zones is False:
        is_zone = np.isin(np.arange(len(network.node_ids)), demand.zones)
        network = replace(network, through=network.through & ~is_zone)
    pricing, virtual, virtual_toll = reading.settings.pricing, None, np.zeros(roads.toll.shape)
    if reading.settings.network.has_turn_rules or any(map(pricing.used, FACILITY_KEYS)):
        from pigou.readers.network.virtual.read import VirtualReader

        virtual = VirtualReader(reading, roads._replace(network=network), demand)
        roads, classes, virtual_toll = virtual.read(classes)
        network = roads.network
    standing_toll, scheme_toll, scope = read_pricing(reading, network, roads.toll, virtual_toll)
    scheme = reading.settings.pricing.scheme
    _check_values_of_time(reading, classes)
    distributions = attribute_toll = charges = None
    if scheme in (*FIRST_BEST, "second_best"):
        charges = read_charges(reading, network, scope)
    if any(each.distributed for each in classes):
        from pigou.readers.network.value_of_time import read_distributions

        distributions = read_distributions(reading, network, demand)
    if scheme == "attribute":
        from pigou.readers.network.attribute_toll import read_attribute_toll

        attribute_toll = read_attribute_toll(reading, network, scope)
    rationing: Rationing | None = None
    if scheme == "target":
        from pigou.readers.network.rationing.targets import read_targets

        rationing = read_targets(reading, network, scope)
    elif scheme == "credits":
        from pigou.readers.network.rationing.credits import read_credits

        rationing = read_credits(reading, network, scope, demand)
    counts = read_counts(reading, network.roads)
    warn_of_unused(Columns(network.roads.table, reading.findings))
    problem = NetworkProblem(
        network=network,
        classes=classes,
        periods=tuple(reading.periods),
        demand=demand,
        scheme=scheme,
        fixed_toll=standing_toll + scheme_toll,
        scheme_toll=scheme_toll,
        pays_marginal=scope & (scheme == "marginal"),
        distributions=distributions,
        attribute_toll=attribute_toll,
        charges=charges,
        rationing=rationing,
        notes=tuple(reading.findings.notes),
        scenario=scenario,
        crs=roads.crs,
        counts=counts,
    )
    if not (
        reading.findings.faults or np.isfinite(demand.potential.sum() + problem.fixed_cost.sum())
    ):
        reading.findings.fault(f"{scenario.source}: the trips or tolls are too large to add up")
    check_subsidies(reading, problem)
    if len(demand):
        problem = _without_stranded(problem, reading, virtual)
    reading.findings.stop_on_faults()
    return problem


def _check_values_of_time(reading: Reading, classes: tuple[VehicleClass, ...]) -> None:
    scheme = reading.settings.pricing.scheme
    for each in classes if scheme not in ("none", "fixed") else ():
        if each.distributed and scheme not in (*RATIONING, "second_best"):
            reading.fault(
                "pricing.scheme",
                f"'{scheme}' needs a single value of time, but class '{each.name}' has a "
                "distribution; solve with one value, and charge that result's tolls as 'fixed'",
            )
        elif not (each.time_per_money or each.distributed):
            reading.fault(
                "pricing.scheme",
                f"{scheme} tolls need a value of time, but class '{each.name}' has none "
                "and toll_factor is 0",
            )


def _without_stranded(
    problem: NetworkProblem, reading: Reading, virtual: "VirtualReader | None"
) -> NetworkProblem:
    stranded = stranded_markets(problem)
    if not stranded.any():
        return problem
    source, demand, distributions = reading.scenario.source, problem.demand, problem.distributions
    total = f"{stranded.sum():,} OD pair(s) with {demand.potential[stranded].sum():,.6g} trips"
    if stranded.all() or not reading.settings.network.drop_unreachable:
        shown = np.flatnonzero(stranded)[:SHOWN]
        bans = virtual.bans_in_the_way(problem, shown) if virtual else [""] * len(shown)
        reading.findings.faults_of_a_kind(
            (
                f"{source}: no path serves {problem.describe_market(int(market))} "
                f"({demand.potential[market]:g} trips){cause}"
                for market, cause in zip(shown, bans, strict=True)
            ),
            int(stranded.sum()),
        )
        if not stranded.all():
            reading.findings.fault(
                f"{source}: 'network.drop_unreachable = true' drops these {total}"
            )
        return problem
    return replace(
        problem,
        demand=demand.part(~stranded),
        distributions=distributions and distributions.part(~stranded),
        notes=(*problem.notes, f"warning: {total} have no path, and are dropped"),
    )
