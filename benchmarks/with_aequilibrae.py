"""Solves a folder's links and trips by AequilibraE's bi-conjugate Frank-Wolfe.

It is run by the Python that has AequilibraE, and so does not import pigou.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass


def main(folder: Path, gap: float, cores: int, blocked: bool) -> None:
    links, trips = pd.read_csv(folder / "links.csv"), np.load(folder / "trips.npy")
    zones = np.arange(1, len(trips) + 1)
    graph = Graph()
    graph.network = links.assign(direction=1)
    graph.prepare_graph(zones)
    graph.set_graph("free_flow_time")
    graph.set_blocked_centroid_flows(blocked)
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:, :, 0] = zones, trips
    matrix.computational_view(["trips"])

    cars = TrafficClass("car", graph, matrix)
    cars.set_fixed_cost("fixed_cost")
    assignment = TrafficAssignment()
    assignment.set_classes([cars])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_flow_time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(cores)
    assignment.max_iter, assignment.rgap_target = 10_000, gap
    began = time.perf_counter()
    assignment.execute()
    print(time.perf_counter() - began)
    np.save(
        folder / "flows.npy", assignment.results()["PCE_tot"].reindex(links["link_id"]).fillna(0)
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]), sys.argv[4] == "True")
