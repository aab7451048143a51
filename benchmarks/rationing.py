"""Targets and tradable credits on Chicago, each against a plain solve of the same scenario."""

import time
from collections.abc import Iterator

import pandas as pd

import pigou
from benchmarks.networks import CHICAGO, FACTORS, file, network
from benchmarks.process import alone

HEADER = ["Case", "Plain, s", "Solve, s", "Times plain", "Iterations", "Plain", "Also"]
# Value of time, share of the trips and share of the toll.
CLASSES = {
    "low": (8, 0.25, 1),
    "middle": (15, 0.3, 1),
    "high": (28, 0.2, 1),
    "business": (55, 0.1, 1),
    "carpool": (30, 0.15, 0.5),
}
SPREAD = {"distribution": "lognormal", "low": 3, "high": 90, "median": 17, "sigma": 0.6}
FREEWAY, LANE = 2, 0.25


def with_express_lanes(count: int = 30) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The links, once a quarter of each of the freeways with most delay is a lane of its own; and
    for each such lane, a speed at which half of that delay is left.
    """
    problem = network(CHICAGO)
    links, solved = problem.network.columns, pigou.solve(problem, "paths", progress=False).links
    links = links[["from_node", "to_node", "capacity", "length", "free_flow_time", "link_type"]]
    links = links.astype(float).astype({"from_node": int, "to_node": int}).reset_index(drop=True)
    links.insert(0, "link_id", links.index + 1)
    delay = solved["flow"] * (solved["time"] - solved["free_flow_time"])
    chosen = delay[links.pop("link_type") == FREEWAY].nlargest(count).index
    lanes = links.loc[chosen].assign(link_id=lambda each: each["link_id"] + 10_000)
    lanes["capacity"] *= LANE
    links.loc[chosen, "capacity"] *= 1 - LANE
    minutes = (solved["time"][chosen] + lanes["free_flow_time"]) / 2
    targets = lanes[["link_id"]].assign(min_speed=60 * lanes["length"] / minutes)
    return pd.concat([links, lanes], ignore_index=True), targets


def scenario(links: pd.DataFrame, distributed: bool):
    classes = [
        {"name": name, "value_of_time": value, "demand_factor": share, "toll_share": paid}
        for name, (value, share, paid) in CLASSES.items()
    ]
    classes = [{"value_of_time": SPREAD}] if distributed else classes
    return pigou.load(
        {
            "network": {"links": links, "length_unit": "mi"},
            "classes": [each | {"demand": file(CHICAGO, "trips")} for each in classes],
        },
        overrides=FACTORS[CHICAGO],
    )


def cases() -> Iterator[tuple[str, object, dict]]:
    links, targets = with_express_lanes()
    five, speeds = scenario(links, False), {"scheme": "target", "targets": targets}
    yield "30 express-lane targets, five classes", five, speeds
    yield "the same with one common charge", five, speeds | {"common_charge": True}
    yield "the same with a distributed value of time", scenario(links, True), speeds
    plain = pigou.solve(five, "paths", progress=False)
    cost = links[["link_id"]].assign(
        toll=links["length"] * (plain.links["flow"] > links["capacity"])
    )
    charged = plain.class_links.merge(cost, on="link_id", suffixes=("_paid", ""))
    paid = charged["class"].map({name: each[2] for name, each in CLASSES.items()})
    issued = 0.85 * (charged["vehicles"] * charged["toll"] * paid).sum()
    credits = {"scheme": "credits", "tolls": cost, "credits": issued}
    yield "credits for 85% of the miles over capacity, five classes", five, credits


def timed(problem) -> tuple[float, dict]:
    began = time.perf_counter()
    summary = pigou.solve(problem, "paths", progress=False).summary
    return time.perf_counter() - began, summary


def rows() -> list[list[str]]:
    return alone(all_rows)


def all_rows() -> list[list[str]]:
    found = []
    for name, plain, pricing in cases():
        priced = pigou.vary(plain, {"pricing": pricing})
        for each in (plain, priced):  # so that loading kernels is left out on both sides
            pigou.solve(each, "paths", max_iterations=3, progress=False)
        (before, untolled), (seconds, summary) = timed(plain), timed(priced)
        figures = ("tolled_links", "max_toll", "credit_price")
        also = [f"{key} {summary[key]:.3g}" for key in figures if key in summary]
        also += [summary["status"]] * (summary["status"] != "converged")
        times = f"{before:.2f}", f"{seconds:.2f}", f"{seconds / before:.1f}"
        iterations = (str(each["iterations"]) for each in (summary, untolled))
        found.append([name, *times, *iterations, ", ".join(also)])
    return found
