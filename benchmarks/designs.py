"""Second-best designs, each against a plain solve of the same network."""

import time
from collections.abc import Iterator

import numpy as np

import pigou
from benchmarks.networks import CHICAGO, ELASTIC, file, network
from benchmarks.process import alone

HEADER = ["Design", "Solve, s", "Times plain", "In CPU time", "Equilibria", "Gain", "Share", "Gap"]
PUBLISHED = [12, 15, 25, 33, 36, 52, 53, 67, 71, 74]


def cordon() -> dict:
    roads = network(CHICAGO, **{"network.nodes": file(CHICAGO, "node")}).network
    # Ten miles round the busiest zone; the coordinates are in feet.
    centre = roads.coordinates[roads.node_ids.get_loc(17)]
    inside = roads.node_ids[np.hypot(*(roads.coordinates - centre).T) < 52800].tolist()
    return {"cordon": {"nodes": inside}}


def most_delayed() -> dict:
    """The fifty links on which most time is lost."""
    problem = network(CHICAGO)
    links = pigou.solve(problem, "paths", progress=False).links
    free = problem.network.columns["free_flow_time"].to_numpy()
    lost = links.assign(lost=links["flow"] * (links["time"] - free))
    return {"links": lost.nlargest(50, "lost")["link_id"].tolist()}


CASES = {
    "SiouxFalls, ten given links": ("SiouxFalls", {}, lambda: {"links": PUBLISHED}),
    "SiouxFalls, max_links = 10": ("SiouxFalls", {}, lambda: {"max_links": 10}),
    f"{CHICAGO}, a cordon": (CHICAGO, {}, cordon),
    f"{CHICAGO}, a cordon, elastic demand": (CHICAGO, ELASTIC, cordon),
    f"{CHICAGO}, 50 charges": (CHICAGO, {}, most_delayed),
    f"{CHICAGO}, max_links = 20": (CHICAGO, {}, lambda: {"max_links": 20}),
}


def timed(problem) -> tuple[float, float, dict]:
    began, used = time.perf_counter(), time.process_time()
    summary = pigou.solve(problem, "paths", progress=False).summary
    return time.perf_counter() - began, time.process_time() - used, summary


def measure(label: str) -> list[str]:
    name, settings, pricing = CASES[label]
    # A small city first, so that loading code and kernels is left out on both sides.
    small = {"pricing": {"scheme": "second_best", "links": [35]}}
    timed(pigou.example("city", overrides=settings | small))
    plain = min((timed(network(name, **settings))[:2] for _ in range(3)), key=lambda each: each[1])
    problem = network(name, **settings, pricing={"scheme": "second_best", **pricing()})
    seconds, used, summary = timed(problem)
    status = f" ({summary['status']})" * (summary["status"] != "converged")
    return [
        label + status,
        f"{seconds:.1f}",
        f"{seconds / plain[0]:,.0f}",
        f"{used / plain[1]:,.0f}",
        f"{summary['iterations']:,}",
        f"{summary['welfare_gain']:,.0f}",
        f"{summary['gain_share']:.1%}",
        f"{summary['optimality_gap']:.1%}",
    ]


def rows() -> Iterator[list[str]]:
    return (alone(measure, label) for label in CASES)
