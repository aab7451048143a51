"""Edited models of a city on the path engine, each against a plain solve of the same network."""

import resource
import time
from collections.abc import Iterator

import numpy as np

import pigou
from benchmarks.networks import UNITS, network, philadelphia
from benchmarks.process import alone, peak_megabytes

HEADER = ["Network", "Edit", "Build and solve, s", "Times plain", "Peak MB", "Times plain", "Also"]
SPEEDS = {"speed": [5, 30, 60, 130], "rate": [420, 210, 150, 160]}


def load(name: str):
    if name == "Philadelphia":
        return philadelphia(**{"classes.car.value_of_time": 1800})
    curve = [dict(zip(SPEEDS, each, strict=True)) for each in zip(*SPEEDS.values(), strict=True)]
    emitting = {"classes.car.emissions": {"CO2": {"curve": curve}}}
    return network(name, **emitting, **{"network.length_unit": UNITS[name]})


def under_tolls(problem, plain, count: int):
    """The links of most vehicle-time, and every flow when those pay 10% to 50% of their time."""
    links = plain.links.assign(spent=plain.links["flow"] * plain.links["time"])
    chosen = links.nlargest(count, "spent")
    toll = chosen["time"] * np.random.default_rng(0).uniform(0.1, 0.5, count)
    tolls = chosen[["link_id"]].assign(toll=toll / problem.time_per_money[0])
    tolled = pigou.vary(problem, {"pricing": {"scheme": "fixed", "tolls": tolls}})
    flows = pigou.solve(tolled, "paths", start=plain, progress=False).links
    return chosen["link_id"].tolist(), flows.set_index("link_id")["flow"]


def prepare(name: str) -> dict:
    """What each edit needs to know, by the edit's name."""
    problem = load(name)
    plain = pigou.solve(problem, "paths", progress=False)
    chosen, flow = under_tolls(problem, plain, 40)
    edits = {"none": None, "40 caps": (add_caps, flow[chosen].to_dict())}
    if name == "Philadelphia":
        return edits
    edits["a cap on emissions"] = cap_emissions, 0.99 * plain.summary["emissions"]["CO2"]
    edits["every time rewritten"] = rewrite_times, None
    many, flows = under_tolls(problem, plain, 500)
    edits["every road capped"] = add_caps, (1.2 * flows + 100).to_dict() | flows[many].to_dict()
    zones = problem.network.node_ids[problem.demand.zones]
    exits = plain.links[plain.links["from_node"].isin(zones)].groupby("from_node")
    only = exits.filter(lambda links: len(links) == 1).nlargest(1, "flow").iloc[0]
    caps = flow[chosen[:9]].to_dict() | {int(only["link_id"]): 0.8 * only["flow"]}
    edits["an impossible cap"] = add_caps, caps
    return edits


def add_caps(model, caps: dict) -> None:
    import pyomo.environ as pyo

    model.cap = pyo.Constraint(list(caps), rule=lambda m, link: m.link_flow[link] <= caps[link])


def cap_emissions(model, grams: float) -> None:
    import pyomo.environ as pyo

    model.cap = pyo.Constraint(expr=model.emissions["CO2"] <= grams)


def rewrite_times(model, _) -> None:
    for link in model.links:
        saturation = model.link_flow[link] / model.capacity[link]
        model.link_time[link] = model.free_flow_time[link] * (1 + 0.2 * saturation**3.5)


def measure(name: str, edit) -> tuple[float, float, str]:
    def solve(problem, edit):
        if edit is not None:
            problem = pigou.build(problem)
            edit[0](problem, edit[1])
        return pigou.solve(problem, "paths", progress=False)

    # A small city first, so that loading code and kernels is left out on both sides.
    small = pigou.example("city", overrides={"classes.car.emissions": {"CO2": "private_car_co"}})
    solve(small, edit and (edit[0], {add_caps: {35: 2000}, cap_emissions: 1e12}.get(edit[0])))
    problem = load(name)
    began = time.perf_counter()
    result = solve(problem, edit)
    seconds, summary = time.perf_counter() - began, result.summary
    megabytes = peak_megabytes(resource.getrusage(resource.RUSAGE_SELF))
    also = [f"{summary['iterations']} iterations"]
    also += [summary["status"]] * (summary["status"] != "converged")
    also += summary.get("conflicts", [])
    if edit and edit[0] is add_caps and "shadow_price" in result.links:
        also.append(f"{(result.links['shadow_price'] > 1e-6).sum()} bind")
    return seconds, megabytes, ", ".join(also)


def rows(names) -> Iterator[list[str]]:
    for name in names:
        for label, edit in alone(prepare, name).items():
            seconds, megabytes, also = alone(measure, name, edit)
            if edit is None:
                plain = seconds, megabytes
            time_cells = f"{seconds:.2f}", f"{seconds / plain[0]:.1f}"
            yield [
                name,
                label,
                *time_cells,
                f"{megabytes:,.0f}",
                f"{megabytes / plain[1]:.2f}",
                also,
            ]
