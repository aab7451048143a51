"""The model of steps without what was laid in it, for proofs that its edits cannot be met."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from pigou.data.arrays import Ints
from pigou.data.bottleneck.peak import lone_peak
from pigou.data.bottleneck.steps import regions
from pigou.solvers.backends.checks import TOLERANCE
from pigou.solvers.bottleneck.references import References
from pigou.solvers.bottleneck.windows.laying import SUMS, Layer
from pigou.solvers.edits import blocks, standing


def relaxed(layer: Layer, region: Ints, as_it_stands: bool) -> AbstractContextManager[Any]:
    """Where a step has only one stretch to lie in, the model's limits on it are no choice."""
    work, own = layer.work, layer.work.baseline.components
    dropped = [*standing.own_rows(work), *blocks.rows_of(own["order"])]
    sums = [own[name] for name in SUMS]
    if as_it_stands:
        return standing.relaxed(work.model, dropped, sums if layer.has_order else (), list)
    parts = regions(work.known.optimal)
    alone = {step for step, at in enumerate(region, start=1) if len(parts[at]) == 1}
    limits = (own[name] for name in ("within_stretch", "inscribed", "past") if name in own)
    kept = {id(row) for each in limits for key, row in each.items() if key[0] in alone}

    def facts() -> Iterator[Any]:
        yield from _on_costs(own, work.known, layer.reorders)
        yield from _on_steps(own, work.known, region)

    return standing.relaxed(
        work.model, [row for row in dropped if id(row) not in kept], sums, facts
    )


def _on_costs(own: dict[str, Any], known: References, reorders: bool) -> Iterator[Any]:
    """No toll brings schedule cost below the optimum, or a group's cost below what it is alone."""
    optimal, problem = known.optimal, known.optimal.problem
    schedule_cost, revenue, _ = (float(each.sum()) for each in optimal.totals)
    yield 0, own["revenue"], (1 + TOLERANCE) * revenue if problem.inscribed else None
    yield own["schedule_cost"] >= (1 - TOLERANCE) * schedule_cost
    yield own["queue_cost"] >= -TOLERANCE * known.stake
    for group, usual in zip(problem.groups, optimal.cost.tolist(), strict=True):
        cost = own["trip_cost"][group.name]
        alone = float(group.schedule_cost(lone_peak(group, problem.capacity)[0]))
        yield cost >= (1 - TOLERANCE) * alone if reorders else standing.near(cost, usual, usual)


def _on_steps(own: dict[str, Any], known: References, region: Ints) -> Iterator[Any]:
    start, end, toll = own["start"], own["end"], own["toll"]
    optimal, parts = known.optimal, regions(known.optimal)
    for step, at in enumerate(region.tolist(), start=1):
        yield start[step] <= end[step]
        if step > 1 and at == region[step - 2]:
            yield toll[step] <= toll[step - 1]
        if optimal.problem.inscribed:
            yield start[step] >= optimal.start[parts[at][0]]
            yield end[step] <= optimal.end[parts[at][-1]]
            yield toll[step] <= optimal.spare(parts[at], optimal.summit[parts[at]]).max()
