"""Reads and checks the links and nodes."""

import re

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Mask
from pigou.data.network.delay import FORMS, MAX_DEGREE, Delays
from pigou.data.network.formula import Formula
from pigou.data.network.roads import Network
from pigou.data.units import HOURS, KILOMETRES
from pigou.readers.columns import Columns
from pigou.readers.network.delays import GIVEN, check_formulas, read_forms
from pigou.readers.network.link_forms import read_links
from pigou.readers.network.nodes import read_nodes
from pigou.readers.network.reading import Reading

BY_PERIOD = ("capacity", "free_flow_time", "toll", "preload")
COEFFICIENTS = [f"a{degree}" for degree in range(1, MAX_DEGREE + 1)]
NOT_OWN = ("link_id", "from_node", "to_node", "delay", *COEFFICIENTS, *GIVEN)
MOST_CLASS_LINKS = 100_000_000
# A median link beyond these suggests a wrong unit. Speeds are in km/h.
LONGEST_KM, SLOWEST, FASTEST = 100, 2, 200


def read_network(reading: Reading) -> Network | None:
    """The network, or None if its link table is too broken to check anything against."""
    section = reading.settings.network
    links = read_links(reading)
    if links is None or not _check_size(reading, links):
        return None

    link_ids = links.ids("link_id") if "link_id" in links else pd.Index(range(1, len(links) + 1))
    if "link_id" not in links:
        reading.findings.note(f"{links.table.source}: link ids count from 1 in file order")
    links.reject(link_ids.duplicated(), "link_id", "'{}' is the id of an earlier link")
    tails, heads = links.ids("from_node"), links.ids("to_node")
    node_ids = tails.append(heads).unique()
    if pd.api.types.is_integer_dtype(node_ids):
        node_ids = node_ids.sort_values()
    form, formulas = read_forms(reading, links)
    values = _link_values(links, form, formulas, HOURS[section.time_unit])
    own = _own_columns(links, [*values, *NOT_OWN])
    length = values["length"]
    if not link_ids.is_unique:
        return None

    values = {
        name: np.repeat(each[..., None, :], reading.period_count, axis=-2)
        for name, each in values.items()
    }
    values |= {name: np.broadcast_to(each, values["toll"].shape) for name, each in own.items()}
    values["capacity"] *= reading.by_period(section.capacity_factor)[:, None]
    delays = Delays(form, values, formulas)
    _read_periods(reading, link_ids, delays, list(own))
    _check_capacity(links, delays)
    if formulas and not reading.findings.faults:
        check_formulas(links, delays, values["preload"])
        unstated = np.isnan(values["free_flow_time"])
        values["free_flow_time"][unstated] = delays.time(np.zeros(unstated.shape))[unstated]
    tags = links.table.metadata
    _check_units(reading, links, length, values["free_flow_time"][0])
    through, coordinates, zones = read_nodes(reading, node_ids, tags.get("FIRST THRU NODE"))
    toll_factor, distance_factor = section.toll_factor, section.distance_factor
    if distance_factor and "length" not in links:
        reading.fault("network.distance_factor", "the links have no column 'length'")
    return Network(
        link_ids=link_ids,
        node_ids=node_ids,
        from_node=node_ids.get_indexer(tails),
        to_node=node_ids.get_indexer(heads),
        length=length,
        toll=values["toll"],
        preload=values["preload"],
        own_columns={name: values[name] for name in own},
        delays=delays,
        through=through,
        coordinates=coordinates,
        zones=zones,
        table=links.table,
        time_unit=section.time_unit,
        length_unit=reading.length_unit,
        toll_factor=tags.get("TOLL FACTOR", 1.0) if toll_factor is None else toll_factor,
        distance_factor=(
            tags.get("DISTANCE FACTOR", 0.0) if distance_factor is None else distance_factor
        ),
    )


