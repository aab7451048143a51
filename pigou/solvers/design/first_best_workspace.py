"""Moves tolls and flows in and out of a first-best model."""

import numpy as np

from pigou.data.arrays import Floats, sums
from pigou.data.network.flows import Flows
from pigou.models.components import BuiltIn
from pigou.models.design import first_best
from pigou.models.network.keys import Keys
from pigou.models.network.link_based import Origin, origins
from pigou.routing.optima import Optima
from pigou.solvers.backends.program import bounds
from pigou.solvers.backends.values import values
from pigou.solvers.design.broken_edits import Actual, Outturn
from pigou.solvers.design.optimum_workspace import OptimumWorkspace
from pigou.solvers.design.proofs import BigM, open_booths
from pigou.solvers.design.references import References
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.network.link_workspace import split_into_paths
from pigou.solvers.run import Run

# Without a `max_toll`, a booth may charge this many times the dearest trip's marginal cost.
REACH = 3
# With more origin shares that can move than this, no search over the optima would end.
MOST_MOVABLE = 2000
# A charge below this share of the highest is a solver's rounding.
DUST = 1e-8


class FirstBestWorkspace(OptimumWorkspace):
    OFFERED = (
        *("optimal_cost", "optimal_links", "excess_cost", "origin_trips", "origin_share", "used"),
        *("conservation", "same_flow", "flow_if_used", "cheapest_if_used"),
        *("class_balance", "link_balance"),
    )

    def __init__(self, references: References, run: Run) -> None:
        problem, keys = references.problem, Keys(references.problem)
        self.origins = list(origins(problem, keys))
        super().__init__(first_best.build(problem, keys, self.origins), references, keys)
        self.write(run)

    def write(self, run: Run) -> None:
        optima = Optima(self.problem, self.references.optimum)
        shares, settled = optima.for_charges(run.seconds_left / 2)
        any_split = not settled and optima.movable().sum() <= MOST_MOVABLE
        any_split = bool(any_split or (self.derived and self._edits_bear_on_split(optima)))
        self.make_room()
        self.optima, self.shares, self.any_split = optima, shares, any_split
        # Whether optima that the model does not hold might do better.
        self.has_others = not (settled or any_split)
        self.hold_optimum(optima.class_flow(shares))
        if any_split:
            m, flow = BuiltIn(self.model), self.problem.link_flow(optima.found.class_flow)
            self.hold(m.class_flow, np.full(self.problem.shape, np.nan))
            self.hold(m.link_flow, np.where(optima.rising, flow, np.nan))
        self.own["reach"].value = REACH * float(optima.least.max()) or 1.0
        self.baseline.accept(["reach"])
        self.derive(first_best.add_toll_set, self.keys, optima, shares, any_split)

    def _edits_bear_on_split(self, optima: Optima) -> bool:
        edits, m = self.edits(), BuiltIn(self.model)
        named = self.named(edits, totals=False)
        named.update(each.parent_component() for each in edits.restricted)
        movable = optima.movable()
        level = optima.along(~optima.rising) > 0
        if m.link_flow in named and (movable & level).any():
            return True
        return m.class_flow in named and bool((movable & (level | (len(m.classes) > 1))).any())

    @property
    def needs_solve(self) -> bool:
        return super().needs_solve or (
            not self.any_split and self._edits_bear_on_split(self.optima)
        )

    def follow(self, run: Run) -> None:
        if self.problem is not self.references.problem:
            super().follow(run)
        if self.needs_solve:
            self.write(run)

    def big_m(self) -> BigM:
        """The rows that hold `reach`."""
        assert self.problem.charges is not None
        own, charges = self.own, self.problem.charges
        rows = open_booths(own, charges, np.arange(len(charges)))
        if self.any_split:
            rows += [
                (own["cheapest_if_used"][key], ((used, 0.0), (own["excess_cost"][key], 0.0)))
                for key, used in own["used"].items()
            ]
        return rows

    def complete(self) -> str | None:
        if self.has_others:
            return "the model holds one system optimum of several"
        if self.big_m():
            return f"the model allows tolls up to about {self.own['reach'].value:.3g} ('reach')"
        return None

    def amounts(self) -> Floats:
        charges = list(self.own["charge"].values())
        amounts = values(charges)
        amounts[amounts <= DUST * max(amounts.max(), 1)] = 0
        return np.maximum(np.clip(amounts, *bounds(charges)), 0)

    def flows(self) -> Flows:
        """The optimum that the model holds."""
        split, trips = self.optima.split, self.references.optimum.trips
        shares = values(self.own["origin_share"].values()) if self.any_split else self.shares
        flow, starts = np.maximum(shares, 0) * split.trips, self.problem.origin_starts

        def load_of(origin: Origin) -> Floats:
            own = split.market == starts[np.searchsorted(starts, origin.markets[0], "right") - 1]
            return sums(split.arc[own], flow[own], len(self.problem.network.graph.tail))

        paths = split_into_paths(self.problem, self.origins, load_of, trips)
        return Flows(paths.class_flow(self.problem, trips), trips, paths)

    def outturn(self, edits: Edits, amounts: Floats, flows: Flows) -> Outturn:
        assert self.problem.charges is not None
        trip = float(self.optima.least.mean())
        revenue = amounts @ (self.problem.charges.levy @ flows.class_flow.ravel())
        tolls = [
            Actual(self.own["charge"].values(), amounts, trip),
            Actual([self.own["revenue"]], revenue, trip * flows.trips.sum()),
        ]
        return Outturn(edits, tolls + self.flows_at(flows))
