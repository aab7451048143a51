"""Makes a checked network problem from a scenario."""

import numpy as np

from pigou.data.errors import Findings, InputError
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.read_classes import read_class
from pigou.data.network.read_demand import read_demand
from pigou.data.network.read_pricing import read_pricing
from pigou.data.network.read_roads import read_network
from pigou.data.network.reading import Reading
from pigou.data.network.routing import least_costs
from pigou.data.scenario import Scenario


def read_problem(scenario: Scenario) -> NetworkProblem:
    reading = Reading(scenario)
    network = read_network(reading)
    if network is None:
        raise InputError(reading.findings.faults)
    classes = tuple(read_class(reading, network, each) for each in reading.settings.classes)
    demand = read_demand(reading, network, classes)
    fixed_toll, pays_marginal = read_pricing(reading, network)
    scheme = reading.settings.pricing.scheme
    for each in classes:
        if scheme == "marginal" and not each.time_per_money:
            reading.fault(
                "pricing.scheme",
                f"marginal tolls need a value of time, but class '{each.name}' has none "
                "and toll_factor is 0",
            )
    problem = NetworkProblem(
        network=network,
        classes=classes,
        periods=tuple(reading.periods),
        demand=demand,
        scheme=scheme,
        fixed_toll=fixed_toll,
        pays_marginal=pays_marginal,
        notes=tuple(reading.findings.notes),
        scenario=scenario,
    )
    if len(demand):
        _check_reach(problem, scenario.source, reading.findings)
    reading.findings.stop_on_faults()
    return problem


def _check_reach(problem: NetworkProblem, source: str, findings: Findings) -> None:
    stranded = np.flatnonzero(np.isinf(least_costs(problem, np.zeros(problem.shape))))
    findings.faults_of_a_kind(
        (
            f"{source}: no path serves {problem.describe_market(int(market))} "
            f"({problem.demand.potential[market]:g} trips)"
            for market in stranded
        ),
        len(stranded),
    )
