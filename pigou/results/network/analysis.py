"""Skims and select-link analysis."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pigou.data.arrays import Floats
from pigou.data.errors import InputError, suggestion
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.data.tables import as_id
from pigou.results.network.measures import Measures
from pigou.results.network.tables import class_links_table, market_columns
from pigou.results.result import SelectLink
from pigou.routing.choice import RouteChoice

ORIGINS_AT_ONCE = 100
SKIMS = ("cost", "time", "distance", "toll", "tolled_distance")


def skim(
    measures: Measures, od: pd.DataFrame, name: str, vehicle_class: str | None, period: str | None
) -> pd.DataFrame:
    problem, shadow = measures.problem, measures.shadow
    if name not in SKIMS:
        raise InputError(f"there is no skim '{name}'{suggestion(name, SKIMS)}")
    number = _position(vehicle_class, [each.name for each in problem.classes], "vehicle_class")
    when = _position(period, problem.period_names, "period")
    zones = problem.demand.zones

    def means(paths: PathSet, choice: RouteChoice) -> Floats:
        if name == "tolled_distance":
            return paths.means(paths.totals(choice.problem, measures.tolled_length))
        return paths.means(measures.path_figures(paths, choice)[name])

    rows = []
    for origins in np.array_split(zones, -(-len(zones) // ORIGINS_AT_ONCE)):
        every_pair = _every_pair(problem, origins, number, when)
        choice = RouteChoice(every_pair, measures.vehicles, shadow.link if shadow else 0.0)
        least, paths = choice.best_paths()
        if logit := problem.classes[number].route_choice:
            from pigou.routing.logit.listing import logit_paths

            least, paths = logit_paths(every_pair, (number, when), choice.link_cost)
        figure = least if logit and name == "cost" else means(paths, choice)
        rows.append(np.where(np.isfinite(least), figure, np.nan))
    matrix = np.concatenate(rows).reshape(len(zones), len(zones))

    # Equally cheap paths can differ in time and toll, so prefer the mean over real trips.
    demand = problem.demand
    own = (demand.vehicle_class == number) & (demand.period == when)
    if name in od:
        made = od[name].to_numpy()
    else:
        made, own = means(measures.paths, measures.choice), own & (measures.flows.trips > 0)
    places = np.searchsorted(zones, [demand.origin[own], demand.destination[own]])
    matrix[*places] = made[own]
    ids = problem.network.zone_ids[zones]
    return pd.DataFrame(matrix, index=ids.rename("origin"), columns=ids.rename("destination"))


def select_link(problem: NetworkProblem, flows: Flows, link_ids: Sequence[Any]) -> SelectLink:
    if flows.paths is None:
        raise InputError("select-link analysis needs paths, and this solver keeps none")
    known = problem.network.link_ids
    wanted = [as_id(each) for each in link_ids]
    if unknown := [f"'{each}' is not a link" for each in wanted if each not in known]:
        raise InputError(unknown)
    selected = flows.paths.totals(problem, known.isin(wanted)) > 0
    paths = flows.paths._replace(share=flows.paths.share * selected)
    trips = flows.trips * np.bincount(paths.market, paths.share, len(flows.trips))
    markets = np.flatnonzero(trips)
    od = pd.DataFrame(market_columns(problem, markets) | {"trips": trips[markets]})
    part = Measures(problem, Flows(paths.class_flow(problem, flows.trips), trips))
    links = class_links_table(part)[["link_id", "period", "class", "vehicles"]]
    return SelectLink(od, links[links["vehicles"] > 0].reset_index(drop=True))


def _position(name: str | None, known: Sequence[str], argument: str) -> int:
    if name is None and len(known) == 1:
        return 0
    if name not in known:
        raise InputError(f"{argument} must be one of: {', '.join(known)}")
    return known.index(name)


def _every_pair(
    problem: NetworkProblem, origins: np.ndarray, vehicle_class: int, period: int
) -> NetworkProblem:
    demand, distributions = problem.demand, problem.distributions
    count = len(origins) * len(demand.zones)
    nothing: Floats = np.zeros(count)
    if distributions:
        first, stop = (np.full(count, each) for each in distributions.class_bins[vehicle_class])
        distributions = distributions._replace(first_bin=first, stop_bin=stop)
    demand = replace(
        demand,
        vehicle_class=np.full(count, vehicle_class),
        period=np.full(count, period),
        origin=np.repeat(origins, len(demand.zones)),
        destination=np.tile(demand.zones, len(origins)),
        potential=nothing,
        decay=nothing,
        inverse_slopes=sparse.csr_array((count, count)),
        rewritten=None,
        other_mode=None,
    )
    return replace(problem, demand=demand, distributions=distributions)
