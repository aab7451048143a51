"""Reads and checks the numbers of the links' delay functions, for each period."""

import re
from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Mask
from pigou.data.network.delay import FORMS, MAX_DEGREE, Delays
from pigou.data.network.formula import Formula
from pigou.data.units import HOURS
from pigou.readers.columns import Columns
from pigou.readers.network.links.defaults import gap_hint
from pigou.readers.network.links.delays import GIVEN, check_formulas, read_forms
from pigou.readers.network.links.read import Links
from pigou.readers.network.reading import Reading

BY_PERIOD = ("capacity", "free_flow_time", "toll", "preload")
COEFFICIENTS = [f"a{degree}" for degree in range(1, MAX_DEGREE + 1)]
NOT_OWN = ("link_id", "from_node", "to_node", "delay", *COEFFICIENTS, *GIVEN)
# Any capacity will do where time is constant, so long as nothing divides by zero.
CONSTANT = {"b": 0.0, "power": 0.0, "capacity": 1.0}


class Values(NamedTuple):
    delays: Delays
    own: list[str]  # the names of the user's own columns among its parameters
    closed: Mask
    toll: Floats  # (class, period, link)


def read_values(reading: Reading, links: Links) -> Values:
    section, table = reading.settings.network, links.periods[0]
    form, formulas = read_forms(reading, table)
    idle = ~links.allowed.any(axis=0)
    form, hours = np.where(idle, "", form), HOURS[section.time_unit]
    read = {
        each: _link_values(each, form, formulas, hours) for each in dict.fromkeys(links.periods)
    }
    values = {
        name: np.stack([read[each][name] for each in links.periods], axis=-2)
        for name in read[table]
    }
    found = {name: table.numeric(name) for name in table.headers if name not in (*values, *NOT_OWN)}
    own = {name: each for name, each in found.items() if each is not None}
    values |= {name: np.broadcast_to(each, values["toll"].shape) for name, each in own.items()}
    values["capacity"] *= reading.by_period(section.capacity_factor)[:, None]
    _read_periods(reading, links, Delays(form, values, formulas), list(own))

    closed = idle | _without_capacity(table, Delays(form, values, formulas))
    for name, value in CONSTANT.items():
        values[name][:, closed] = value
    form = np.where(closed, "bpr", form)
    delays = Delays(form, values, {name: each for name, each in formulas.items() if name in form})
    time = values["free_flow_time"]
    if (untimed := np.isnan(time).any(axis=0) & ~delays.own & ~closed).any():
        hint = gap_hint(table, untimed)
        table.reject(untimed, "free_flow_time", lambda _: f"the value is missing{hint}")
    time[np.isnan(time) & closed] = 0.0
    _check_akcelik(table, delays)
    if delays.formulas and not reading.findings.faults:
        check_formulas(table, delays, values["preload"])
        time[np.isnan(time)] = delays.time(np.zeros(time.shape))[np.isnan(time)]
    toll = np.where(np.isnan(links.class_toll), values["toll"], links.class_toll)
    return Values(delays, list(own), closed, toll)


