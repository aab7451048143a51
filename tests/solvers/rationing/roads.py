"""Networks for the tests of targets and credits."""

import pandas as pd

import pigou
from tests.problems import parallel_links

RAMPS = [(11, 1), (1, 11), (12, 2), (2, 12), (13, 3), (3, 13), (14, 4), (4, 14)]
RAMP_CAPACITIES = [1890, 1721, 1795, 1973, 1966, 1881, 1815, 1720]
# A motorway, links 1 to 3, beside a road, links 4 to 6.
CORRIDOR = pd.DataFrame(
    [
        (1, 2, 1921, 8, 4.8),
        (2, 3, 1981, 13.1, 7.86),
        (3, 4, 1854, 5.6, 3.36),
        (11, 12, 1471, 8.7, 9.49),
        (12, 13, 1411, 11.5, 12.55),
        (13, 14, 1429, 5.9, 6.44),
        *((*ends, each, 0.5, 0.75) for ends, each in zip(RAMPS, RAMP_CAPACITIES, strict=True)),
    ],
    columns=["from_node", "to_node", "capacity", "length", "free_flow_time"],
)
TRIPS = pd.DataFrame(
    [(11, 14, 1678), (11, 13, 985), (12, 14, 1003), (12, 13, 462)],
    columns=["origin", "destination", "demand"],
)
SPEED = {"scheme": "target", "links": [2], "min_speed": 80}
CREDITS = {"scheme": "credits", "links": [1, 2, 3], "per_km": 1, "credits": 58100}
TWO = {"low": (12, 0.6, 1), "high": (35, 0.4, 1)}
THREE = {"low": (12, 0.5, 1), "high": (35, 0.35, 1), "carpool": (25, 0.15, 0.5)}


def corridor(pricing, classes=None, **settings):
    """Each class is its value of time, its share of the trips and its share of the toll."""
    classes = classes or (TWO if pricing["scheme"] == "credits" else THREE)
    keys = "value_of_time", "demand_factor", "toll_share"
    sections = [
        {"name": name, "demand": TRIPS, **dict(zip(keys, each, strict=True))}
        for name, each in classes.items()
    ]
    scenario = {"network": {"links": CORRIDOR}, "classes": sections, "pricing": pricing}
    return pigou.load(scenario, overrides=settings)


def two_roads(pricing, links=((10, 0.01), (20, 0.01)), values_of_time=(60,), demand=1000):
    """By default link 1 takes all trips, and each trip taken off it needs 0.02 more minutes."""
    trips = [{"origin": "a", "destination": "b", "demand": demand / len(values_of_time)}]
    classes = [
        {"name": f"class_{number}", "value_of_time": value, "demand": trips}
        for number, value in enumerate(values_of_time)
    ]
    return parallel_links(links, classes=classes, pricing=pricing)


def charged_again(problem, result, factor=1.0):
    """The problem under the result's tolls, as fixed ones."""
    tolls = result.tolls.assign(toll=factor * result.tolls["toll"])
    return pigou.vary(problem, {"pricing": {"scheme": "fixed", "tolls": tolls}})
