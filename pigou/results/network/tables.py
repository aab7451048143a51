"""A network result's tables."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, ratio
from pigou.data.network.flows import USED_SHARE, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.measures import Measures


def links_table(measures: Measures) -> pd.DataFrame:
    problem, network, shadow = measures.problem, measures.problem.network, measures.shadow
    period, link = np.indices(problem.shape[1:]).reshape(2, -1)

    def per_vehicle(values: Floats) -> Floats:
        """The mean over the link's vehicles, or over the classes where it has none."""
        weights = measures.vehicles + (measures.vehicles.sum(axis=0) == 0)
        alike = (values == values[0]).all(axis=0)
        return np.where(alike, values[0], np.average(values, axis=0, weights=weights)).ravel()

    table = {
        "link_id": network.link_ids[link],
        "from_node": network.node_ids[network.from_node[link]],
        "to_node": network.node_ids[network.to_node[link]],
        "period": np.array(problem.period_names)[period],
        "flow": measures.link_flow.ravel(),
        "time": measures.time.ravel(),
        "toll": per_vehicle(measures.toll),
        "speed": _known(measures.speed).ravel(),
        "free_flow_time": network.delays.parameters["free_flow_time"].ravel(),
        "preload": network.preload.ravel(),
    }
    if shadow:
        table["shadow_price"] = per_vehicle(shadow.link)
        table["shadow_price_money"] = per_vehicle(_in_money(problem, shadow.link))
    return _of_real_links(problem, table | _emitted(measures, axis=0))


def class_links_table(measures: Measures) -> pd.DataFrame:
    problem, shadow = measures.problem, measures.shadow
    vehicle_class, period, link = np.indices(problem.shape).reshape(3, -1)
    table = {
        "link_id": problem.network.link_ids[link],
        **layer_columns(problem, vehicle_class, period),
        "vehicles": measures.vehicles.ravel(),
        "toll": measures.toll.ravel(),
        "cost": measures.cost.ravel(),
        "revenue": (measures.vehicles * measures.collected).ravel(),
    }
    if shadow:
        table["shadow_price"] = shadow.link.ravel()
        table["shadow_price_money"] = _in_money(problem, shadow.link).ravel()
    return _of_real_links(problem, table | _emitted(measures, axis=()))


def totals_table(measures: Measures) -> pd.DataFrame:
    problem, network = measures.problem, measures.problem.network
    time = measures.total(measures.time)
    speed = ratio(measures.total(network.kilometres), time * network.hours_per_unit)
    figures = {
        "trips": measures.market_total(measures.flows.trips),
        **(
            {"other_trips": measures.market_total(measures.other_trips)}
            if problem.demand.other_mode
            else {}
        ),
        "travel_time": time,
        "distance": measures.total(network.length),
        "speed": _known(speed),
        "revenue": measures.revenue,
        "consumer_surplus": measures.consumer_surplus,
        "welfare": measures.consumer_surplus + measures.revenue,
    }
    return pd.DataFrame(
        layer_columns(problem, *np.indices(problem.shape[:2]).reshape(2, -1))
        | {name: values.ravel() for name, values in figures.items()}
        | _emitted(measures, axis=2)
    )


def tolls_table(problem: NetworkProblem, toll: Floats) -> pd.DataFrame:
    """In the form that `pricing.tolls` reads, with no column that it can do without."""
    toll = toll[..., problem.network.real]
    classes = problem.shape[0] if (toll != toll[:1]).any() else 1
    vehicle_class, period, link = np.nonzero(toll[:classes] != 0)
    table = pd.DataFrame(
        {
            "link_id": problem.network.roads.link_ids[link],
            **layer_columns(problem, vehicle_class, period),
            "toll": toll[vehicle_class, period, link],
        }
    )
    return table.drop(columns=["class"] * (classes == 1) + ["period"] * (not problem.periods))


