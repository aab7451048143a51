"""Which classes differ only in what a toll is worth to them."""

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.network.problem import NetworkProblem

# With fewer markets, pooling saves less than it takes to compile.
MANY_MARKETS = 20_000
# A search for every weight takes about as long as so many searches for one.
FEWEST_WEIGHTS = 3


def groups_to_pool(problem: NetworkProblem) -> list[dict[int, float]]:
    """All classes in groups, each with its weight on the tolls of its group's first class.

    Empty if there is nothing to gain.
    """
    demand, count = problem.demand, len(problem.classes)
    special = problem.attribute_toll or problem.rewritten_times or demand.rewritten
    if count == 1 or len(demand) < MANY_MARKETS or special or problem.has_logit_routes:
        return []
    alone = np.bincount(demand.vehicle_class[demand.elastic], minlength=count) > 0
    alone |= problem.pays_marginal.any(axis=(1, 2)) | (problem.fixed_toll < 0).any(axis=(1, 2))
    alone |= [each.distributed for each in problem.classes]
    groups: list[dict[int, float]] = []
    for number in range(count):
        for group in () if alone[number] else groups:
            leader = min(group)
            if not alone[leader] and (share := _toll_share(problem, number, leader)) is not None:
                group[number] = share * problem.time_per_money[number]
                break
        else:
            paid = problem.fixed_toll[number].any()
            groups.append({number: paid * problem.time_per_money[number]})
    pooled = [each for group in groups for each in _worth_pooling(group, problem.time_per_money)]
    return sorted(pooled, key=min) if len(pooled) < count else []


def _toll_share(problem: NetworkProblem, number: int, leader: int) -> float | None:
    """What a class pays of the leader's tolls, if it is a fixed share, and on the same links."""
    if not np.array_equal(problem.banned[number], problem.banned[leader]):
        return None
    own, theirs = problem.fixed_toll[number], problem.fixed_toll[leader]
    share = float(own.max() / theirs.max()) if theirs.any() else 0.0
    return share if np.allclose(own, share * theirs, rtol=1e-14, atol=0) else None


def _worth_pooling(group: dict[int, float], time_per_money: Floats) -> list[dict[int, float]]:
    """The group, or else its parts whose classes are quite alike."""
    weights = set(group.values())
    if len(weights) >= FEWEST_WEIGHTS:
        return [group]
    parts = ([each for each in group if group[each] == weight] for weight in weights)
    return [dict.fromkeys(part, time_per_money[part[0]]) for part in parts]
