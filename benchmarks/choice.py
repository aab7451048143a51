"""Logit choice of route and of mode on Chicago, each against a plain solve."""

import resource
import time
from collections.abc import Iterator

import pigou
from benchmarks.networks import CHICAGO, network
from benchmarks.process import alone, peak_megabytes

HEADER = ["Choice", "Solve, s", "Times plain", "Peak MB", "Also"]
ROUTES = {"scale": 12, "path_size": 1, "max_detour": 0.5, "max_paths": 10}
REPEATS = 3


def transit() -> dict:
    """It takes half as long again as the car at equilibrium, and ten minutes more."""
    od = pigou.solve(network(CHICAGO), "paths", progress=False).od
    cost = od[["origin", "destination"]].assign(cost=1.5 * od["cost"] + 10)
    return {"form": "logit", "scale": 6, "other_cost": cost}


def measure(routes: bool, modes: bool) -> tuple[float, float, str]:
    keys = {"classes.car.route_choice": ROUTES} if routes else {}
    keys |= {"classes.car.elasticity": transit()} if modes else {}
    problem, times = network(CHICAGO, **keys), []
    for _ in range(1 + REPEATS):  # the first loads the kernels
        result, began = None, time.perf_counter()
        result = pigou.solve(problem, "paths", progress=False)
        times.append(time.perf_counter() - began)
    summary, paths = result.summary, len(result.flows.paths.share) / len(problem.demand)
    also = [f"{summary['iterations']} iterations", f"{paths:.1f} paths a pair"]
    also += [summary["status"]] * (summary["status"] != "converged")
    megabytes = peak_megabytes(resource.getrusage(resource.RUSAGE_SELF))
    return sorted(times[1:])[REPEATS // 2], megabytes, ", ".join(also)


def rows() -> Iterator[list[str]]:
    cases = {"none": (0, 0), "mode": (0, 1), "route": (1, 0), "route and mode": (1, 1)}
    for label, case in cases.items():
        seconds, megabytes, also = alone(measure, *case)
        if label == "none":
            plain = seconds
        yield [label, f"{seconds:.2f}", f"{seconds / plain:.1f}", f"{megabytes:,.0f}", also]
