"""Reads a toll on a trip's attribute."""

import numpy as np

from pigou.data.arrays import Mask, ratio
from pigou.data.network.attribute_toll import EMISSION_SCALE, EMISSION_SPEED, AttributeToll, Curve
from pigou.data.network.roads import Network
from pigou.readers.columns import Columns
from pigou.readers.network.reading import Reading

# In km/h. Faster than this, the units are wrong and the emission function overflows.
FASTEST = 1000


def read_attribute_toll(reading: Reading, network: Network, scope: Mask) -> AttributeToll:
    pricing = reading.settings.pricing
    name = (pricing.attribute or "").strip().lower()
    counted = scope.any(axis=(0, 1))
    constant, factor, pace = np.zeros((3, len(network.link_ids)))
    unit, column = "", "length" if name == "emissions" else name
    if name == "time":
        factor[:], unit = 1, network.time_unit
    elif column not in network.columns:
        known = ", ".join(["time", "emissions", *network.columns.columns])
        reading.fault(
            "pricing.attribute", f"the links have no column '{column}'; choose from {known}"
        )
    elif name == "emissions":
        minutes = 60 * network.hours_per_unit
        factor[:], unit = EMISSION_SCALE * minutes, "g"
        pace = EMISSION_SPEED * network.kilometres / minutes
        hours = network.delays.parameters["free_flow_time"].min(axis=0) * network.hours_per_unit
        too_fast = counted & (ratio(network.kilometres, hours, 0) > FASTEST)
        cause = f"{{}} means over {FASTEST} km/h; check 'length_unit' and 'time_unit'"
        Columns(network.table, reading.findings).reject(too_fast, "length", cause)
    elif name == "length":
        constant, unit = network.length, network.length_unit
    else:
        constant = Columns(network.table, reading.findings).numbers(name)
    paying = np.array([[each.toll_share > 0] for each in reading.settings.classes])
    return AttributeToll(
        attribute=name,
        unit=unit,
        constant=constant * counted,
        factor=factor * counted,
        pace=pace * counted,
        pays=scope.any(axis=2) & paying,
        curve=_read_curve(reading),
        label_limit=pricing.label_limit,
        tie_tolerance=pricing.tie_tolerance,
    )


def _read_curve(reading: Reading) -> Curve | None:
    pricing = reading.settings.pricing
    source = pricing.function
    if isinstance(source, list) and all(isinstance(point, list) for point in source):
        source = [{"amount": amount, "toll": toll} for amount, toll in source]
    table = reading.columns(source, "pricing.function", ("amount", "toll"))
    if table is None:
        return None
    at, toll = table.numbers("amount"), table.numbers("toll")
    if not len(table):
        reading.fault("pricing.function", "the curve has no points")
    table.reject(np.diff(at, prepend=0) < 0, "amount", "{} is below the amount before it")
    table.reject(np.diff(toll, prepend=0) < 0, "toll", "{} is below the toll before it")
    return Curve(at, toll, float(pricing.final_slope))
