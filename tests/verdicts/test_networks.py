"""Network equilibria, judged by `network_oracle`."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from pigou.data.network.flows import PathSet
from tests.verdicts import seeds
from tests.verdicts.network_oracle import KINDS, Network, Row


class Case:
    """A random network as pigou has it, and the way between the two."""

    def __init__(self, seed, kinds=KINDS):
        self.oracle = oracle = Network(seed, kinds)
        self.random, self.problem = oracle.random, pigou.load(oracle.scenario())
        self.links, self.classes = len(oracle.tail), len(oracle.pce)
        self.rows, self.own_cost, self.pull, self.model = [], 0.0, 0.0, None
        demand, ids = self.problem.demand, self.problem.network.node_ids
        theirs = zip(demand.vehicle_class, ids[demand.origin], ids[demand.destination], strict=True)
        self.market = np.array([oracle.markets.index(each) for each in theirs])

    def build(self, formulation="path"):
        oracle = self.oracle
        form = self.random.choice(["variable", "excess"])
        self.model = model = pigou.build(self.problem, formulation=formulation, demand_form=form)
        if oracle.kind == "rewritten":
            for link, time in enumerate(
                oracle.time(np.array(list(model.link_flow.values()), dtype=object))
            ):
                model.link_time[link] = time
        model.own = pyo.Var(bounds=(0, None))
        model.rows = pyo.Constraint(range(len(self.rows)))
        for number, row in enumerate(self.rows):
            body = self._written(row.linear, 1) + self._written(row.square, 2)
            body += row.own * model.own if row.own else 0
            ends = [float(end) if np.isfinite(end) else None for end in (row.lower, row.upper)]
            model.rows[number] = body == ends[0] if ends[0] == ends[1] else (ends[0], body, ends[1])
        if self.own_cost:
            model.potential.expr += self.own_cost * model.own
        if np.any(self.pull):
            model.potential.expr += self._written(self.pull, 1)
        return model

    def _written(self, factors, power):
        oracle, model, terms = self.oracle, self.model, []
        by_class = factors[: oracle.flows].reshape(self.classes, -1)
        for link in np.flatnonzero(by_class.any(axis=0)).tolist():
            first = float(by_class[0, link])
            if power == 1 and np.array_equal(by_class[:, link], first * oracle.pce):
                terms.append(first * (model.link_flow[link] - float(oracle.preload[link])))
            else:
                terms += [
                    float(by_class[k, link]) * model.class_flow[self._key(k, link)] ** power
                    for k in range(self.classes)
                    if by_class[k, link]
                ]
        for market in np.flatnonzero(factors[oracle.flows :]):
            vehicles, *pair = oracle.markets[market]
            terms.append(
                float(factors[oracle.flows + market])
                * model.trips[self._key(vehicles, *pair)] ** power
            )
        return sum(terms)

    def _key(self, vehicles, *parts):
        return (*parts, f"c{vehicles}") if self.classes > 1 else parts

    def some_row(self, curved=True):
        """On a link, a class's flow, a sum of either sign, trips or squares; without bounds."""
        oracle, random = self.oracle, self.random
        linear, square = np.zeros((2, len(oracle.loads)))
        by_class = linear[: oracle.flows].reshape(self.classes, -1)
        used = np.flatnonzero(oracle.loads[: oracle.flows].any(axis=1))
        form, chosen = random.integers(6), random.choice(used, 3)
        if form == 0:
            linear[chosen[0]] = 1
        elif form == 1:
            linear[chosen] = random.uniform(-1, 2, 3)
        elif form == 2 and curved:
            square[chosen] = random.uniform(0.5, 2, 3)
        elif form == 3 and oracle.kind == "elastic":
            linear[oracle.flows + random.integers(len(oracle.markets))] = 1
        else:
            by_class[:, chosen[0] % self.links] = oracle.pce
        unit = 10 ** random.uniform(-3, 3) if random.random() < 0.3 else 1
        return Row(unit * linear, unit * square)

    def add_feasible_edits(self, only_caps=False):
        """Each holds at one routing that is drawn first."""
        random, x = self.random, self.oracle.some_routing()
        for _ in range(random.integers(1, 5)):
            row = self.some_row()
            if only_caps:
                row.linear = np.abs(row.linear)
            value, sense = row.value(x, 0), random.choice(["cap", "cap", "floor", "equal"])
            spare = abs(value) * random.choice([1e-3, 0.05])
            if sense == "cap" or row.square.any() or only_caps:
                row.upper = value + spare
                if random.random() < 0.25 and not row.square.any():
                    row.own, self.own_cost = -np.abs(row.linear).max(), random.uniform(0.5, 8)
            else:
                row.lower, row.upper = (
                    (value - spare, np.inf) if sense == "floor" else (value, value)
                )
            self.rows.append(row)
        if random.random() < 0.3:
            self.pull = np.abs(self.some_row(curved=False).linear)
            self.pull *= random.uniform(0.5, 5) / self.pull.max()

    def add_impossible_edits(self):
        """Some caps, whose weighted sum is below the least that any routing gives."""
        oracle, random = self.oracle, self.random
        while True:
            rows = [self.some_row(curved=False) for _ in range(random.integers(1, 5))]
            weights = [1 / np.abs(row.linear).max() for row in rows]
            x = oracle.some_routing()
            least = oracle.least(
                sum(weight * row.linear for weight, row in zip(weights, rows, strict=True))
            )
            if np.isfinite(least):
                break
        over = (
            sum(weight * row.value(x, 0) for weight, row in zip(weights, rows, strict=True)) - least
        )
        over += oracle.total * 10 ** random.uniform(-5, -0.5)
        for weight, row, share in zip(
            weights, rows, random.dirichlet(np.ones(len(rows))), strict=True
        ):
            row.upper = row.value(x, 0) - share * over / weight
        self.add_feasible_edits()
        self.rows = rows + [row for row in self.rows if not (row.square.any() or row.own)]

    def point(self, flows):
        trips = np.zeros(len(self.market))
        trips[self.market] = flows.trips
        return np.append(flows.class_flow, trips)

    def fault(self, result, tolerance=1e-5):
        flows, path_flow = result.flows, None
        if self.oracle.kind == "distributed":
            # Its link flows do not say who pays, so check the paths that pigou reports.
            paths, path_flow = result._measures.paths, np.zeros(len(self.oracle.paths))
            for path, market in enumerate(paths.market):
                place = self.oracle.paths.index((self.market[market], paths.route(path)))
                path_flow[place] += paths.share[path] * flows.trips[market]
        own = (self.model.own.value or 0.0) if self.model else 0.0
        return self.oracle.fault(
            self.point(flows), self.rows, own, self.own_cost, self.pull, path_flow, tolerance
        )


