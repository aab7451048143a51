"""How a design's aim changes with its charges, once drivers have answered."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, lgmres

from pigou.data.arrays import Floats, Ints, ratio
from pigou.data.network.demand import Demand
from pigou.data.network.emissions import SmoothRate
from pigou.data.network.flows import USED_SHARE, Flows
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.rewritten import mean_along
from pigou.results.network.measures import Measures

# Path flows are not unique, which leaves the linearised equilibrium singular without this.
RIDGE = 1e-9


def covers(problem: NetworkProblem) -> bool:
    """Whether a market's drivers all weigh tolls alike, as the analysis here assumes."""
    return problem.distributions is None


def aim_and_gradient(
    problem: NetworkProblem, amounts: Floats, flows: Flows
) -> tuple[float, Floats]:
    """Welfare or revenue at the equilibrium under these charges, and its slope with each."""
    charges, charged = problem.charges, problem.charging(amounts)
    assert charges is not None
    measures, levy = Measures(charged, flows), charges.slopes(amounts)
    if charges.objective == "revenue":
        aim, by_flow, by_trip = measures.revenue.sum(), charged.fixed_toll, 0 * flows.trips
        direct = levy @ flows.class_flow.ravel()
    else:
        aim, by_flow, by_trip = _welfare(measures, charges.emission_prices)
        direct = np.zeros(len(charges))
    by_cost = _through_equilibrium(charged, flows, by_flow, by_trip)
    by_toll = problem.time_per_money[:, None, None] * by_cost
    return float(aim), direct + levy @ by_toll.ravel()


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
    delay = (by_time @ problem.times.jacobian(measures.vehicles)).reshape(problem.shape)

    value = problem.money_per_time[demand.vehicle_class]
    by_trip = value * _benefit_slopes(demand, trips)
    welfare = value @ demand.benefit(trips) - np.sum(measures.vehicles * cost)
    if problem.has_logit_routes:
        # At the logit shares, a path's cost and its choice cost add up to the logsum.
        paths, logit = measures.paths, problem.chooses_by_logit
        mean = paths.means(paths.totals(problem, measures.cost))
        by_trip -= value * logit * (mean + ratio(measures.choice_cost, trips, 0))
        cost -= money * problem.logit_classes[:, None, None] * measures.cost
        welfare -= value @ measures.choice_cost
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

    Used paths stay equally cheap or at their logit shares, and elastic trips just worth their cost.
    """
    demand, pce = problem.demand, problem.pce[:, None, None]
    moves, market, detours, bends = _moves(problem, flows)
    if not moves.shape[0]:
        return np.zeros(problem.shape)

    elastic = market[detours:]
    falls = sparse.csr_array((0, 0))
    if len(elastic):
        weight = sparse.diags_array(problem.market_pce[elastic])
        falls = (
            weight @ sparse.csr_array(-demand.worth_jacobian(flows.trips).T)[elastic][:, elastic]
        )
    diagonal = abs(moves) @ np.abs(pce**2 * problem.times.slope(flows.class_flow)).ravel()
    diagonal[detours:] += falls.diagonal()
    diagonal += bends.diagonal()
    ridge = RIDGE * diagonal + 1e-6 * RIDGE * (diagonal.mean() or 1)
    loads, rises = moves.T, problem.times.jacobian(flows.class_flow).T

    def apply(step: Floats) -> Floats:
        cars = problem.pce @ (loads @ step).reshape(len(pce), -1)
        answer = moves @ (rises @ cars) + ridge * step + bends @ step
        if len(elastic):
            answer[detours:] += falls @ step[detours:]
        return answer

    wanted = moves @ np.broadcast_to(by_flow, problem.shape).ravel()
    wanted[detours:] += by_trip[elastic]
    square = (len(wanted),) * 2
    adjoint, _ = (cg if demand.is_integrable and not problem.times.interact else lgmres)(
        LinearOperator(square, apply, dtype=float),
        wanted,
        rtol=1e-7 if len(demand) < 500 else 1e-4,
        maxiter=2000,
        M=LinearOperator(square, lambda miss: miss / (diagonal + ridge), dtype=float),
    )
    return -pce * (loads @ adjoint).reshape(problem.shape)


def _moves(
    problem: NetworkProblem, flows: Flows
) -> tuple[sparse.csr_array, Ints, int, sparse.csr_array]:
    """How flows can change, and in which market: so many detours, and then more trips.

    Last comes the curvature of the logit classes' entropy, along these moves.
    """
    paths, demand = flows.paths, problem.demand
    assert paths is not None
    owner = paths.market
    used = (paths.share > USED_SHARE) & (flows.trips > USED_SHARE * demand.potential)[owner]
    choosing = demand.elastic | (np.bincount(owner[used], minlength=len(demand)) > 1)
    kept = np.flatnonzero(used & choosing[owner])
    if problem.has_logit_routes:
        kept = kept[np.lexsort((-paths.share[kept], owner[kept]))]
    market, logit = owner[kept], problem.chooses_by_logit[owner[kept]]
    incidence = paths.select(kept, market, len(demand)).incidence(problem)
    is_main = np.diff(market, prepend=-1) > 0
    others, growing = np.flatnonzero(~is_main), np.flatnonzero(is_main & demand.elastic[market])
    main = np.flatnonzero(is_main)[np.cumsum(is_main) - 1]
    # Many markets choose between the same two stretches of road, and one detour stands for all.
    mark = incidence @ np.random.default_rng(0).integers(2**44, size=incidence.shape[1]).astype(
        float
    )
    mark = np.where(logit[others], -1.0 - others, np.abs(mark[others] - mark[main[others]]))
    others = others[np.unique(mark, return_index=True)[1]]
    each = sparse.eye_array(len(kept), format="csr")
    by_path = sparse.vstack([each[others] - each[main[others]], each[growing]], "csr")
    bends = sparse.csr_array((by_path.shape[0],) * 2)
    if logit.any():
        scale = np.array(
            [routes.scale if (routes := each.route_choice) else np.inf for each in problem.classes]
        )
        weight = (problem.market_pce / scale[demand.vehicle_class])[market] / flows.trips[market]
        # The main path alone takes more trips, which changes the shares as much as a detour.
        own = by_path @ sparse.diags_array(weight / paths.share[kept]) @ by_path.T
        bends = own - sparse.diags_array(np.append(np.zeros(len(others)), weight[growing]))
    return by_path @ incidence, market[np.append(others, growing)], len(others), bends
