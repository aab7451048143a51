"""The best step toll: for revenue under the optimal toll's curve, or for welfare or the queue.

Which step stands on which, and where under the curve, is *laid* by the solver, and so is the block
`order` with the equilibrium under the steps.
"""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from pigou.data.bottleneck.problem import WELFARE_WEIGHT, BottleneckProblem
from pigou.data.bottleneck.slots import Slots
from pigou.data.bottleneck.steps import Step, valleys
from pigou.models.bottleneck.preferences import (
    ENDS,
    add_demand,
    add_preferences,
    add_stretches,
    knots_of,
    utility,
)
from pigou.models.components import BuiltIn, Model
from pigou.models.names import offer_all_but

NAMES = "steps start end toll hours_past past inscribed nested stacked revenue net_revenue net_gain"

GROUND = 0


def build(untolled: Slots, optimal: Slots, steps: list[Step], region: list[int]) -> Any:
    problem, model = optimal.problem, Model("step tolls")
    add_preferences(model, problem)
    add_demand(model, problem)
    add_steps(model, problem, region)
    add_references(model, untolled, optimal)
    lay_steps(model, model, optimal, steps)
    add_costs(model)
    OBJECTIVES["revenue" if problem.inscribed else problem.pricing.objective](model)
    offer_all_but(model, NAMES)
    return model


def most_revenue(model: Any) -> None:
    @model.Objective(sense=pyo.maximize)
    def net_revenue(m: Any) -> Any:
        """Revenue - the cost of the steps."""
        return m.revenue - m.step_cost * len(m.steps)


def most_welfare(model: Any) -> None:
    @model.Objective(sense=pyo.maximize)
    def net_gain(m: Any) -> Any:
        """The gain in welfare - the cost of the steps."""
        return m.welfare_gain - m.step_cost * len(m.steps)


def least_queue(model: Any) -> None:
    model.welfare_weight = pyo.Param(initialize=WELFARE_WEIGHT, doc="It only breaks ties.")

    @model.Objective(sense=pyo.maximize)
    def net_gain(m: Any) -> Any:
        """The queue cost removed - the cost of the steps, and a little of the gain in welfare."""
        return m.queue_cost_removed - m.step_cost * len(m.steps) + m.welfare_weight * m.welfare_gain


OBJECTIVES = {"revenue": most_revenue, "welfare": most_welfare, "queue": least_queue}


def time_of(m: Any, step: int, end: str) -> Any:
    return m.start[step] if end == "start" else m.end[step]


def add_steps(model: Any, problem: BottleneckProblem, region: list[int]) -> None:
    pricing = problem.pricing
    model.steps = pyo.RangeSet(1, len(region), doc="Numbered from each group's highest.")
    model.start = pyo.Var(model.steps, doc="When a step's window opens.")
    model.end = pyo.Var(model.steps, doc="When it closes.")
    model.toll = pyo.Var(
        model.steps, bounds=(0, pricing.max_toll), doc="The toll within the window."
    )
    model.step_cost = pyo.Param(initialize=pricing.step_cost, mutable=True, doc="Of each step.")
    model.region = pyo.Param(
        model.steps,
        initialize=dict(enumerate(region, start=1)),
        doc="The number of the group whose step it is; 0 for all if they pool their steps.",
    )


def add_references(model: Any, untolled: Slots, optimal: Slots) -> None:
    model.trip_cost_no_toll = pyo.Param(model.groups, mutable=True, doc="Without a toll.")
    model.trip_cost_optimal = pyo.Param(model.groups, mutable=True, doc="Under the optimal toll.")
    model.queue_cost_no_toll = pyo.Param(mutable=True, doc="Over all commuters.")
    set_references(model, untolled, optimal)


