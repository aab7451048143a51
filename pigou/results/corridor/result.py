"""The result of a corridor problem."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats
from pigou.data.corridor.problem import SIDES, Arrivals, CorridorProblem
from pigou.data.corridor.profile import Profile
from pigou.results.corridor.certificate import DUST, Certificate, certify
from pigou.results.corridor.layout import lay_out
from pigou.results.optimality import optimality
from pigou.results.outcome import Outcome
from pigou.results.output.writers import TABLES
from pigou.results.result import Record, Result

CURVE_POINTS = 150
# Gains are measured only against an equilibrium that is this near.
REFERENCE_GAP = 1e-6
NOBODY = Arrivals(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Answer:
    """What a solve found, which may be no arrivals at all."""

    problem: CorridorProblem  # with the designed tolls in it
    arrivals: Arrivals | None
    outcome: Outcome = field(default_factory=Outcome)
    shadow: Floats | None = None  # (road, side, group), in money
    objective: float | None = None  # if an edit changed it
    untolled: Arrivals | None = None  # to measure gains against
    bound: float | None = None  # on the objective of a design; NaN if none is known

    @cached_property
    def profiles(self) -> list[Profile]:
        return lay_out(self.problem, self.arrivals or NOBODY)

    @cached_property
    def certificate(self) -> Certificate:
        return certify(self.problem, self.profiles, self.shadow)

    @property
    def gap(self) -> float:
        return self.outcome.gap(self.certificate.gap) if self.arrivals else np.inf


def system_costs(problem: CorridorProblem, profiles: list[Profile]) -> dict[str, float]:
    revenue, emission_cost, _ = np.sum([each.totals for each in profiles], axis=0).tolist()
    travel_cost = float(sum(each.commuters @ each.own_cost for each in profiles)) - revenue
    return {
        "objective": travel_cost + emission_cost * (problem.scheme == "environmental"),
        "travel_cost": travel_cost,
        "emission_cost": emission_cost,
        "system_cost": travel_cost + emission_cost,
        "revenue": revenue,
    }


class CorridorResult(Result):
    """Who arrives when and on which road, with the certificate that it is an equilibrium."""

    kind = "corridor"
    problem: CorridorProblem
    table_names: tuple[str, ...] = TABLES["corridor"]

    def __init__(self, answer: Answer, record: Record) -> None:
        super().__init__(record)
        self.problem = problem = answer.problem
        self._profiles, self._shadow = answer.profiles, answer.shadow
        self._certificate = certificate = answer.certificate
        costs, notes = system_costs(problem, self._profiles), list(record.notes)
        costs["total_travel_time"] = float(sum(each.totals[2] for each in self._profiles))
        costs["welfare"] = -costs["system_cost"]
        if answer.objective is not None:
            costs["objective"] = answer.objective

        base = (
            answer
            if answer.untolled is answer.arrivals
            else Answer(problem.untolled, answer.untolled)
        )
        self._untolled_cost = base.certificate.trip_cost
        before = system_costs(base.problem, base.profiles)
        costs["welfare_gain"] = before["system_cost"] + costs["welfare"]
        if base is not answer and not base.gap <= max(record.target_gap, REFERENCE_GAP):
            self._untolled_cost, costs["welfare_gain"] = np.nan * problem.demand, np.nan
            notes.append("the equilibrium without a toll was not found, so there are no gains")
        if answer.bound is not None:
            untolled = before["system_cost" if problem.scheme == "environmental" else "travel_cost"]
            bound = np.nan if np.isnan(costs["welfare_gain"]) else answer.bound
            noise = record.target_gap * abs(untolled)
            costs |= optimality(costs["objective"], bound, untolled, maximise=False, noise=noise)
            if answer.arrivals and costs["welfare_gain"] < -noise:
                loss = -costs["welfare_gain"]
                notes.append(f"warning: no toll at all does better for welfare, by {loss:,.6g}")
        served = sum(each.commuters.sum() for each in self._profiles)
        self.summary = {
            **self._verdict(**answer.outcome.verdict(answer.gap)),
            **{name: value if answer.arrivals else np.nan for name, value in costs.items()},
            "total_demand": float(served if answer.outcome.residuals else problem.demand.sum()),
            "certificate": {
                "demand_residual": certificate.demand_residual,
                "largest_gain": certificate.largest_gain,
                **answer.outcome.figures,
            },
            "notes": notes,
        }

    @cached_property
    def groups(self) -> pd.DataFrame:
        """Each group's trip cost, tolls included, and its gain against no toll."""
        problem, cost = self.problem, self._certificate.trip_cost
        return pd.DataFrame(
            {
                "group": problem.groups,
                "trip_cost": cost,
                "trip_cost_no_toll": self._untolled_cost,
                "gain": self._untolled_cost - cost,
                "demand": problem.demand,
                "value_of_time": problem.value_of_time,
                "early_penalty": problem.penalty[0],
                "late_penalty": problem.penalty[1],
            }
        )

    @cached_property
    def flows(self) -> pd.DataFrame:
        """Commuters by group, road and side."""
        problem = self.problem
        commuters = np.zeros((len(problem.groups), len(problem.roads), 2))
        for each in self._profiles:
            np.add.at(commuters[:, each.road, each.side], each.group, each.commuters)
        names = ["group", "road", "side"]
        index = pd.MultiIndex.from_product([problem.groups, problem.roads, SIDES], names=names)
        table = pd.DataFrame({"commuters": commuters.ravel()}, index).reset_index()
        if self._shadow is not None:
            table["shadow_price"] = self._shadow.transpose(2, 0, 1).ravel()
        return table

    @cached_property
    def roads(self) -> pd.DataFrame:
        """Commuters, revenue, emission cost and the toll's parameters for each road."""
        problem = self.problem
        figures = np.array([(each.commuters.sum(), *each.totals[:2]) for each in self._profiles])
        table = pd.DataFrame(
            figures[::2] + figures[1::2], columns=["commuters", "revenue", "emission_cost"]
        )
        table.insert(0, "road", problem.roads)
        return table.assign(
            toll_value_of_time=problem.toll_value_of_time, road_charge=problem.road_charge
        )

    @cached_property
    def arrivals(self) -> pd.DataFrame:
        """The order of arrival on each road, in clock time."""
        rows = []
        for each in self._profiles:
            times = self._clock(each, each.lead)
            real = np.flatnonzero(each.commuters > DUST * self.problem.demand[each.group])
            rows += [
                (
                    *(self.problem.roads[each.road], SIDES[each.side]),
                    *(self.problem.groups[each.group[at]], *sorted(times[at : at + 2])),
                    each.commuters[at],
                )
                for at in (real[::-1] if each.side else real)
            ]
        return pd.DataFrame(rows, columns=["road", "side", "group", "start", "end", "commuters"])

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Arrival flow, travel time and toll over clock time."""
        parts = []
        for each in self._profiles:
            stretch, foot, head = each.pieces
            points = max(2, CURVE_POINTS // max(len(stretch), 1))
            position = np.linspace(foot, head, points, axis=1).ravel()
            state, stretch = each.curve.at(position), np.repeat(stretch, points)
            part = pd.DataFrame(
                {
                    "road": self.problem.roads[each.road],
                    "time": self._clock(each, each.lead_at(stretch, state)),
                    "group": np.array(self.problem.groups, dtype=object)[each.group[stretch]],
                    "flow": state.flow,
                    "travel_time": each.curve.free_flow_time + state.delay,
                    "toll": each.toll(state),
                }
            ).drop_duplicates(["time", "group"])
            parts.append(part[::-1] if each.side else part)
        return pd.concat(parts, ignore_index=True)

    def _clock(self, profile: Profile, lead: Floats) -> Floats:
        return self.problem.desired_arrival + (lead if profile.side else -lead)
