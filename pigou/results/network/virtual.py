"""The tables of turns, facilities, ramp pairs and areas."""

from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, owners, ratio, sums
from pigou.data.errors import InputError
from pigou.data.network.roads import Network
from pigou.data.network.virtual import VirtualLinks
from pigou.results.network.measures import Measures
from pigou.results.network.tables import layer_columns


def table_names(network: Network) -> tuple[str, ...]:
    virtual = network.virtual_links
    if virtual is None:
        return ()
    return (
        *("turns",) * (virtual.turns is not None),
        *("facilities", "ramp_pairs") * bool(virtual.facilities.names),
        *("areas",) * bool(virtual.areas.names),
    )


def turns_table(measures: Measures) -> pd.DataFrame:
    """Every turn at the nodes that have rules, and the turns elsewhere that some path takes."""
    problem, network = measures.problem, measures.problem.network.roads
    ruled, taken = _ruled_turns(measures), _turns_of_paths(measures)
    free = ~np.isin(network.to_node[taken["one"]], network.to_node[ruled["one"]])
    turns = pd.concat([ruled, taken[free].reindex(columns=ruled.columns, fill_value=0)])
    turns = turns.sort_values(["number", "period", "one", "other"], ignore_index=True)
    one, other, number, period = (
        turns.pop(name).to_numpy() for name in ("one", "other", "number", "period")
    )
    places = {
        "from_link": network.link_ids[one],
        "to_link": network.link_ids[other],
        "from_node": network.node_ids[network.from_node[one]],
        "via_node": network.node_ids[network.to_node[one]],
        "to_node": network.node_ids[network.to_node[other]],
        **layer_columns(problem, number, period),
        "flow": problem.pce[number] * turns["vehicles"],
    }
    return pd.DataFrame(places).join(turns.astype({"banned": bool}))


def _ruled_turns(measures: Measures) -> pd.DataFrame:
    problem, virtual = measures.problem, measures.problem.network.virtual_links
    links, one, other = (virtual and virtual.turns) or np.empty((3, 0), dtype=int)
    number, period, turn = np.indices((*problem.shape[:2], len(links))).reshape(3, -1)
    at = number, period, links[turn]
    banned = problem.banned[at]
    table = pd.DataFrame(
        {"number": number, "period": period, "one": one[turn], "other": other[turn]}
    ).assign(
        vehicles=measures.vehicles[at],
        penalty=np.where(banned, np.nan, measures.time[at[1:]]),
        banned=banned,
        **({"shadow_price": measures.shadow.link[at]} if measures.shadow else {}),
    )
    # Where the classes' penalties differ, each is closed to the others' links.
    return table.sort_values("banned", kind="stable").drop_duplicates(list(table.columns[:4]))


def _turns_of_paths(measures: Measures) -> pd.DataFrame:
    problem, count = measures.problem, measures.problem.network.real.stop
    keys, flows = [], []
    for markets, batch in measures.paths.batches():
        paths = batch.on_roads(problem.network)
        path, market = owners(paths.first_link), markets.start + paths.market
        flow = paths.share * measures.flows.trips[market]
        at = np.flatnonzero((path[1:] == path[:-1]) & (flow > 0)[path[1:]])
        turn = paths.links[at].astype(np.int64) * count + paths.links[at + 1]
        codes, distinct = pd.factorize(problem.layer[market][path[at]] * count**2 + turn)
        keys.append(distinct)
        flows.append(sums(codes, flow[path[at]], len(distinct)))
    distinct, codes = np.unique(np.concatenate(keys), return_inverse=True)
    places = np.unravel_index(distinct, (*problem.shape[:2], count, count))
    table = pd.DataFrame(dict(zip(("number", "period", "one", "other"), places, strict=True)))
    return table.assign(vehicles=sums(codes, np.concatenate(flows), len(distinct)))


def ramp_pairs_table(measures: Measures) -> pd.DataFrame:
    """A pair that can be driven over several distances has their mean toll."""
    network = measures.problem.network
    facilities = _having(network, "facilities").facilities
    ends = np.column_stack([facilities.facility, facilities.entry, facilities.exit])
    pairs, pair = np.unique(ends, axis=0, return_inverse=True)
    names = {
        "facility": pd.Index(facilities.names)[pairs[:, 0]],
        "entry_node": network.node_ids[pairs[:, 1]],
        "exit_node": network.node_ids[pairs[:, 2]],
    }
    return _takings(measures, names, facilities.link, pair.ravel(), "toll")


def facilities_table(measures: Measures) -> pd.DataFrame:
    network = measures.problem.network
    facilities = _having(network, "facilities").facilities
    names = {"facility": pd.Index(facilities.names)}
    table = _takings(measures, names, facilities.link, facilities.facility, "toll")
    links = np.flatnonzero(facilities.member >= 0)
    driven = (measures.vehicles * network.length)[..., links]
    return table.assign(distance=_summed(driven, facilities.member[links], len(facilities.names)))


def areas_table(measures: Measures) -> pd.DataFrame:
    names, links, _ = _having(measures.problem.network, "areas").areas
    columns = {"area": pd.Index(names)}
    return _takings(measures, columns, links, np.arange(len(links)), "charge")


def _having(network: Network, table: str) -> VirtualLinks:
    if network.virtual_links is None or table not in table_names(network):
        raise InputError(f"this result has no {table}")
    return network.virtual_links


def _takings(
    measures: Measures, names: dict[str, Any], links: Ints, group: Ints, price: str
) -> pd.DataFrame:
    """For groups of virtual links. One without trips shows the mean of its open links' tolls."""
    problem, count = measures.problem, len(next(iter(names.values())))
    vehicles, toll = measures.vehicles[..., links], measures.toll[..., links]
    is_open = ~problem.banned[..., links]
    trips, revenue, posted, choices = (
        _summed(each, group, count) for each in (vehicles, vehicles * toll, is_open * toll, is_open)
    )
    number, period, item = np.indices((*problem.shape[:2], count)).reshape(3, -1)
    return pd.DataFrame(
        {name: ids[item] for name, ids in names.items()}
        | layer_columns(problem, number, period)
        | {"trips": trips, price: ratio(revenue, trips, ratio(posted, choices)), "revenue": revenue}
    )


def _summed(values: np.ndarray, group: Ints, count: int) -> Floats:
    """By class, period and group, as one column."""
    totals = np.zeros((*values.shape[:2], count))
    np.add.at(totals.T, group, values.T)
    return totals.ravel()
