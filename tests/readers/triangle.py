"""100 trips from 1 to 2, directly in 10 minutes or by way of 3 in 4 + 4."""

import pandas as pd

import pigou
from tests.problems import solved

PLAIN = {
    "link_id": [1, 2, 3],
    "from_node": [1, 1, 3],
    "to_node": [2, 3, 2],
    "capacity": 1e9,
    "free_flow_time": [10, 4, 4],
}
GMNS = {
    "link_id": [1, 2, 3],
    "from_node_id": [1, 1, 3],
    "to_node_id": [2, 3, 2],
    "directed": "true",
    "length": [10, 4, 4],
    "free_speed": 60,
    "lanes": 1,
    "capacity": 1e9,
}
NODES = {"node_id": [1, 2, 3], "x_coord": [0, 2, 1], "y_coord": [0, 0, 1], "zone_id": [1, 2, ""]}
CONFIG = {"long_length": ["kilometer"], "speed": "kph"}
TRIPS = "origin,destination,demand\n1,2,100\n"


def table(columns):
    return pd.DataFrame(columns)


def without(columns, name):
    return {key: each for key, each in columns.items() if key != name}


def load(folder, links=PLAIN, trips=TRIPS, **overrides):
    table(links).to_csv(folder / "links.csv", index=False)
    (folder / "trips.csv").write_text(trips)
    return pigou.load(folder / "links.csv", folder / "trips.csv", overrides=overrides)


def gmns(folder, links=GMNS, nodes=NODES, config=CONFIG, trips=TRIPS, files=(), **overrides):
    for name, columns in {"link": links, "node": nodes, "config": config, **dict(files)}.items():
        if columns is not None:
            table(columns).to_csv(folder / f"{name}.csv", index=False)
    (folder / "demand.csv").write_text(trips)
    return pigou.load(folder, overrides=overrides)


def total_time(problem, solver="paths"):
    return solved(problem, solver).summary["total_travel_time"]


def notes(problem):
    return "\n".join(problem.notes)


def trips_of(problem):
    ids, demand = problem.network.zone_ids, problem.demand
    pairs = zip(ids[demand.origin], ids[demand.destination], strict=True)
    return dict(zip(pairs, demand.potential.tolist(), strict=True))
