"""Reads the vehicle classes."""

import numpy as np

from pigou.data.arrays import Mask
from pigou.data.network.emissions import PRESETS, EmissionRate, SpeedBands, SpeedCurve
from pigou.data.network.problem import VehicleClass
from pigou.data.network.roads import Network
from pigou.readers.network.logit.routes import read_route_choice
from pigou.readers.network.reading import Reading
from pigou.readers.network.schema import ClassSection, Distribution, Emissions


def read_class(
    reading: Reading, network: Network, section: ClassSection, closed: Mask
) -> VehicleClass:
    key = f"classes.{section.name}"
    distributed = isinstance(section.value_of_time, Distribution)
    time_per_money = 0.0 if distributed else network.toll_factor
    if isinstance(section.value_of_time, float):
        time_per_money = 1 / (section.value_of_time * network.hours_per_unit)
    elif not distributed:
        money = f"{1 / time_per_money:g}" if time_per_money else "infinite"
        reading.default(f"{key}.value_of_time", f"{money} money per {network.time_unit}")
    if section.emissions and "length" not in network.columns:
        reading.fault(f"{key}.emissions", "the links have no column 'length'")
    return VehicleClass(
        name=section.name,
        pce=section.pce,
        time_per_money=time_per_money,
        distributed=distributed,
        route_choice=read_route_choice(reading, network, section),
        banned=closed
        | reading.chosen(section.banned_links, network.link_ids, f"{key}.banned_links", "a link"),
        emissions={
            pollutant: _emission_rate(reading, source, f"{key}.emissions.{pollutant}")
            for pollutant, source in section.emissions.items()
        },
        toll_share=section.toll_share,
    )


def _emission_rate(
    reading: Reading, source: Emissions | EmissionRate | str, key: str
) -> EmissionRate:
    if isinstance(source, str):
        return PRESETS[source]
    if not isinstance(source, Emissions):
        return source
    banded = source.bands is not None
    table = reading.columns(source.bands if banded else source.curve, key, ("speed", "rate"))
    if table is None:
        return SpeedCurve((), ())
    speeds, rates = table.numbers("speed"), table.numbers("rate")
    table.reject(np.diff(speeds, prepend=-1) <= 0, "speed", "{} is not above the speed before it")
    if not len(table):
        reading.fault(key, "the table has no rows")
    elif banded and speeds[0] > 0:
        reading.fault(key, "the first band must start at speed 0")
    return (SpeedBands if banded else SpeedCurve)(tuple(speeds), tuple(rates))
