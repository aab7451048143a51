"""Lays the block `order` of the model by stretch."""

from typing import Any

import numpy as np

from pigou.data.corridor.problem import SIDES
from pigou.data.corridor.profile import Profile
from pigou.models.components import BuiltIn
from pigou.models.corridor.stretches import Key, build_order
from pigou.solvers.backends.values import assign


def lay_order(model: Any, profiles: list[Profile]) -> tuple[Any, list[float]]:
    """A new block with the stretches of these profiles and their values, and the trip costs."""
    problem = profiles[0].problem
    laid: dict[Key, dict[str, Any]] = {}
    for profile in profiles:
        route = problem.roads[profile.road], SIDES[profile.side]
        laid |= {(*route, number): stretch for number, stretch in enumerate(_stretches(profile))}
    users = {key: problem.groups[each["group"]] for key, each in laid.items()}
    order = build_order(
        BuiltIn(model), problem, users, {key: each["segment"] for key, each in laid.items()}
    )

    least = np.full(len(problem.groups), np.inf)
    np.minimum.at(least, *([each[name] for each in laid.values()] for name in ("group", "cost")))
    for key, each in laid.items():
        assign(order.excess_cost[key], each["cost"] - least[each["group"]])
        for name in ("commuters", "saturation", "hours", "lead", "toll"):
            assign(order.component(name)[key], each[name])
    return order, least.tolist()


def _stretches(profile: Profile) -> list[dict[str, Any]]:
    """From the edge inward. A group with none gets an empty one where it would pay least."""
    problem, ends = profile.problem, profile.ends
    everyone = np.arange(len(problem.groups))
    costs = profile.cost(everyone[:, None], ends, profile.lead)
    absent = np.setdiff1d(everyone, profile.group)
    group, commuters = np.append(profile.group, absent), np.append(profile.commuters, 0 * absent)
    end = np.append(1 + np.arange(len(profile.group)), costs[absent].argmin(axis=1))
    ratio = problem.penalty[profile.side, group] / problem.weight[profile.road, group]
    columns = {
        "group": group,
        "segment": profile.curve.segment(profile.position[end]),
        "cost": costs[group, end],
        "commuters": commuters,
        "saturation": ends.flow[end] / profile.curve.capacity,
        "hours": np.where(commuters != 0, profile.lead[end - 1] - profile.lead[end], 0.0),
        "lead": profile.lead[end],
        "toll": ends.toll[end],
    }
    order = np.lexsort((ratio, commuters == 0, end))
    rows = zip(*(each[order].tolist() for each in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]
