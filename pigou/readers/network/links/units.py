"""Settles a link table's units, and checks that they are believable."""

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.units import HOURS, KILOMETRES, KILOMETRES_AN_HOUR
from pigou.readers.columns import BOTH, Columns
from pigou.readers.files.headers import split_unit
from pigou.readers.network.links.folder import Folder
from pigou.readers.network.reading import Reading

FREE_SPEEDS = ("free_speed", "free_flow_speed", "freeflow_speed", "ff_speed", "ffs")
OTHER_SPEEDS = ("speed", "speed_limit", "maxspeed")
# A median link beyond these suggests a wrong unit. Speeds are in km/h.
LONGEST_KM, SLOWEST, FASTEST = 100, 2, 200
# A speed is refused if it would be believable but for this factor, and so is a length beyond this.
HOPELESS, HOPELESS_KM = 1000, 500
# Columns that show a tool which writes metres, unless the median link would be shorter than this.
IN_METRES, SHORTEST_METRES = ("osm_way_id", "modes"), 10


def stated_unit(links: Columns, name: str, quantity: str) -> str | None:
    return split_unit(links.table.label(name).split(BOTH)[0], quantity)[1]


def speed_column(links: Columns) -> str | None:
    found = {split_unit(name, "speed")[0]: name for name in reversed(links.headers)}
    return next((found[each] for each in FREE_SPEEDS + OTHER_SPEEDS if each in found), None)


def with_length_unit(reading: Reading, folder: Folder, links: Columns) -> Columns:
    """Sets `reading.length_unit`. A header's unit is converted to the scenario's."""
    section, source = reading.settings.network, links.table.source
    own = stated_unit(links, "length", "length") if "length" in links else None
    if "time_unit" not in section.model_fields_set:
        reading.default("network.time_unit", section.time_unit)
    if "length_unit" in section.model_fields_set:
        if own and own != section.length_unit:
            links.findings.note(
                f"{source}: lengths are converted from {own} to {section.length_unit}"
            )
            scale = KILOMETRES[own] / KILOMETRES[section.length_unit]
            return links.changed(links.table.having(length=links.numbers("length", np.nan) * scale))
    elif unit := own or folder.length_unit:
        reading.length_unit = unit
    elif "length" in links:
        length = links.numeric("length") if any(each in links for each in IN_METRES) else None
        if length is not None and np.nanmedian(length) > SHORTEST_METRES:
            reading.length_unit = "m"
        reading.default("network.length_unit", reading.length_unit)
    return links


def read_times(reading: Reading, links: Columns, name: str, unit: str | None = None) -> Floats:
    """A column in the network's time unit, NaN where it is empty."""
    hours = HOURS[reading.settings.network.time_unit]
    unit = stated_unit(links, name, "free_flow_time") or unit
    if unit is None or HOURS[unit] == hours:
        return links.numbers(name, np.nan, hours_per_unit=hours)
    links.findings.note(
        f"{links.table.source}: '{links.table.label(name)}' is converted from {unit}"
    )
    return links.numbers(name, np.nan, hours_per_unit=HOURS[unit]) * (HOURS[unit] / hours)


def speed_unit(reading: Reading, folder: Folder, links: Columns, name: str) -> str:
    unit = stated_unit(links, name, "speed") or reading.settings.network.speed_unit
    if unit := unit or folder.speed_unit:
        return unit
    unit = "mph" if reading.length_unit in ("mi", "ft") else "km/h"
    reading.default("network.speed_unit", unit)
    return unit


def driving_times(reading: Reading, length: Floats, speed: Floats, unit: str) -> Floats:
    scale = KILOMETRES[reading.length_unit] / KILOMETRES_AN_HOUR[unit]
    return scale * length / speed / HOURS[reading.settings.network.time_unit]


def check_units(
    reading: Reading, folder: Folder, links: Columns, length: Floats, time: Floats
) -> None:
    """A hopeless speed is a fault, unless the length unit was never stated and does not matter."""
    section, both = reading.settings.network, (length > 0) & (time > 0)
    if not both.any():
        return
    kilometres = length[both] * KILOMETRES[reading.length_unit]
    speed = np.median(kilometres / time[both]) / HOURS[section.time_unit]
    if np.median(kilometres) <= LONGEST_KM and SLOWEST <= speed <= FASTEST:
        return
    message = (
        f"{links.table.source}: the median link is {np.median(kilometres):,.4g} km long at "
        f"{speed:,.4g} km/h; are lengths really in {reading.length_unit} and times in "
        f"{section.time_unit}? See 'network.length_unit', 'time_unit' and 'speed_unit'"
    )
    speeds, pricing = speed_column(links), reading.settings.pricing
    is_stated, is_timed = (
        "length_unit" in section.model_fields_set,
        speeds and links.is_used(speeds),
    )
    # Metres taken for kilometres leave the speed alone, but make every time far too long.
    in_metres = (
        is_timed and np.median(kilometres) > HOPELESS_KM and not (is_stated or folder.length_unit)
    )
    matters = (
        is_stated
        or is_timed
        or any(each.emissions for each in reading.settings.classes)
        or (pricing.scheme in ("fixed", "credits") and pricing.per_km)
        or (pricing.scheme == "target" and pricing.min_speed)
        or any(each.tolls is None for each in pricing.used("facilities"))
    )
    if in_metres or (matters and not FASTEST / HOPELESS < speed < SLOWEST * HOPELESS):
        links.findings.fault(message)
    else:
        links.findings.note(f"warning: {message}")
