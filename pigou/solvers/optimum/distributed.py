"""The first best where the value of time is distributed.

A link's toll is the delay that a vehicle causes times the sum of the values of time of those on
the link. Who is on it depends on the tolls, so they are found by iteration.
"""

from dataclasses import replace

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.frontier import Frontier
from pigou.results.network.measures import Measures
from pigou.routing.value_of_time import VALUE_SUM, evaluate
from pigou.solvers.optimum.equilibria import equilibrium, work
from pigou.solvers.run import Run

EFFORT, FEWEST_ROUNDS, MOST_ROUNDS = 300_000, 4, 60
# The tolls have settled when they are within this share of the marginal ones.
SETTLED = 1e-5


def mean_values(problem: NetworkProblem) -> Floats:
    """By market, the mean money that a unit of time is worth."""
    value = problem.money_per_time[problem.demand.vehicle_class]
    if problem.distributions is None:
        return value
    markets = np.arange(len(value))
    return np.nan_to_num(value) + evaluate(problem.distributions, VALUE_SUM, markets, 1.0)


def marginal_tolls(problem: NetworkProblem, flows: Flows) -> Floats:
    """The delay that a vehicle of each class causes to all others, in money."""
    if problem.distributions is None:
        return problem.system_optimum.marginal_toll(flows.class_flow)
    paths = flows.paths
    assert paths is not None
    single = np.nan_to_num(problem.money_per_time)[problem.demand.vehicle_class[paths.market]]
    valued = paths._replace(share=Frontier(problem, paths).value + single * paths.share)
    value = valued.class_flow(problem, flows.trips).sum(axis=0)
    return (value.ravel() @ problem.times.jacobian(flows.class_flow)).reshape(problem.shape)


def distributed_optimum(
    problem: NetworkProblem, run: Run, gap: float, untolled: Flows
) -> tuple[NetworkProblem, Flows]:
    """The problem under the best tolls found, and its equilibrium."""
    best, most = (problem, untolled), Measures(problem, untolled).welfare({})
    averaged = _at_mean_values(problem).system_optimum
    flows = equilibrium(averaged, run, 1e-4, untolled)[0]
    tolls, step, before = averaged.marginal_toll(flows.class_flow), 0.5, np.inf
    for _ in range(int(np.clip(EFFORT / work(problem), FEWEST_ROUNDS, MOST_ROUNDS))):
        tolled = replace(problem, fixed_toll=np.maximum(tolls, 0))
        flows = equilibrium(tolled, run, gap, flows)[0]
        if (welfare := Measures(tolled, flows).welfare({})) > most:
            best, most = (tolled, flows), welfare
        wanted = marginal_tolls(tolled, flows)
        off = float(np.sum(flows.class_flow * np.abs(wanted - tolls)))
        if off <= SETTLED * np.sum(flows.class_flow * wanted) or not run.seconds_left:
            break
        step, before = step * (0.5 if off > before else 1.1), off
        tolls = tolls + min(step, 1) * (wanted - tolls)
    return best


def _at_mean_values(problem: NetworkProblem) -> NetworkProblem:
    demand, value, classes = problem.demand, mean_values(problem), []
    for number, each in enumerate(problem.classes):
        trips = demand.potential * (demand.vehicle_class == number)
        mean = float(np.average(value, weights=trips if trips.any() else None))
        classes.append(replace(each, time_per_money=1 / mean, distributed=False))
    return replace(problem, classes=tuple(classes), distributions=None)