def set_references(model: Any, untolled: Slots, optimal: Slots) -> None:
    m = BuiltIn(model)
    for costs, slots in ((m.trip_cost_no_toll, untolled), (m.trip_cost_optimal, optimal)):
        costs.store_values(dict(zip(m.groups, slots.cost.tolist(), strict=True)))
    m.queue_cost_no_toll.set_value(float(untolled.totals[2].sum()))


def add_costs(model: Any) -> None:
    model.trip_cost = pyo.Var(model.groups, doc="Under the steps, tolls included; set by `order`.")
    model.order = pyo.Block(doc="The equilibrium under the steps, once the model needs it.")
    model.revenue = pyo.Expression(
        expr=full_revenue(model), doc="Capacity x the sum of toll x the hours that it is paid."
    )
    model.schedule_cost = pyo.Expression(expr=0, doc="Over all commuters; set by `order`.")

    @model.Expression()
    def queue_cost(m: Any) -> Any:
        """The sum of demand x trip cost - revenue - schedule cost."""
        return sum(m.demand[g] * m.trip_cost[g] for g in m.groups) - m.revenue - m.schedule_cost

    @model.Expression()
    def queue_cost_removed(m: Any) -> Any:
        """Against no toll."""
        return m.queue_cost_no_toll - m.queue_cost

    @model.Expression()
    def welfare_gain(m: Any) -> Any:
        """Revenue + the sum of demand x the fall in trip cost."""
        saved = (m.demand[g] * (m.trip_cost_no_toll[g] - m.trip_cost[g]) for g in m.groups)
        return m.revenue + sum(saved)


def full_revenue(m: Any) -> Any:
    """If the bottleneck stays full: the sum of window x the rise above the step below."""
    return m.capacity * sum(
        (m.toll[step] - (m.toll[m.below[step]] if m.below[step] != GROUND else 0))
        * (m.end[step] - m.start[step])
        for step in m.steps
    )


def lay_steps(m: Any, laid: Any, optimal: Slots, steps: list[Step]) -> None:
    """Add to `laid` all that depends on where the steps are. `m` has the rest of the model."""
    add_stacking(m, laid, steps)
    if optimal.problem.inscribed:
        add_places(m, laid, optimal, steps)
        add_optimal_toll(m, laid)
    if optimal.problem.pricing.on_the_clock:
        add_clock(m, laid, steps, coins=bool(optimal.problem.pricing.coin))


def add_stacking(m: Any, laid: Any, steps: list[Step]) -> None:
    below = {number: each.below + 1 for number, each in enumerate(steps, start=1)}
    laid.below = pyo.Param(m.steps, initialize=below, doc="The step below, or 0 for none.")
    standing: dict[int, list[tuple[int, str]]] = defaultdict(list)
    for step in sorted(below, key=lambda number: steps[number - 1]):
        standing[below[step]] += [(step, "start"), (step, "end")]

    def stretch(step: int, end: str) -> int:
        return steps[step - 1].first if end == "start" else steps[step - 1].last

    pairs = [
        (*earlier, *later)
        for base, ends in standing.items()
        for earlier, later in pairwise(
            ends if base == GROUND else [(base, "start"), *ends, (base, "end")]
        )
        if stretch(*earlier) == stretch(*later)
    ]
    laid.neighbours = pyo.Set(
        dimen=4, initialize=pairs, doc="An end of a step, and the next in the same stretch."
    )

    @laid.Constraint(laid.neighbours)
    def nested(b: Any, step: int, end: str, next_step: int, next_end: str) -> Any:
        """Steps lie side by side, within the step below them."""
        return time_of(m, step, end) <= time_of(m, next_step, next_end)

    @laid.Constraint(m.steps)
    def stacked(b: Any, step: int) -> Any:
        """A step's toll >= that of the step below it."""
        if b.below[step] == GROUND:
            return pyo.Constraint.Skip
        return m.toll[step] >= m.toll[b.below[step]]

    @laid.Constraint(m.steps)
    def ranked(b: Any, step: int) -> Any:
        """A step's toll >= that of the group's next, where that is not the step below."""
        if (
            step == len(m.steps)
            or m.region[step + 1] != m.region[step]
            or b.below[step] == step + 1
        ):
            return pyo.Constraint.Skip
        return m.toll[step] >= m.toll[step + 1]


