"""A problem in a few figures, for `pigou check`."""

from typing import Any

import numpy as np

from pigou.data.corridor.problem import CorridorProblem
from pigou.data.network.problem import NetworkProblem
from pigou.data.problem import Problem
from pigou.readers.unused import unused_columns, unused_files


def overview(problem: Problem) -> dict[str, Any]:
    if isinstance(problem, NetworkProblem):
        figures = _network(problem)
    else:
        figures = {"groups": len(problem.groups), "total_demand": float(problem.demand.sum())}
        if isinstance(problem, CorridorProblem):
            figures["roads"] = len(problem.roads)
        else:
            figures["capacity"] = problem.capacity
    if problem.scenario is not None:
        figures["unused_columns"] = unused_columns(problem.scenario)
        figures["unused_files"] = list(map(str, unused_files(problem.scenario)))
    return {"kind": problem.kind, "scheme": problem.scheme, **figures, "notes": list(problem.notes)}


def _network(problem: NetworkProblem) -> dict[str, Any]:
    network, demand = problem.network.roads, problem.demand
    forms, counts = np.unique(network.delays.form, return_counts=True)
    return {
        "nodes": len(network.node_ids),
        "links": len(network.link_ids),
        "delay": dict(zip(forms.tolist(), counts.tolist(), strict=True)),
        "links_with_fixed_tolls": int(problem.fixed_toll[..., network.real].any(axis=(0, 1)).sum()),
        "zones": len(demand.zones),
        "classes": ", ".join(each.name for each in problem.classes),
        "periods": ", ".join(problem.period_names),
        "od_pairs": len(demand),
        "elastic_od_pairs": int(demand.elastic.sum()),
        "total_demand": float(demand.potential.sum()),
        "intrazonal_demand": float(demand.potential[demand.origin == demand.destination].sum()),
        "time_unit": network.time_unit,
        "length_unit": network.length_unit,
    }
