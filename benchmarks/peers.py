"""Runs pigou and its peers on the same cores, inputs and gap."""

import json
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pigou
from benchmarks.networks import CHICAGO, FACTORS, file, network
from benchmarks.process import timed
from pigou.solvers.run import available_cores


class Case(NamedTuple):
    name: str
    gap: float
    demand_factor: float = 1
    peer_seconds: float = 1e6  # a peer that is stopped shows in its certified gap

    def __str__(self) -> str:
        more = f" with {self.demand_factor} times its demand" * (self.demand_factor != 1)
        return f"{self.name}{more}, {self.gap:.0e}"

    @property
    def settings(self) -> dict:
        return FACTORS.get(self.name, {}) | {"classes.car.demand_factor": self.demand_factor}


CASES = (
    Case("Barcelona", 1e-10),
    Case("Winnipeg", 1e-10),
    Case(CHICAGO, 1e-6),
    Case(CHICAGO, 1e-10),
    Case("Austin", 1e-6),
    Case("Barcelona", 1e-10, demand_factor=4, peer_seconds=80),
    Case("Winnipeg", 1e-10, demand_factor=5, peer_seconds=80),
)
# A quick run is repeated, and the one with the median solve time is reported.
REPEATS, QUICK_SECONDS = 5, 15
UNREACHABLE = 1e-15  # pigou seeks paths only for flows that meet the gap
HEADER = [
    "Case",
    "Program",
    "Solve, s",
    "Process, s",
    "Peak MB",
    "pigou / it: solve; process",
    "Objective against ours",
    "Certified gap",
]


def with_pigou(case: Case, python: str):
    command = [python, "-m", "pigou", "solve", file(case.name, "net"), file(case.name, "trips")]
    command += [f"--set={key}={value}" for key, value in case.settings.items()]
    done = timed([*command, "--json", "--solver=paths", f"--gap={case.gap}"])
    summary = json.loads(done.output)
    return summary["solve_seconds"], done, summary


def with_tap_b(case: Case, executable: str):
    name = case.name
    with tempfile.TemporaryDirectory() as folder:
        tags = "".join(
            f"<{key.removeprefix('network.').replace('_', ' ').upper()}> {value}\n"
            for key, value in FACTORS.get(name, {}).items()
        )
        for part in ("net", "trips"):
            Path(folder, part).write_text(tags + file(name, part).read_text())
        settings = {
            "NETWORK FILE": "net",
            "TRIPS FILE": "trips",
            "FILE PATH": "./",
            "FLOWS FILE": "flows",
        }
        settings |= {
            "CONVERGENCE GAP": case.gap,
            "DEMAND MULTIPLIER": case.demand_factor,
            "MAX ITERATIONS": 100_000,
            "MAX RUN TIME": case.peer_seconds,
            "NUMBER OF THREADS": available_cores(),
        }
        Path(folder, "settings").write_text(
            "".join(f"<{key}> {each}\n" for key, each in settings.items())
        )
        done = timed([Path(executable).resolve(), "settings"], cwd=folder)
        flows = re.findall(r"^\(\d+,\d+\) (\S+)", Path(folder, "flows").read_text(), re.MULTILINE)
    seconds = float(re.findall(r"time ([\d.]+)", done.output)[-1])
    return seconds, done, certified(network(name, **case.settings), np.array(flows, dtype=float))


def with_aequilibrae(case: Case, python: str):
    problem, gap = network(case.name, **case.settings), case.gap
    roads, demand = problem.network, problem.demand
    ids = roads.node_ids.to_numpy()
    links = pd.DataFrame(
        {"link_id": roads.link_ids, "a_node": ids[roads.from_node], "b_node": ids[roads.to_node]}
        | {
            key: roads.delays.parameters[key][0]
            for key in ("capacity", "free_flow_time", "b", "power")
        }
        | {"fixed_cost": problem.fixed_cost[0, 0]}
    )
    # It refuses a time of zero.
    links["free_flow_time"] = links["free_flow_time"].clip(lower=1e-9)
    trips = np.zeros((ids[demand.zones].max(),) * 2)
    trips[ids[demand.origin] - 1, ids[demand.destination] - 1] = demand.potential
    with tempfile.TemporaryDirectory() as folder:
        links.to_csv(Path(folder, "links.csv"), index=False)
        np.save(Path(folder, "trips.npy"), trips)
        script = Path(__file__).with_name("with_aequilibrae.py")
        done = timed(
            [python, script, folder, gap, available_cores(), not roads.through.all()], cwd=folder
        )
        flows = np.load(Path(folder, "flows.npy"))
    return float(done.output.split()[-1]), done, certified(problem, flows)


def certified(problem, link_flow: np.ndarray) -> dict:
    """The gap and the objective. A peer's flows are rounded, so no paths are sought for them."""
    flows = pigou.Flows(link_flow.reshape(problem.shape), problem.demand.potential)
    pigou.register_solver("given")(lambda *_: flows)
    return pigou.solve(problem, "given", gap=UNREACHABLE, progress=False).summary


def rows(tap_b: str | None, aequilibrae: str | None) -> Iterator[list[str]]:
    with_pigou(Case("SiouxFalls", 1e-6), sys.executable)  # compiles, if that is still to do
    for case in CASES:
        programs = [("pigou", with_pigou, sys.executable), ("TAP-B", with_tap_b, tap_b)]
        # Frank-Wolfe would take hours over the other rows.
        if case == Case(CHICAGO, 1e-6):
            programs.append(("AequilibraE", with_aequilibrae, aequilibrae))
        ours = None
        for label, run, program in (each for each in programs if each[2]):
            runs = [run(case, program)]
            while len(runs) < REPEATS and runs[0][1].seconds < QUICK_SECONDS:
                runs.append(run(case, program))
            seconds, done, summary = found = sorted(runs, key=lambda each: each[0])[len(runs) // 2]
            ours = ours or found
            yield [
                *(str(case), label, f"{seconds:.2f}", f"{done.seconds:.2f}"),
                f"{done.megabytes:,.0f}",
                ""
                if found is ours
                else f"{ours[0] / seconds:.2f}; {ours[1].seconds / done.seconds:.2f}",
                "" if found is ours else f"{summary['objective'] / ours[2]['objective'] - 1:.0e}",
                f"{summary['gap']:.0e}",
            ]
