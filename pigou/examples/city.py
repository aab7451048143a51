"""A seeded generator of ring-and-radial cities."""

from numbers import Integral

import numpy as np
import pandas as pd

from pigou.data.errors import InputError

RING_SPACING_KM = 1.5
# Speed in km/h and capacity in vehicles an hour.
ROADS = {"street": (35, 900), "avenue": (50, 1800), "motorway": (90, 4000)}
ACCESS_MINUTES, ACCESS_KM = 1.0, 0.3
TRIPS_PER_JUNCTION = 650
TYPICAL_TRIP_KM = 6.0
# Every zone sends trips to every other.
MOST_JUNCTIONS, MOST_ZONES = 1_000_000, 3000


def city_tables(rings: int, spokes: int, zones: int | None, seed: int) -> dict[str, pd.DataFrame]:
    """The tables `links`, `nodes` and `trips` of a morning peak hour.

    Zones have the ids 1 to `zones`, and each joins the roads at one junction.
    """
    given = {"rings": rings, "spokes": spokes, "zones": 2 if zones is None else zones, "seed": seed}
    for name, value in given.items():
        if not isinstance(value, Integral) or isinstance(value, bool) or value < 0:
            raise InputError(f"{name} must be a whole number of 0 or more, not {value!r}")
    junctions = 1 + int(rings) * int(spokes)
    zones = (junctions + 1) // 2 if zones is None else zones
    if rings < 1 or spokes < 3 or not 2 <= zones <= junctions:
        raise InputError(
            "a city needs at least 1 ring and 3 spokes, and from 2 to rings x spokes + 1 zones"
        )
    if junctions > MOST_JUNCTIONS or zones > MOST_ZONES:
        raise InputError(
            f"this city has {junctions:,} junctions and {zones:,} zones, and the limits are "
            f"{MOST_JUNCTIONS:,} and {MOST_ZONES:,}; give fewer rings, spokes or zones"
        )
    random = np.random.default_rng(seed)
    ring = np.concatenate([[0], np.repeat(np.arange(1, rings + 1), spokes)])
    spoke = np.concatenate([[0], np.tile(np.arange(spokes), rings)])
    radius = RING_SPACING_KM * (ring + (ring > 0) * random.uniform(-0.15, 0.15, junctions))
    angle = 2 * np.pi * (spoke + random.uniform(-0.12, 0.12, junctions)) / spokes
    place = radius * np.exp(1j * angle)
    served = np.sort(np.append(0, 1 + random.permutation(junctions - 1)[: zones - 1]))

    roads = _roads(ring, spoke, place, spokes, random)
    roads[["from_node", "to_node"]] += zones + 1
    access = pd.DataFrame({"from_node": np.arange(1, zones + 1), "to_node": served + zones + 1})
    access = access.assign(
        capacity=99999, length=ACCESS_KM, free_flow_time=ACCESS_MINUTES, b=0.0, road="access"
    )
    one_way = pd.concat([roads, access])
    other_way = one_way.rename(columns={"from_node": "to_node", "to_node": "from_node"})
    links = pd.concat([one_way, other_way], ignore_index=True).assign(power=4, toll=0)
    links.insert(0, "link_id", links.index + 1)

    points = np.concatenate([place[served] + ACCESS_KM * np.exp(1j * (angle[served] + 0.8)), place])
    nodes = pd.DataFrame(
        {"node_id": np.arange(1, len(points) + 1), "x": points.real, "y": points.imag}
    )
    trips = _trips(place[served], TRIPS_PER_JUNCTION * junctions, random)
    return {"links": links, "nodes": nodes.round(3), "trips": trips}


def _roads(
    ring: np.ndarray, spoke: np.ndarray, place: np.ndarray, spokes: int, random: np.random.Generator
) -> pd.DataFrame:
    """One direction of each road: inward from every junction, and round its ring."""
    junction = np.arange(1, len(ring))
    inward = np.maximum(junction - spokes, 0)
    onward = junction - spoke[1:] + (spoke[1:] + 1) % spokes
    radial = np.where(spoke[1:] % 2 == 0, "avenue", "street")
    orbital = np.select([ring[1:] % 4 == 0, ring[1:] % 2 == 0], ["motorway", "avenue"], "street")
    tail, head = np.tile(junction, 2), np.concatenate([inward, onward])
    road = np.concatenate([radial, orbital])
    speed, capacity = np.array([ROADS[each] for each in road]).T
    length = np.abs(place[tail] - place[head]).round(3)
    return pd.DataFrame(
        {
            "from_node": tail,
            "to_node": head,
            "capacity": (capacity * random.uniform(0.85, 1.15, len(road))).round(-1).astype(int),
            "length": length,
            "free_flow_time": (60 * length / speed).round(3),
            "b": 0.15,
            "road": road,
        }
    )


def _trips(place: np.ndarray, total: float, random: np.random.Generator) -> pd.DataFrame:
    """A gravity model: homes lie everywhere, jobs lie toward the centre."""
    homes = random.uniform(0.5, 1.5, len(place))
    jobs = random.uniform(0.5, 1.5, len(place)) * np.exp(-2 * np.abs(place) / np.abs(place).max())
    pull = jobs / (1 + (np.abs(place[:, None] - place) / TYPICAL_TRIP_KM) ** 4)
    np.fill_diagonal(pull, 0)
    trips = total * (homes / homes.sum())[:, None] * pull / pull.sum(axis=1, keepdims=True)
    origin, destination = np.nonzero(trips)
    demand = np.maximum(trips[origin, destination].round(3), 0.001)
    return pd.DataFrame({"origin": origin + 1, "destination": destination + 1, "demand": demand})
