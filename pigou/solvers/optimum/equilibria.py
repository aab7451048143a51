"""Equilibria that are steps of a longer search."""

from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.solvers.paths.gradient_projection import gradient_projection
from pigou.solvers.run import Run

# A solve costs as much as this many markets before it has done anything.
OVERHEAD = 300
BRISK_ITERATIONS, LAST_DIGITS = 30, 1e-10


def equilibrium(
    problem: NetworkProblem, run: Run, gap: float, start: Flows | None = None
) -> tuple[Flows, float]:
    """The flows, and the gap that they reached."""
    inner = run.inner("equilibrium", gap, start=start)
    return gradient_projection(problem, inner), inner.history[-1][1]


def brisk_equilibrium(
    problem: NetworkProblem, run: Run, gap: float, start: Flows
) -> tuple[Flows, float]:
    """As `equilibrium`, but a crawl over the last digits is cut short."""
    inner = run.inner("equilibrium", gap, start=start, max_iterations=BRISK_ITERATIONS)
    flows, reached = gradient_projection(problem, inner), inner.history[-1][1]
    enough = max(gap, LAST_DIGITS)
    return (flows, reached) if reached <= enough else equilibrium(problem, run, enough, flows)


def work(problem: NetworkProblem) -> float:
    """Roughly what a solve costs. Searches are budgeted in this, as a clock is not repeatable."""
    return OVERHEAD + len(problem.demand) + (len(problem.origin_starts) - 1) * problem.shape[2] / 10
