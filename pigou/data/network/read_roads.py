"""Reads and checks the links and nodes."""

import re

import numpy as np
import pandas as pd

from pigou.data import tntp
from pigou.data.arrays import Floats, Mask
from pigou.data.network.delay import FORMS, MAX_DEGREE, Delays
from pigou.data.network.reading import Reading
from pigou.data.network.roads import Network
from pigou.data.tables import Columns
from pigou.data.units import HOURS

BY_PERIOD = ("capacity", "free_flow_time", "toll", "preload")


def read_network(reading: Reading) -> Network | None:
    """The network, or None if its link table is too broken to check anything against."""
    section = reading.settings.network
    links = reading.columns(
        section.links, "network.links", ("from_node", "to_node", "free_flow_time"), tntp.read_links
    )
    if links is None:
        return None
    if not len(links):
        reading.findings.fault(f"{links.table.source}: there are no links")
        return None

    link_ids = links.ids("link_id") if "link_id" in links else pd.Index(range(1, len(links) + 1))
    links.reject(link_ids.duplicated(), "link_id", "'{}' is the id of an earlier link")
    tails, heads = links.ids("from_node"), links.ids("to_node")
    node_ids = tails.append(heads).unique()
    if pd.api.types.is_integer_dtype(node_ids):
        node_ids = node_ids.sort_values()
    form = links.words("delay", FORMS, "bpr")
    values = _link_values(links, form, HOURS[section.time_unit])
    length = links.numbers("length", 0.0)
    if not link_ids.is_unique:
        return None

    values = {
        name: np.repeat(each[..., None, :], reading.period_count, axis=-2)
        for name, each in values.items()
    }
    values["capacity"] *= reading.by_period(section.capacity_factor)[:, None]
    _read_periods(reading, link_ids, values)
    _check_capacity(links, form, values)
    tags = links.table.metadata
    through, coordinates = _read_nodes(reading, node_ids, tags.get("FIRST THRU NODE"))
    toll_factor, distance_factor = section.toll_factor, section.distance_factor
    if distance_factor and "length" not in links:
        reading.fault("network.distance_factor", "the links have no column 'length'")
    return Network(
        link_ids=link_ids,
        node_ids=node_ids,
        from_node=node_ids.get_indexer(tails),
        to_node=node_ids.get_indexer(heads),
        length=length,
        toll=values.pop("toll"),
        preload=values.pop("preload"),
        delays=Delays(form, values),
        through=through,
        coordinates=coordinates,
        table=links.table,
        time_unit=section.time_unit,
        length_unit=section.length_unit,
        toll_factor=tags.get("TOLL FACTOR", 1.0) if toll_factor is None else toll_factor,
        distance_factor=(
            tags.get("DISTANCE FACTOR", 0.0) if distance_factor is None else distance_factor
        ),
    )


def _link_values(links: Columns, form: np.ndarray, hours_per_unit: float) -> dict[str, Floats]:
    """The numeric columns, each demanded only of the links whose delay function uses it."""
    bpr, conical, akcelik, polynomial = (form == name for name in FORMS)
    b = links.numbers("b", 0.15, needed=bpr)
    constant = bpr & (b == 0)
    power = links.numbers("power", 4.0, needed=bpr & ~constant)
    capacity = links.numbers("capacity", needed=~polynomial & ~constant)
    steepness = links.numbers("steepness", needed=conical)
    links.reject(conical & (steepness <= 1), "steepness", "{} is not above 1")
    delay_parameter = links.numbers("delay_parameter", needed=akcelik)
    links.reject(akcelik & (delay_parameter == 0), "delay_parameter", "must be above 0")
    flow_period = links.numbers("flow_period", 1.0, needed=akcelik)
    links.reject(akcelik & (flow_period == 0), "flow_period", "must be above 0")

    names = [f"a{degree}" for degree in range(1, MAX_DEGREE + 1)]
    for name in links.table.frame.columns.difference(names):
        if re.fullmatch(r"a\d+", name):
            cause = f"a polynomial takes free_flow_time and a1 to a{MAX_DEGREE}"
            links.reject(polynomial & ~links.blank(name), name, cause)
    # Another table may use these names for something else.
    coefficients = np.array(
        [
            links.numbers(name, np.nan) if polynomial.any() else np.zeros(len(links))
            for name in names
        ]
    )
    return {
        "free_flow_time": links.numbers("free_flow_time"),
        # Any capacity will do where time is constant, so long as nothing divides by zero.
        "capacity": np.where(constant & ~(capacity > 0), 1.0, capacity),
        "b": b,
        "power": np.where(constant, 0.0, power),
        "steepness": steepness,
        "delay_parameter": delay_parameter,
        "flow_period": flow_period,
        "hour": np.full(len(links), 1 / hours_per_unit),
        "coefficients": np.nan_to_num(coefficients),
        "toll": links.numbers("toll", 0.0),
        "preload": links.numbers("preload", 0.0),
    }


def _read_periods(reading: Reading, link_ids: pd.Index, values: dict[str, Floats]) -> None:
    """Replace link values in the periods that `by_period` lists."""
    source = reading.settings.network.by_period
    table = reading.columns(source, "network.by_period", ("link_id", "period"))
    if table is None:
        return
    table.allow_only("link_id", "period", *BY_PERIOD)
    link = table.positions("link_id", link_ids, "a link")
    period = reading.period_of(table)
    table.reject_repeats("link_id", "link and period", link, period)
    for name in BY_PERIOD:
        new = table.numbers(name, np.nan)
        if name == "capacity":
            table.reject(new == 0, name, "must be above 0")
            new[new == 0] = np.nan
        given = ~np.isnan(new) & (link >= 0) & (period >= 0)
        values[name][period[given], link[given]] = new[given]


def _check_capacity(links: Columns, form: np.ndarray, values: dict[str, Floats]) -> None:
    capacity = values["capacity"]
    none = (form != "polynomial") & (capacity == 0).any(axis=0)
    links.reject(none, "capacity", "must be above 0 on a link that congests")
    concave = 2 * values["delay_parameter"] >= capacity * values["flow_period"]
    links.reject(
        (form == "akcelik") & concave.any(axis=0) & ~none,
        "delay_parameter",
        "{} is not below half of capacity x flow_period",
    )


def _read_nodes(
    reading: Reading, node_ids: pd.Index, first_through: float | None
) -> tuple[Mask, Floats]:
    """Which nodes a path may cross, and where the nodes are."""
    section = reading.settings.network
    key = "network.no_through_nodes"
    through = ~reading.chosen(section.no_through_nodes, node_ids, key, "a node of any link")
    if first_through is not None:
        through &= ~(pd.to_numeric(node_ids, errors="coerce") < first_through)

    coordinates = np.full((len(node_ids), 2), np.nan)
    nodes = reading.columns(section.nodes, "network.nodes", ("node_id", "x", "y"), tntp.read_nodes)
    if nodes is not None:
        ids = nodes.ids("node_id")
        nodes.reject(ids.duplicated(), "node_id", "'{}' is the id of an earlier node")
        place = node_ids.get_indexer(ids)
        points = np.column_stack([nodes.numbers(axis, signed=True) for axis in "xy"])
        coordinates[place[place >= 0]] = points[place >= 0]
    return through, coordinates
