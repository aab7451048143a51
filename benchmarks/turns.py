"""Turns, facilities and areas on a city, each against a plain solve of the same network."""

import resource
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import pigou
from benchmarks.networks import CHICAGO, UNITS, network
from benchmarks.process import alone, peak_megabytes

HEADER = ["Network", "Rules", "Load, s", "Solve, s", "Times plain", "Peak MB", "Also"]
FREEWAY = 2  # Chicago Sketch's link type


def link_table(problem) -> pd.DataFrame:
    roads = problem.network
    ends = {"tail": roads.node_ids[roads.from_node], "head": roads.node_ids[roads.to_node]}
    return pd.DataFrame({"link": roads.link_ids, **ends})


def turn_rules(problem) -> dict:
    """At a fifth of the nodes, every turn has a penalty of up to half a minute, or a ban.

    U-turns are banned there, and so is one other turn where a link has three or more.
    """
    random, links = np.random.default_rng(0), link_table(problem)
    turns = links.merge(links, left_on="head", right_on="tail", suffixes=("", "_out"))
    turns["back"] = turns["head_out"] == turns["tail"]
    ways_on = (~turns["back"]).groupby(turns["link"]).transform("sum")
    nodes = problem.network.node_ids
    junctions = np.setdiff1d(turns["head"][ways_on > 1], nodes[problem.demand.zones])
    turns = turns[turns["head"].isin(random.choice(junctions, len(nodes) // 5, replace=False))]
    banned = (
        turns[~turns["back"] & (ways_on > 2)[turns.index]].groupby("head").sample(random_state=0)
    )
    penalty = pd.Series(random.uniform(0, 0.5, len(turns)), turns.index, dtype=object)
    penalty[turns["back"] | turns.index.isin(banned.index)] = "banned"
    table = {"from_link": turns["link"], "to_link": turns["link_out"], "penalty": penalty}
    return {"network.turns": pd.DataFrame(table)}


def toll_roads(problem) -> dict:
    """Five two-way freeways, each the longest that is left, and the 30 nodes round the busiest.

    Three are tolled by distance, within limits, and two by a table. Money is in cents.
    """
    roads, links = problem.network, link_table(problem)
    links = links[roads.columns["link_type"].to_numpy(float) == FREEWAY]
    size, facilities = links[["tail", "head"]].max(axis=None) + 1, []
    for number in range(5):
        matrix = sparse.csr_array(
            (np.ones(len(links)), (links["tail"], links["head"])), (size,) * 2
        )
        steps, before = dijkstra(matrix, return_predecessors=True, limit=15)
        start, end = np.unravel_index(np.nan_to_num(steps, posinf=0).argmax(), steps.shape)
        nodes = [end]
        while nodes[-1] != start:
            nodes.append(before[start, nodes[-1]])
        own = links["tail"].isin(nodes) & links["head"].isin(nodes)
        ramps = [
            {"entry_node": a, "exit_node": b, "toll": 25 + 20 * abs(i - j) ** 0.8}
            for i, a in enumerate(nodes)
            for j, b in enumerate(nodes)
            if i != j
        ]
        tolls = {"tolls": ramps} if number % 2 else {"per_km": 4, "minimum": 30, "maximum": 150}
        facilities.append({"links": links["link"][own].tolist(), **tolls})
        links = links[~own]
    centre = np.bincount(problem.demand.destination, problem.demand.potential).argmax()
    lengths = sparse.csr_array((roads.length, (roads.from_node, roads.to_node)))
    area = {
        "nodes": roads.node_ids[dijkstra(lengths, indices=centre).argsort()[:30]],
        "charge": 200,
    }
    return {"pricing": {"scheme": "fixed", "facilities": facilities, "area": area}}


CASES = {
    CHICAGO: ("five facilities and an area", toll_roads),
    "Austin": ("turn rules at a fifth of the nodes", turn_rules),
}


def measure(name: str, rules) -> tuple[float, float, float, str]:
    # A small city first, so that loading code and kernels is left out on both sides.
    small = {"network.u_turns": not rules}
    pigou.solve(pigou.example("city", overrides=small), "paths", progress=False)
    settings = {"network.length_unit": UNITS[name]} | (rules(network(name)) if rules else {})
    began = time.perf_counter()
    problem = network(name, **settings)
    loaded = time.perf_counter()
    summary = pigou.solve(problem, "paths", progress=False).summary
    seconds, graph = time.perf_counter() - loaded, problem.network.graph
    megabytes = peak_megabytes(resource.getrusage(resource.RUSAGE_SELF))
    also = [f"{summary['iterations']} iterations", f"{len(graph.tail):,} arcs"]
    also += [summary["status"]] * (summary["status"] != "converged")
    return loaded - began, seconds, megabytes, ", ".join(also)


def rows() -> Iterator[list[str]]:
    for name, case in CASES.items():
        for label, rules in (("none", None), case):
            load, solve, megabytes, also = alone(measure, name, rules)
            if rules is None:
                plain = solve
            figures = f"{load:.2f}", f"{solve:.2f}", f"{solve / plain:.1f}", f"{megabytes:,.0f}"
            yield [name, label, *figures, also]