def od_table(measures: Measures, least_cost: Floats) -> pd.DataFrame:
    problem, trips = measures.problem, measures.flows.trips

    def means(paths: PathSet) -> pd.DataFrame:
        figures = measures.path_figures(paths)
        return pd.DataFrame({name: paths.means(values) for name, values in figures.items()})

    figures = means(measures.paths)
    if measures.flows.paths is not None and not trips.all():
        idle = (trips == 0) & ~problem.chooses_by_logit
        figures[idle] = means(measures.choice.best_paths()[1])[idle]
    table = market_columns(problem, np.arange(len(trips)))
    table |= {"demand": problem.demand.potential, "trips": trips}
    figures["cost"] = least_cost
    if other_mode := problem.demand.other_mode:
        table["other_trips"] = measures.other_trips
        figures["other_cost"] = np.where(problem.demand.logit, other_mode.cost, np.nan)
        figures["logsum"] = other_mode.logsum(least_cost)
    return pd.DataFrame(table).join(figures)


def paths_table(measures: Measures) -> pd.DataFrame:
    problem, trips = measures.problem, measures.flows.trips
    paths = measures.flows.paths or PathSet.from_routes([[]] * len(trips), np.empty(0))
    if problem.distributions:
        # The efficient paths follow from the link times alone.
        paths = measures.paths
    figures = measures.path_figures(paths)
    if problem.distributions:
        from pigou.results.network.frontier import Frontier

        figures |= Frontier(problem, paths).ranges()
    market = paths.market
    made = trips > USED_SHARE * problem.demand.potential
    is_used = (paths.share > USED_SHARE) & made[market]
    if problem.has_logit_routes:
        from pigou.routing.logit.sets import path_sizes

        whole = problem.chooses_by_logit[market]
        figures["path_size"] = np.where(whole, path_sizes(paths, problem.network.length), np.nan)
        is_used |= whole
    used = np.flatnonzero(is_used)
    paths = paths.select(used, market[used], len(trips)).on_roads(problem.network)
    ids = problem.network.link_ids[paths.links].tolist()
    routes = [tuple(ids[start:stop]) for start, stop in pairwise(paths.first_link.tolist())]
    return pd.DataFrame(
        market_columns(problem, market[used])
        | {"flow": paths.share * trips[market[used]]}
        | {name: values[used] for name, values in figures.items()}
        | {"links": pd.Series(routes, dtype=object)}
    )


def market_columns(problem: NetworkProblem, markets: Ints) -> dict[str, Any]:
    demand, nodes = problem.demand, problem.network.zone_ids
    return {
        "origin": nodes[demand.origin[markets]],
        "destination": nodes[demand.destination[markets]],
        **layer_columns(problem, demand.vehicle_class[markets], demand.period[markets]),
    }


def layer_columns(problem: NetworkProblem, vehicle_class: Ints, period: Ints) -> dict[str, Any]:
    return {
        "period": np.array(problem.period_names, dtype=object)[period],
        "class": np.array([each.name for each in problem.classes], dtype=object)[vehicle_class],
    }


def _of_real_links(problem: NetworkProblem, columns: dict[str, Any]) -> pd.DataFrame:
    """From columns that run along the link axis time after time."""
    table, network = pd.DataFrame(columns), problem.network
    if network.virtual_links is None:
        return table
    table = table[np.resize(~network.virtual, len(table))]
    return table.reset_index(drop=True).infer_objects()


def _emitted(measures: Measures, axis: int | tuple[()]) -> dict[str, Floats]:
    return {
        f"emissions_{pollutant}": grams.sum(axis=axis).ravel()
        for pollutant, grams in measures.emissions.items()
    }


def _in_money(problem: NetworkProblem, price: Floats) -> Floats:
    """NaN where a class's value of time is distributed, since no one toll then does the same."""
    return np.where(price == 0, 0, problem.money_per_time[:, None, None] * price)


def _known(speed: Floats) -> Floats:
    """Without a length or a time, there is no speed to report."""
    return np.where((speed > 0) & np.isfinite(speed), speed, np.nan)
