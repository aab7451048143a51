"""Where to search for charges: their range, their typical size, and points to start from."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from pigou.data.arrays import Floats, ratio
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.routing.choice import RouteChoice
from pigou.solvers.design.back_end import call_back_end
from pigou.solvers.design.first_best_workspace import FirstBestWorkspace
from pigou.solvers.design.references import References
from pigou.solvers.network.link_workspace import origin_links
from pigou.solvers.optimum.distributed import marginal_tolls, mean_values
from pigou.solvers.optimum.equilibria import equilibrium
from pigou.solvers.registry import find_solver
from pigou.solvers.run import SOLVED, Run

# Without a `max_toll`, a charge may be this many times the dearest trip's marginal cost.
REACH = 3
# The relaxations give only starting points.
ROUGH_GAP = 1e-4
# Up to this many origins x links, the fewest booths are found at once.
MOST_FOR_BOOTHS = 100


def search_gap(problem: NetworkProblem) -> float:
    """Over many markets the errors of single paths average out, so less precision will do."""
    if len(problem.demand) > 5000:
        return 1e-7
    # The gap is quadratic in the error of a boundary between values of time.
    return 1e-10 if problem.distributions is None else 1e-13


class SearchSpace:
    def __init__(self, references: References) -> None:
        problem, optimum = references.problem, references.optimum
        assert problem.charges is not None
        self.references, self.problem, self.charges = references, problem, problem.charges
        cost = RouteChoice(references.optimum_problem, optimum.class_flow).least_costs()
        social, trips = mean_values(problem) * cost, problem.demand.potential
        self.trip_cost = float(np.average(social, weights=trips if trips.any() else None)) or 1.0
        self.total_cost = self.trip_cost * float(trips.sum()) or 1.0
        self.gap = search_gap(problem)
        # What the errors of an equilibrium may add to the aim.
        self.noise = max(self.gap, 1e-8) * self.total_cost
        highest = 1 / problem.distributions.support[0] if problem.distributions else 0.0
        self.reach = REACH * float(np.maximum(social, highest * cost).max())
        self.lower, upper = self.charges.lower, self.charges.upper
        self.upper = np.where(
            np.isinf(upper), self.lower + self.reach / self.charges.kilometres, upper
        )
        # The amount of each charge at which a passage pays what a trip costs.
        self.sizes = np.broadcast_to(self.trip_cost / self.charges.kilometres, len(upper))

    @cached_property
    def marginal(self) -> Floats:
        """The charges that come nearest to the first best's tolls."""
        optimum = self.references.optimum
        return self._nearest(marginal_tolls(self.references.optimum_problem, optimum), optimum)

    def own_marginal(self, run: Run) -> Floats:
        """The marginal tolls at the equilibrium in which only the charged links have them."""
        problem, untolled = self.problem.undesigned, self.references.untolled
        flows = untolled
        if problem.distributions is None:
            charged = self.charges.levy.sum(axis=0).reshape(problem.shape) > 0
            everyone = np.broadcast_to(charged.any(axis=0), problem.shape)
            flows = equilibrium(replace(problem, pays_marginal=everyone), run, ROUGH_GAP, flows)[0]
        return self._nearest(marginal_tolls(problem, flows), flows)

    def sparse_first_best(self, run: Run) -> Floats | None:
        """First-best charges at few sites, if HiGHS finds any. Those that raise least are few."""
        problem = self.problem
        if problem.distributions or problem.has_logit_routes or self.charges.limits:
            return None
        charges = replace(self.charges, lower=0 * self.lower, max_links=None, optimality_gap=None)
        # A run of its own, whose notes are not the design's.
        own = Run("first best", run.gap, run.seconds_left / 4, threads=run.threads)
        scheme = "min_booths" if origin_links(problem) <= MOST_FOR_BOOTHS else "min_revenue"
        references = References(replace(problem, scheme=scheme, charges=charges), own)
        work = FirstBestWorkspace(references, own)
        if work.any_split or call_back_end(work.model, find_solver("highs"), own) != SOLVED:
            return None
        amounts = work.amounts()
        return np.where(amounts > 0, np.clip(amounts, self.lower, self.upper), 0.0)

    def spread(self, count: int) -> Floats:
        """Seeded points, densest at low charges, up to about the cost of a mean trip."""
        room = np.minimum(self.upper - self.lower, self.sizes)
        return self.lower + room * qmc.Halton(len(room), seed=0).random(count) ** 2

    def _nearest(self, tolls: Floats, flows: Flows) -> Floats:
        levy, vehicles = self.charges.levy, flows.class_flow.ravel() + 1e-9
        amounts = ratio(levy @ (vehicles * tolls.ravel()), levy**2 @ vehicles, 0)
        # Below its onset a rate moves nobody, so no climb could start there.
        return np.clip(np.maximum(amounts, 2 * self.charges.onset), self.lower, self.upper)