def add_places(m: Any, laid: Any, optimal: Slots, steps: list[Step]) -> None:
    """Each end of a step stays in one stretch, within which the optimal toll is concave."""
    add_stretches(m, laid, optimal)
    times = zip(optimal.start.tolist(), optimal.end.tolist(), strict=True)
    laid.slot = pyo.Param(
        laid.stretches,
        m.ends,
        initialize=_by_end(times, first=0),
        mutable=True,
        doc="The time at an end of a stretch.",
    )
    laid.place = pyo.Param(
        m.steps,
        m.ends,
        initialize=_by_end([(each.first, each.last) for each in steps], first=1),
        doc="The stretch in which an end of a step lies.",
    )
    laid.valley = pyo.Param(
        laid.stretches,
        initialize=dict(enumerate(valleys(optimal).tolist())),
        mutable=True,
        doc="The optimal toll between a stretch and the next.",
    )

    @laid.Constraint(m.steps, m.ends)
    def within_stretch(b: Any, step: int, end: str) -> Any:
        """An end of a step lies between the ends of its stretch."""
        stretch = b.place[step, end]
        return b.slot[stretch, "start"], time_of(m, step, end), b.slot[stretch, "end"]

    @laid.Constraint(m.steps)
    def under_valleys(b: Any, step: int) -> Any:
        """A step's toll <= the optimal toll between any two stretches that it spans."""
        spanned = [b.valley[at] for at in range(b.place[step, "start"], b.place[step, "end"])]
        return m.toll[step] <= min(spanned, key=pyo.value) if spanned else pyo.Constraint.Skip


def _by_end(pairs: Any, first: int) -> dict[tuple[int, str], Any]:
    return {
        (number, end): value
        for number, pair in enumerate(pairs, first)
        for end, value in zip(ENDS, pair, strict=True)
    }


def add_optimal_toll(m: Any, laid: Any) -> None:
    """A jump in utility makes a kink, which a variable for the hours past it takes out."""
    jumps = [
        (step, end, *knot)
        for step, end in laid.place
        for place in m.places
        for knot in knots_of(m, laid.user[laid.place[step, end]], place)
        if m.jump[knot].value
    ]
    laid.jumps = pyo.Set(
        dimen=5, initialize=jumps, doc="Each end of a step, with its group's jumps."
    )
    laid.hours_past = pyo.Var(
        laid.jumps, within=pyo.NonNegativeReals, doc="By which an end of a step is past a jump."
    )

    @laid.Constraint(laid.jumps)
    def past(b: Any, step: int, end: str, *knot: Any) -> Any:
        """Hours past a jump in utility >= the time - the jump's."""
        return b.hours_past[step, end, *knot] >= time_of(m, step, end) - m.knot_time[knot]

    @laid.Constraint(m.steps, m.ends)
    def inscribed(b: Any, step: int, end: str) -> Any:
        """At either end of its window, a step's toll <= the optimal trip cost - schedule cost."""
        group, time = b.user[b.place[step, end]], time_of(m, step, end)
        home, work = (
            utility(m, group, place, time, lambda knot: b.hours_past[step, end, *knot])
            for place in m.places
        )
        return m.toll[step] <= m.trip_cost_optimal[group] - (work - home)


def add_clock(m: Any, laid: Any, steps: list[Step], coins: bool) -> None:
    """Clock times and whole coins are the search's to choose."""

    @laid.Constraint(m.steps, ("start", "end", "toll")[: 2 + coins])
    def posted(b: Any, step: int, part: str) -> Any:
        """A step's times, and with coins its toll, are those that were laid."""
        return getattr(m, part)[step] == getattr(steps[step - 1], part)
