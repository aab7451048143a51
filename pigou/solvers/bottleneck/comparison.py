"""What the steps would come to under each of the other objectives."""

from typing import Any

from pigou.data.bottleneck.problem import OBJECTIVES, BottleneckProblem
from pigou.data.bottleneck.slots import Slots
from pigou.solvers.bottleneck.references import References
from pigou.solvers.run import Run

# With more steps or groups than these, the other objectives' steps are not sought.
MOST_STEPS, MOST_GROUPS = 8, 12
# A share of the queue cost without a toll. Designs that differ by less count as alike.
ALIKE = 2e-3
WORDS = {"revenue": "raise", "welfare": "gain", "queue": "remove"}


def may_differ(problem: BottleneckProblem) -> bool:
    """The objectives agree on steps that keep to one hump of a curve that all value alike."""
    if problem.convention == "paper":
        return False
    one_hump = len(problem.groups) == 1 or not problem.pools_steps
    return problem.pricing.on_the_clock or not (one_hump and problem.values_queues_alike)


def compare(known: References, own: Slots, edited: bool, run: Run) -> list[dict[str, Any]]:
    """A row for each objective, or none if they are not compared. Notes say where they differ."""
    problem, pricing = own.problem, own.problem.pricing
    figures = known.figures(own)
    if max(figures.values()) - min(figures.values()) > ALIKE * known.stake:
        run.note(
            f"the objectives differ here: these steps raise {figures['revenue']:,.6g}, gain "
            f"{figures['welfare_gain']:,.6g} in welfare and remove "
            f"{figures['queue_cost_removed']:,.6g} of queue cost"
        )
    if edited or not (pricing.compare and may_differ(problem)):
        return []
    count = own.timetable.step_count if pricing.step_cost else problem.steps_in_all
    if count > MOST_STEPS or len(problem.groups) > MOST_GROUPS:
        run.note("other steps may do better for another 'pricing.objective'; solve for it to see")
        return []

    from pigou.solvers.bottleneck.search.objectives import QUICK, best_designs, firmed, under

    def net(slots: Slots, objective: str) -> float:
        gain = known.figures(slots)[OBJECTIVES[objective]]
        return gain - pricing.step_cost * slots.timetable.step_count

    rows, inner = [], run.inner("other objectives", run.gap)
    for objective, name in OBJECTIVES.items():
        slots, other = own, known.with_pricing(objective=objective)
        if objective != pricing.objective and inner.seconds_left:
            design = firmed(other, best_designs(other, inner, QUICK)[0], inner)
            slots = under(other, design, inner)
            if (
                ahead := net(slots, objective) - net(own, objective)
            ) < 0 and objective != "revenue":
                slots = own
            elif ahead > ALIKE * known.stake and inner.seconds_left:
                run.note(
                    f"with pricing.objective = '{objective}', other steps {WORDS[objective]} "
                    f"{known.figures(slots)[name]:,.6g} where these {WORDS[objective]} "
                    f"{figures[name]:,.6g}; see the table 'objectives'"
                )
        rows.append(
            {"objective": objective, **known.figures(slots), "steps": slots.timetable.step_count}
        )
    if not inner.seconds_left:
        run.note("there was no time left to compare the objectives")
    return rows if inner.seconds_left else []