@pytest.mark.parametrize("seed", seeds(30))
def test_feasible_edits_are_solved(seed):
    case = Case(seed)
    case.add_feasible_edits()
    for solver in ("paths", "ipopt"):
        result = pigou.solve(case.build(), solver)
        if solver == "ipopt" and result.summary["status"] == "not_converged":
            continue  # it may stall, and auto then turns to the engine
        assert result.summary["status"] == "converged", result.summary
        assert case.fault(result) is None


@pytest.mark.parametrize("seed", seeds(30))
def test_impossible_edits_are_proven_so_and_named(seed):
    case = Case(seed + 10**6)
    case.add_impossible_edits()
    summary = pigou.solve(case.build(), ("auto", "paths")[seed % 2]).summary
    assert summary["status"] == "infeasible", summary
    named = [case.rows[int(name.removeprefix("rows[")[:-1])] for name in summary["conflicts"]]
    assert not case.oracle.can_meet(named)
    for row in named:
        assert case.oracle.can_meet([each for each in named if each is not row])


@pytest.mark.parametrize("seed", seeds(40))
def test_a_stopped_solver_claims_no_more_than_it_has(seed):
    case = Case(seed + 2 * 10**6)
    random = case.random
    solver = random.choice(
        ["ipopt", "ipopt", "highs", "paths", "paths", "fukushima", "frank-wolfe", "msa"]
    )
    formulation = "path"
    if solver in ("ipopt", "highs") and case.problem.is_additive:
        formulation = random.choice(["path", "link", "explicit"])
    if solver in ("ipopt", "highs", "paths") and random.random() < 0.7:
        # In the link formulation a floor may be met by driving in circles.
        case.add_feasible_edits(only_caps=formulation == "link")
    stop = [
        {"max_iterations": int(random.integers(1, 30 if solver in ("frank-wolfe", "msa") else 5))},
        {"time_limit": 10 ** random.uniform(-3, -1)},
    ][random.integers(2)]
    if solver == "ipopt" and random.random() < 0.6:
        stop = {"options": {"max_iter": int(random.integers(25))}}
    try:
        result = pigou.solve(case.build(formulation), solver, gap=1e-8, **stop)
    except pigou.SolverError as error:
        assert solver not in ("ipopt", "paths"), error  # noqa: PT017
        return
    assert result.summary["status"] != "infeasible"
    assert result.summary["status"] == "not_converged" or case.fault(result) is None


