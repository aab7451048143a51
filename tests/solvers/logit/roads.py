"""A motorway beside a street, with ramps at four interchanges."""

import pandas as pd

import pigou

LINKS = pd.DataFrame(
    [
        (1, 1, 2, 1921, 8, 4.8),
        (2, 2, 3, 1981, 13.1, 7.86),
        (3, 3, 4, 1854, 5.6, 3.36),
        (4, 11, 12, 1471, 8.7, 9.49),
        (5, 12, 13, 1411, 11.5, 12.55),
        (6, 13, 14, 1429, 5.9, 6.44),
        (7, 11, 1, 1890, 0.5, 0.75),
        (8, 1, 11, 1721, 0.5, 0.75),
        (9, 12, 2, 1795, 0.5, 0.75),
        (10, 2, 12, 1973, 0.5, 0.75),
        (11, 13, 3, 1966, 0.5, 0.75),
        (12, 3, 13, 1881, 0.5, 0.75),
        (13, 14, 4, 1815, 0.5, 0.75),
        (14, 4, 14, 1720, 0.5, 0.75),
    ],
    columns=["link_id", "from_node", "to_node", "capacity", "length", "free_flow_time"],
)
PAIRS = pd.DataFrame({"origin": [11, 11, 12, 12], "destination": [14, 13, 14, 13]})
TRIPS = PAIRS.assign(demand=[1678.0, 985, 1003, 462])
TRANSIT = PAIRS.assign(cost=[37.7, 27.4, 28.8, 23.6])


def motorway(settings=None, **vehicles):
    car = {"name": "car", "value_of_time": 20, "demand": TRIPS, **vehicles}
    return pigou.load({"network": {"links": LINKS}, "classes": [car]}, overrides=settings)


def transit(scale=6, cost=TRANSIT):
    return {"form": "logit", "scale": scale, "other_cost": cost}