def _link_values(
    links: Columns, form: np.ndarray, formulas: dict[str, Formula], hours_per_unit: float
) -> dict[str, Floats]:
    """The numeric columns, each demanded only of the links whose delay function uses it."""
    bpr, conical, akcelik, polynomial = (form == name for name in FORMS)
    b = links.numbers("b", 0.15, needed=bpr)
    constant = bpr & (b == 0)
    power = links.numbers("power", 4.0, needed=bpr & ~constant)
    sized = conical | akcelik | (bpr & ~constant)
    hint = gap_hint(links, sized & links.blank("capacity"))
    capacity = links.numbers("capacity", needed=sized, hint=hint)
    steepness = links.numbers("steepness", needed=conical)
    links.reject(conical & (steepness <= 1), "steepness", "{} is not above 1")
    delay_parameter = links.numbers("delay_parameter", needed=akcelik)
    links.reject(akcelik & (delay_parameter == 0), "delay_parameter", "must be above 0")
    flow_period = links.numbers("flow_period", 1.0, needed=akcelik)
    links.reject(akcelik & (flow_period == 0), "flow_period", "must be above 0")

    for name in links.headers:
        if re.fullmatch(r"a\d+", name) and name not in COEFFICIENTS:
            cause = f"a polynomial takes free_flow_time and a1 to a{MAX_DEGREE}"
            links.reject(polynomial & ~links.blank(name), name, cause)
    # Another table may use these names for something else.
    coefficients = [
        links.numbers(name, np.nan) if polynomial.any() else np.zeros(len(links))
        for name in COEFFICIENTS
    ]
    values = {
        "free_flow_time": links.numbers("free_flow_time", np.nan),
        "length": links.numbers("length", 0.0, always_note=True),
        "capacity": np.where(constant & ~(capacity > 0), 1.0, capacity),
        "b": b,
        "power": np.where(constant, 0.0, power),
        "steepness": steepness,
        "delay_parameter": delay_parameter,
        "flow_period": flow_period,
        "hour": np.full(len(links), 1 / hours_per_unit),
        "coefficients": np.nan_to_num(coefficients),
        "toll": links.numbers("toll", 0.0, signed=True),
        "preload": links.numbers("preload", 0.0),
    }
    for name, formula in formulas.items():
        for column in sorted(set(formula.names) - {*GIVEN, "toll", "preload"}):
            cells = links.numbers(column, needed=form == name, signed=True)
            if column in NOT_OWN:
                values[column] = cells
    return values


def _read_periods(reading: Reading, links: Links, delays: Delays, own: list[str]) -> None:
    """Replace link values in the periods that `by_period` lists."""
    section, values = reading.settings.network, delays.parameters
    if section.capacity_factor != 1:
        _warn_if_unused(reading, delays, "capacity", delays.own, "'network.capacity_factor'")
    table = reading.columns(section.by_period, "network.by_period", ("link_id", "period"))
    if table is None:
        return
    table.allow_only("link_id", "period", *BY_PERIOD, *own)
    link = table.positions("link_id", links.ids, "a link")
    period = reading.period_of(table)
    table.reject_repeats("link_id", "link and period", link, period)
    for name in filter(table.__contains__, (*BY_PERIOD, *own)):
        hours = HOURS[section.time_unit] if name == "free_flow_time" else None
        new = table.numbers(name, np.nan, signed=name in ("toll", *own), hours_per_unit=hours)
        if name == "capacity":
            table.reject(new == 0, name, "must be above 0; a link cannot close for one period")
            new[new == 0] = np.nan
        given = ~np.isnan(new) & (link >= 0) & (period >= 0)
        values[name] = values[name].copy()
        values[name][period[given], link[given]] = new[given]
        if name == "toll":
            links.class_toll[:, period[given], link[given]] = np.nan
        elif name in ("capacity", "free_flow_time"):
            changed = np.isin(np.arange(len(links.ids)), link[given]) & (delays.form != "")
            _warn_if_unused(reading, delays, name, changed, table.table.source)


def _warn_if_unused(reading: Reading, delays: Delays, name: str, links: Mask, source: str) -> None:
    if count := np.sum(links & ~delays.uses(name)):
        reading.findings.note(
            f"warning: {source} changes '{name}' on {count:,} link(s) whose delay does not use it"
        )


def _without_capacity(links: Columns, delays: Delays) -> Mask:
    none = delays.uses("capacity") & (delays.parameters["capacity"] == 0)
    closed = none.all(axis=0)
    cause = "must be above 0; a link cannot close for one period"
    links.reject(none.any(axis=0) & ~closed, "capacity", cause)
    if closed.any():
        links.findings.note(
            f"warning: {links.table.source}, row {links.table.frame.index[closed][0]}: "
            f"{closed.sum():,} link(s) with a capacity of 0 are closed; "
            "a link that never congests has b = 0"
        )
    return closed


def _check_akcelik(links: Columns, delays: Delays) -> None:
    values = delays.parameters
    concave = 2 * values["delay_parameter"] >= values["capacity"] * values["flow_period"]
    links.reject(
        (delays.form == "akcelik") & concave.any(axis=0),
        "delay_parameter",
        "{} is not below half of capacity x flow_period",
    )