def _link_values(
    links: Columns, form: np.ndarray, formulas: dict[str, Formula], hours_per_unit: float
) -> dict[str, Floats]:
    """The numeric columns, each demanded only of the links whose delay function uses it."""
    bpr, conical, akcelik, polynomial = (form == name for name in FORMS)
    built_in = bpr | conical | akcelik | polynomial
    b = links.numbers("b", 0.15, needed=bpr)
    constant = bpr & (b == 0)
    power = links.numbers("power", 4.0, needed=bpr & ~constant)
    capacity = links.numbers("capacity", needed=built_in & ~polynomial & ~constant)
    steepness = links.numbers("steepness", needed=conical)
    links.reject(conical & (steepness <= 1), "steepness", "{} is not above 1")
    delay_parameter = links.numbers("delay_parameter", needed=akcelik)
    links.reject(akcelik & (delay_parameter == 0), "delay_parameter", "must be above 0")
    flow_period = links.numbers("flow_period", 1.0, needed=akcelik)
    links.reject(akcelik & (flow_period == 0), "flow_period", "must be above 0")

    for name in links.table.frame.columns.difference(COEFFICIENTS):
        if re.fullmatch(r"a\d+", name):
            cause = f"a polynomial takes free_flow_time and a1 to a{MAX_DEGREE}"
            links.reject(polynomial & ~links.blank(name), name, cause)
    # Another table may use these names for something else.
    coefficients = np.array(
        [
            links.numbers(name, np.nan) if polynomial.any() else np.zeros(len(links))
            for name in COEFFICIENTS
        ]
    )
    values = {
        "free_flow_time": links.numbers("free_flow_time", needed=built_in),
        "length": links.numbers("length", 0.0, always_note=True),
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
    for name, formula in formulas.items():
        for column in set(formula.names) - {*GIVEN, "toll", "preload"}:
            cells = links.numbers(column, needed=form == name, signed=True)
            if column in NOT_OWN:
                values[column] = cells
    return values


def _own_columns(links: Columns, ours: list[str]) -> dict[str, Floats]:
    found = {name: links.numeric(name) for name in links.table.frame.columns if name not in ours}
    return {name: values for name, values in found.items() if values is not None}


def _read_periods(reading: Reading, link_ids: pd.Index, delays: Delays, own: list[str]) -> None:
    """Replace link values in the periods that `by_period` lists."""
    values = delays.parameters
    if reading.settings.network.capacity_factor != 1:
        _warn_if_unused(reading, delays, "capacity", delays.own, "'network.capacity_factor'")
    source = reading.settings.network.by_period
    table = reading.columns(source, "network.by_period", ("link_id", "period"))
    if table is None:
        return
    table.allow_only("link_id", "period", *BY_PERIOD, *own)
    link = table.positions("link_id", link_ids, "a link")
    period = reading.period_of(table)
    table.reject_repeats("link_id", "link and period", link, period)
    for name in filter(table.__contains__, (*BY_PERIOD, *own)):
        new = table.numbers(name, np.nan, signed=name in own)
        if name == "capacity":
            table.reject(new == 0, name, "must be above 0")
            new[new == 0] = np.nan
        given = ~np.isnan(new) & (link >= 0) & (period >= 0)
        values[name] = values[name].copy()
        values[name][period[given], link[given]] = new[given]
        if name in ("capacity", "free_flow_time"):
            changed = np.isin(np.arange(len(link_ids)), link[given])
            _warn_if_unused(reading, delays, name, changed, table.table.source)


def _warn_if_unused(reading: Reading, delays: Delays, name: str, links: Mask, source: str) -> None:
    if count := np.sum(links & ~delays.uses(name)):
        reading.findings.note(
            f"warning: {source} changes '{name}' on {count:,} link(s) whose delay does not use it"
        )


def _check_capacity(links: Columns, delays: Delays) -> None:
    form, values = delays.form, delays.parameters
    capacity = values["capacity"]
    none = delays.uses("capacity") & (capacity == 0).any(axis=0)
    links.reject(none, "capacity", "must be above 0 on a link that congests")
    concave = 2 * values["delay_parameter"] >= capacity * values["flow_period"]
    links.reject(
        (form == "akcelik") & concave.any(axis=0) & ~none,
        "delay_parameter",
        "{} is not below half of capacity x flow_period",
    )


def _check_size(reading: Reading, links: Columns) -> bool:
    size = len(links) * reading.period_count * len(reading.settings.classes)
    if not 0 < size <= MOST_CLASS_LINKS:
        cause = f"links x periods x classes is {size:,}, and the limit is {MOST_CLASS_LINKS:,}"
        reading.findings.fault(f"{links.table.source}: {cause if size else 'there are no links'}")
    return 0 < size <= MOST_CLASS_LINKS


def _check_units(reading: Reading, links: Columns, length: Floats, time: Floats) -> None:
    both = (length > 0) & (time > 0)
    if not both.any():
        return
    kilometres = length[both] * KILOMETRES[reading.length_unit]
    speed = np.median(kilometres / time[both]) / HOURS[reading.settings.network.time_unit]
    if np.median(kilometres) > LONGEST_KM or not SLOWEST <= speed <= FASTEST:
        reading.findings.note(
            f"warning: {links.table.source}: the median link is {np.median(kilometres):,.4g} km "
            f"long at {speed:,.4g} km/h; are lengths really in {reading.length_unit} and times in "
            f"{reading.settings.network.time_unit}? See 'network.length_unit' and 'time_unit'"
        )