def corrupted(case, flows):
    """A right answer with one fault, of a size that the oracle can see."""
    oracle, random, problem = case.oracle, case.random, case.problem
    class_flow, trips, paths = flows.class_flow.copy(), flows.trips.copy(), flows.paths
    size, way = 10 ** random.uniform(-2, 0), random.integers(9)
    if way == 0:
        class_flow.flat[random.integers(class_flow.size)] += (
            size * oracle.total * random.choice([-1, 1])
        )
    elif way == 1:
        trips[random.integers(len(trips))] *= 1 - size
        class_flow = paths.class_flow(problem, trips)
    elif way == 2:
        other = oracle.some_routing()
        class_flow += size * (other[: oracle.flows].reshape(class_flow.shape) - class_flow)
        trips += size * (other[oracle.flows :][case.market] - trips)
        paths = None
    elif way == 3:  # round the ring
        class_flow[0, 0, : oracle.tail.max() + 1] += size * oracle.total
    elif way == 4:
        class_flow = class_flow[::-1] if len(class_flow) > 1 else np.roll(class_flow, 1)
    elif way == 5:
        class_flow.flat[random.integers(class_flow.size)] = random.choice([np.nan, np.inf])
    elif way == 6:  # each origin's trips go to another's destination
        scenario = oracle.scenario()
        table = scenario["classes"][0]["demand"]
        swapped = min(row["demand"] for row in table[:2])
        for row, other in zip(table[:2], table[1::-1], strict=True):
            table.append({**row, "destination": other["destination"], "demand": swapped})
            row["demand"] -= swapped
        merged = {}
        for row in table:
            merged.setdefault((row["origin"], row["destination"]), {**row, "demand": 0})[
                "demand"
            ] += row["demand"]
        table[:] = merged.values()
        class_flow, paths = pigou.solve(pigou.load(scenario), "paths").flows.class_flow, None
    elif way == 7:  # the cheapest paths, whatever the flows
        paths = PathSet.from_routes(
            [[paths.route(first)] for first in paths.first_path[:-1]], np.ones(len(trips))
        )
    else:  # shares of either sign
        share = paths.share + size * random.normal(size=len(paths.share))
        paths = paths._replace(share=share / np.bincount(paths.market, share)[paths.market])
        class_flow = paths.class_flow(problem, trips)
    paths = paths if random.random() < 0.5 else None
    return pigou.Flows(class_flow, trips, paths, random.random(len(trips)) * random.integers(2))


@pytest.mark.parametrize("seed", seeds(40))
def test_a_corrupted_answer_is_caught_and_a_right_one_passes(seed):
    case = Case(seed + 3 * 10**6, [kind for kind in KINDS if kind != "rewritten"])
    right = pigou.solve(case.problem, "paths", gap=1e-13).flows
    for flows in (replace(right, paths=None), corrupted(case, right)):
        pigou.register_solver("given")(lambda problem, run, flows=flows: flows)
        result = pigou.solve(case.problem, "given")
        if flows.class_flow is right.class_flow:
            assert result.summary["status"] == "converged", result.summary
        assert result.summary["status"] == "not_converged" or case.fault(result) is None
