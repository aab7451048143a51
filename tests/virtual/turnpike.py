"""A turnpike 1-2-3-4 beside a street 11-12-13-14, with ramps both ways at each pair of nodes."""

import pytest

import pigou

COLUMNS = ("from_node", "to_node", "capacity", "length", "free_flow_time")
MAIN = [(1, 2, 1921, 8, 4.8), (2, 3, 1981, 13.1, 7.86), (3, 4, 1854, 5.6, 3.36)]
MAIN += [(11, 12, 1471, 8.7, 9.49), (12, 13, 1411, 11.5, 12.55), (13, 14, 1429, 5.9, 6.44)]
RAMP_ENDS = [ends for node in (1, 2, 3, 4) for ends in ((node + 10, node), (node, node + 10))]
RAMP_CAPACITIES = (1890, 1721, 1795, 1973, 1966, 1881, 1815, 1720)
ROADS = MAIN + [
    (*ends, each, 0.5, 0.75) for ends, each in zip(RAMP_ENDS, RAMP_CAPACITIES, strict=True)
]


def rows(columns, *values):
    return [dict(zip(columns.split(), each, strict=True)) for each in values]


def turns(*values):
    return rows("from_link to_link penalty", *values)


def bans(*nodes):
    return rows("from_node via_node to_node penalty", *((*each, "banned") for each in nodes))


LINKS = [{"link_id": n, **dict(zip(COLUMNS, each, strict=True))} for n, each in enumerate(ROADS, 1)]
TRIPS = rows(
    "origin destination demand", (11, 14, 1678), (11, 13, 985), (12, 14, 1003), (12, 13, 462)
)
TURNS = turns((4, 5, 2.5), (1, 2, 0.5), (9, 2, "banned"), (2, 12, 1.0))
RAMP_TOLLS = (1, 2, 1.5), (1, 3, 2.6), (1, 4, 2.9), (2, 3, 2.2), (2, 4, 2.2), (3, 4, 1.2)
RAMPS = rows("entry_node exit_node toll", *RAMP_TOLLS)
PIKE = {"name": "pike", "links": [1, 2, 3]}
BY_TABLE = PIKE | {"tolls": RAMPS}
BY_DISTANCE = PIKE | {"per_km": 0.12, "minimum": 1.2, "maximum": 2.2}
CAR = {"name": "car", "value_of_time": 20, "demand": TRIPS}
TRUCK = CAR | {"name": "truck", "pce": 2, "demand_factor": 0.1, "value_of_time": 50}


def scenario(turns=None, vehicles=(CAR,), times=(), network=None, **pricing):
    given = {"links": LINKS, "through_zones": True} | ({} if turns is None else {"turns": turns})
    return {
        "periods": list(times),
        "network": given | (network or {}),
        "classes": list(vehicles),
        "pricing": {"scheme": "fixed" if pricing else "none"} | pricing,
    }


def turnpike(*given, **settings):
    return pigou.load(scenario(*given, **settings))


def faults(*given, **settings):
    with pytest.raises(pigou.InputError) as refused:
        turnpike(*given, **settings)
    return str(refused.value)
