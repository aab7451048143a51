"""Runs pigou and its peers on the same cores, inputs and gap."""

import json
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import pigou
from benchmarks.networks import CHICAGO, FACTORS, file, network
from benchmarks.process import timed
from pigou.solvers.run import available_cores

ROWS = (
    ("Barcelona", 1e-10),
    ("Winnipeg", 1e-10),
    (CHICAGO, 1e-6),
    (CHICAGO, 1e-10),
    ("Austin", 1e-6),
)
# A quick run is repeated, and the one with the median solve time is reported.
REPEATS, QUICK_SECONDS = 5, 15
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


def with_pigou(name: str, gap: float, _):
    command = [
        sys.executable,
        "-m",
        "pigou",
        "solve",
        file(name, "net"),
        file(name, "trips"),
        "--json",
    ]
    command += [f"--set={key}={value}" for key, value in FACTORS.get(name, {}).items()]
    done = timed([*command, "--solver=paths", f"--gap={gap}"])
    summary = json.loads(done.output)
    return summary["solve_seconds"], done, summary


def with_tap_b(name: str, gap: float, executable: str):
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
            "CONVERGENCE GAP": gap,
            "MAX ITERATIONS": 1000,
            "NUMBER OF THREADS": available_cores(),
        }
        Path(folder, "settings").write_text(
            "".join(f"<{key}> {each}\n" for key, each in settings.items())
        )
        done = timed([Path(executable).resolve(), "settings"], cwd=folder)
        flows = re.findall(r"^\(\d+,\d+\) (\S+)", Path(folder, "flows").read_text(), re.MULTILINE)
    seconds = float(re.findall(r"time ([\d.]+)", done.output)[-1])
    return seconds, done, certified(network(name), np.array(flows, dtype=float))


def with_aequilibrae(name: str, gap: float, python: str):
    problem = network(name)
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
    flows = pigou.Flows(link_flow.reshape(problem.shape), problem.demand.potential)
    pigou.register_solver("given")(lambda *_: flows)
    return pigou.solve(problem, "given").summary


def rows(tap_b: str | None, aequilibrae: str | None) -> Iterator[list[str]]:
    with_pigou("SiouxFalls", 1e-6, None)  # compiles, if that is still to do
    for name, gap in ROWS:
        programs = [("pigou", with_pigou, sys.executable), ("TAP-B", with_tap_b, tap_b)]
        # Frank-Wolfe would take hours over the other rows.
        if (name, gap) == (CHICAGO, 1e-6):
            programs.append(("AequilibraE", with_aequilibrae, aequilibrae))
        ours = None
        for label, run, program in (each for each in programs if each[2]):
            runs = [run(name, gap, program)]
            while len(runs) < REPEATS and runs[0][1].seconds < QUICK_SECONDS:
                runs.append(run(name, gap, program))
            seconds, done, summary = found = sorted(runs, key=lambda each: each[0])[len(runs) // 2]
            ours = ours or found
            yield [
                *(f"{name}, {gap:.0e}", label, f"{seconds:.2f}", f"{done.seconds:.1f}"),
                f"{done.megabytes:,.0f}",
                ""
                if found is ours
                else f"{ours[0] / seconds:.2f}; {ours[1].seconds / done.seconds:.2f}",
                "" if found is ours else f"{summary['objective'] / ours[2]['objective'] - 1:.0e}",
                f"{summary['gap']:.0e}",
            ]
