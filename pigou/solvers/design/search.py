"""A search for second-best charges over warm-started solves by the path engine."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from pigou.data.arrays import Floats, ratio
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.measures import Measures
from pigou.routing.choice import RouteChoice
from pigou.solvers.design.back_end import SEARCH_SHARE, out_of_time
from pigou.solvers.design.references import References, equilibrium
from pigou.solvers.design.sensitivity import aim_and_gradient
from pigou.solvers.run import OutOfTimeError, Run

# Without a `max_toll`, a charge may be this many times the dearest trip's marginal cost.
REACH = 3
MOST_STEPS = 200
# Beyond this many charges a search without gradients gets nowhere.
FEW_CHARGES = 8


def search_gap(problem: NetworkProblem) -> float:
    """Over many markets the errors of single paths average out, so less precision will do."""
    return 1e-10 if len(problem.demand) <= 5000 else 1e-8


class SearchSpace:
    """Where to search: the bounds, a typical size for the charges, and the starting points."""

    def __init__(self, references: References) -> None:
        problem, optimum = references.problem, references.optimum
        assert problem.charges is not None
        self.charges = charges = problem.charges
        money = problem.money_per_time[problem.demand.vehicle_class]
        social = money * RouteChoice(problem.system_optimum, optimum.class_flow).least_costs()
        self.trip_cost = float(np.average(social, weights=problem.demand.potential)) or 1.0
        self.total_cost = self.trip_cost * float(problem.demand.potential.sum())
        self.lower = charges.lower
        self.reach = REACH * float(social.max())
        self.upper = np.where(np.isinf(charges.upper), self.lower + self.reach, charges.upper)

        marginal = problem.system_optimum.marginal_toll(optimum.class_flow).ravel()
        vehicles = optimum.class_flow.ravel() + 1e-9
        self.marginal = ratio(charges.levy @ (vehicles * marginal), charges.levy**2 @ vehicles, 0)

    def starts(self) -> Floats:
        """Low charges, the marginal tolls, then points spread up to the cost of a mean trip."""
        room = np.minimum(self.upper - self.lower, self.trip_cost)
        sample = qmc.Halton(len(room), seed=0).random(self.charges.starts) ** 2
        points = np.vstack([self.lower + 1e-3 * room, self.marginal, self.lower + sample * room])
        return np.clip(points[: self.charges.starts], self.lower, self.upper)


def search_charges(references: References, run: Run) -> tuple[Floats, str | None]:
    """The best charges found, and why the search fell short, if it did."""
    problem, space = references.problem, SearchSpace(references)
    stop = run.seconds + SEARCH_SHARE * run.seconds_left
    flows, best, most = references.untolled, space.lower, -np.inf
    # The aim is measured from the untolled equilibrium, in thousandths of what travel costs.
    zero, unit = true_aim(problem, 0 * best, flows), 1e-3 * space.total_cost
    size, aimed = space.trip_cost / 10, search_gap(problem)

    def loss(scaled: Floats) -> tuple[float, Floats]:
        nonlocal flows, best, most
        if run.seconds > stop or run.limit_reached:
            raise OutOfTimeError
        amounts = np.clip(scaled * size, space.lower, space.upper)
        flows, gap = equilibrium(problem.charging(amounts), run, aimed, flows)
        run.record(gap)
        # Bands make true emissions jump, so climb on smooth ones but keep the truly best.
        if gap <= 100 * aimed and (true := true_aim(problem, amounts, flows)) > most:
            best, most = amounts, true
        aim, gradient = aim_and_gradient(problem, amounts, flows)
        return (zero - aim) / unit, -gradient * size / unit

    bounds = np.column_stack([space.lower, space.upper]) / size
    precise = aimed < 1e-9
    ftol, gtol = (1e-8, 1e-5) if precise else (1e-3, 1e-2)
    options = {"maxiter": MOST_STEPS, "ftol": ftol, "gtol": gtol, "maxls": 10}
    try:
        loss(space.lower / size)
        ends = [
            minimize(
                loss, start / size, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
            for start in space.starts()
        ]
        top = min(ends, key=lambda end: end.fun)
        slope = top.x - np.clip(top.x - top.jac, *bounds.T)
        if precise and len(bounds) <= FEW_CHARGES and abs(slope).max() > 100 * gtol:
            _follow_ridge(lambda scaled: loss(scaled)[0], best / size, bounds)
    except OutOfTimeError:
        return best, run.limit_reached or out_of_time(run)
    settled = top.nit < MOST_STEPS
    return best, None if settled else f"the search was still climbing after {MOST_STEPS} steps"


def _follow_ridge(loss: Callable[[Floats], float], start: Floats, bounds: Floats) -> None:
    """The aim has a kink where a path falls out of use, and steps by gradient stall on it."""
    simplex = np.vstack([start, start + 0.01 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-7, "maxfev": MOST_STEPS}
    minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options)


def true_aim(problem: NetworkProblem, amounts: Floats, flows: Flows) -> float:
    assert problem.charges is not None
    measures = Measures(problem.charging(amounts), flows)
    if problem.charges.objective == "revenue":
        return float(measures.revenue.sum())
    return measures.welfare(problem.charges.emission_prices)
