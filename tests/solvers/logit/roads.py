"""A motorway beside a street, with ramps at four interchanges."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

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
TOLLED = {"pricing": {"scheme": "fixed", "tolls": [{"link_id": 2, "toll": 3}]}}


def motorway(settings=None, **vehicles):
    car = {"name": "car", "value_of_time": 20, "demand": TRIPS, **vehicles}
    return pigou.load({"network": {"links": LINKS}, "classes": [car]}, overrides=settings)


def transit(scale=6, cost=TRANSIT):
    return {"form": "logit", "scale": scale, "other_cost": cost}


def logit(scale=12, **others):
    return {"scale": float(scale), "path_size": 0, "max_detour": 10, "max_paths": 100} | others


def check_logit(result):
    """From the tables alone: the shares, the path sizes and the logsums of each logit class."""
    network, who = result.problem.network, ["origin", "destination", "period", "class"]
    length = dict(zip(network.link_ids, network.length, strict=True))
    choices = {each.name: each.route_choice for each in result.problem.classes}
    od = result.od.set_index(who)
    for key, paths in result.paths.groupby(who):
        if routes := choices[key[-1]]:
            users = Counter(link for links in paths["links"] for link in links)
            own = [sum(length[link] / users[link] for link in links) for links in paths["links"]]
            size = (own / paths["distance"]).fillna(1)
            cost = paths["cost"] + routes.toll_bias * (paths["toll"] > 0)
            utility = routes.path_size * np.log(size) - routes.scale * cost
            trips, logsum = od.loc[key, ["trips", "cost"]]
            assert paths["path_size"].tolist() == pytest.approx(size)
            assert paths["flow"].tolist() == pytest.approx(trips * softmax(utility), abs=1e-3)
            assert logsum == pytest.approx(-logsumexp(utility) / routes.scale)
