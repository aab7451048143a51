"""How a design's aim changes with its charges, once drivers have answered."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, lgmres

from pigou.data.arrays import Floats, ratio
from pigou.data.network.demand import Demand
from pigou.data.network.emissions import SmoothRate
from pigou.data.network.flows import USED_SHARE, Flows
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.rewritten import mean_along
from pigou.results.network.measures import Measures

# Path flows are not unique, which leaves the linearised equilibrium singular without this.
RIDGE = 1e-9


def aim_and_gradient(
    problem: NetworkProblem, amounts: Floats, flows: Flows
) -> tuple[float, Floats]:
    """Welfare or revenue at the equilibrium under these charges, and its slope with each."""
    charges, charged = problem.charges, problem.charging(amounts)
    assert charges is not None
    measures = Measures(charged, flows)
    if charges.objective == "revenue":
        aim, by_flow, by_trip = measures.revenue.sum(), charged.fixed_toll, 0 * flows.trips
        direct = charges.levy @ flows.class_flow.ravel()
    else:
        aim, by_flow, by_trip = _welfare(measures, charges.emission_prices)
        direct = np.zeros(len(charges))
    by_cost = _through_equilibrium(charged, flows, by_flow, by_trip)
    by_toll = problem.time_per_money[:, None, None] * by_cost
    return float(aim), direct + charges.levy @ by_toll.ravel()


def _welfare(measures: Measures, prices: dict[str, float]) -> tuple[float, Floats, Floats]:
    """Welfare with smooth emission rates, and its slopes with class flows and with trips."""
    problem, network, demand = measures.problem, measures.problem.network, measures.problem.demand

    def harm(time: Floats) -> Floats:
        speed = ratio(network.kilometres, time * network.hours_per_unit, 0)
        cost = np.zeros(problem.shape)
        for number, vehicles in enumerate(problem.classes):
            for name, price in prices.items():
                if name in vehicles.emissions:
                    rate = SmoothRate.of(vehicles.emissions[name])(speed)
                    cost[number] += price * network.kilometres * rate * (speed > 0)
        return cost

    money, time, trips = problem.money_per_time[:, None, None], measures.time, measures.flows.trips
    cost = money * (time + network.distance_factor * network.length) + harm(time)
    per_time = money + ratio(harm(time * (1 + 1e-6)) - harm(time * (1 - 1e-6)), 2e-6 * time, 0)
    by_time = np.sum(measures.vehicles * per_time, axis=0).ravel()
    delay = (by_time @ problem.time_jacobian(measures.vehicles)).reshape(problem.shape)

    value = problem.money_per_time[demand.vehicle_class]
    by_trip = value * _benefit_slopes(demand, trips)
    welfare = value @ demand.benefit(trips) - np.sum(measures.vehicles * cost)
    return float(welfare), -cost - delay, by_trip


def _benefit_slopes(demand: Demand, trips: Floats) -> Floats:
    """Where periods affect each other unevenly, the benefit's slope is not quite the worth."""
    if demand.is_integrable:
        return demand.worth(trips)

    def twist(share: float) -> Floats:
        rises = demand.worth_jacobian(share * trips)
        return share * (trips @ rises - rises @ trips)

    return demand.worth(trips) + (mean_along(twist) if demand.rewritten else twist(1) / 2)


def _through_equilibrium(
    problem: NetworkProblem, flows: Flows, by_flow: Floats, by_trip: Floats
) -> Floats:
    """The aim's slope with each class's cost on each link, by one adjoint solve.

    Used paths stay equally cheap, and elastic trips stay just worth their cost.
    """
    paths, demand = flows.paths, problem.demand
    assert paths is not None
    made = flows.trips > USED_SHARE * demand.potential
    used = np.flatnonzero((paths.share > USED_SHARE) & made[paths.market])
    market = paths.market[used]
    is_main = np.diff(market, prepend=-1) > 0
    main = used[is_main][np.cumsum(is_main) - 1]
    growing = is_main & demand.elastic[market]
    incidence = paths.incidence(problem)
    moves = sparse.vstack(
        [incidence[used[~is_main]] - incidence[main[~is_main]], incidence[used[growing]]], "csr"
    )
    if not moves.shape[0]:
        return np.zeros(problem.shape)

    elastic, detours = market[growing], int(np.sum(~is_main))
    weight = problem.pce[demand.vehicle_class[np.append(market[~is_main], elastic)]]
    falls = sparse.csr_array(-demand.worth_jacobian(flows.trips).T)[elastic][:, elastic]
    pce = problem.pce[:, None, None]
    rises = problem.time_jacobian(flows.class_flow)
    diagonal = abs(moves) @ np.abs(pce**2 * problem.time_slope(flows.class_flow)).ravel()
    diagonal[detours:] += weight[detours:] * falls.diagonal()
    ridge = RIDGE * diagonal + 1e-6 * RIDGE * (diagonal.mean() or 1)

    def apply(step: Floats) -> Floats:
        cars = np.sum(pce * (step @ moves).reshape(problem.shape), axis=0)
        answer = moves @ (cars.ravel() @ rises) + ridge * step
        answer[detours:] += weight[detours:] * (falls @ step[detours:])
        return answer

    wanted = moves @ np.broadcast_to(by_flow, problem.shape).ravel()
    wanted[detours:] += by_trip[elastic]
    adjoint, _ = (cg if demand.is_integrable and not problem.times_interact else lgmres)(
        LinearOperator((len(wanted),) * 2, apply, dtype=float),
        wanted,
        rtol=1e-7 if len(wanted) < 5000 else 1e-4,
        maxiter=2000,
        M=sparse.diags_array(1 / (diagonal + ridge)),
    )
    return -pce * (adjoint @ moves).reshape(problem.shape)
