"""Inputs on which a verdict could be wrong, and models that leave our hands."""

import gc
import pickle
import warnings

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from pigou.solvers import registry
from tests.problems import MARGINAL, benchmark, parallel_links, solved


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_solvers", dict(registry._solvers))


def network(links, trips, vehicles=None, **settings):
    keys = "from_node", "to_node", "free_flow_time", "capacity", "power"
    rows = [dict(zip(keys, each, strict=True), b=0.5) for each in links]
    demand = [dict(zip(("origin", "destination", "demand"), each, strict=True)) for each in trips]
    return pigou.load(
        {
            "network": {"links": rows},
            "classes": [{"demand": demand, **(vehicles or {})}],
            **settings,
        }
    )


def capped_braess(rule=lambda flow: flow <= 1000, formulation="path"):
    model = pigou.build(pigou.example("braess"), formulation=formulation)
    model.cap = pyo.Constraint(expr=rule(model.link_flow[5]))
    return model


def test_a_stopped_solve_that_breaks_an_edit_is_not_converged():
    model = capped_braess()
    pigou.solve(model.clone(), "paths")
    assert pigou.solve(model, "ipopt", options={"max_iter": 0}).summary["status"] == "not_converged"


@pytest.mark.parametrize("said", ["solved", "infeasible"])
@pytest.mark.parametrize("formulation", ["path", "link", "explicit"])
def test_a_back_end_that_does_nothing_earns_no_verdict(said, formulation):
    pigou.register_solver("idle", takes="model")(lambda model, run: said)
    model = capped_braess(formulation=formulation)
    solved(model, gap=1e-8)
    assert pigou.solve(model, "idle").summary["status"] == "not_converged"


def test_trips_to_the_wrong_destinations_are_caught():
    links = [(1, 3, 10, 1e9, 1), (2, 4, 10, 1e9, 1), (1, 4, 5, 50, 1), (2, 3, 5, 50, 1)]
    pigou.register_solver("wrong")(
        lambda problem, run: pigou.Flows(np.array([[[0.0, 0, 100, 100]]]), np.full(2, 100.0))
    )
    summary = pigou.solve(network(links, [(1, 3, 100), (2, 4, 100)]), "wrong").summary
    assert summary["status"] == "not_converged"
    assert "no paths were found" in summary["message"]


def test_right_link_flows_pass_on_a_city():
    problem = benchmark("Winnipeg")
    flows = solved(problem, "paths", 1e-9).flows
    pigou.register_solver("links only")(
        lambda problem, run: pigou.Flows(flows.class_flow, flows.trips)
    )
    solved(problem, "links only", 1e-8)


def test_rounded_link_flows_on_a_jammed_city_get_their_paths_in_few_searches(monkeypatch):
    problem = pigou.vary(benchmark("Anaheim"), {"classes.car.demand_factor": 3})
    flows = solved(problem, "paths", 1e-10).flows
    pigou.register_solver("rounded")(
        lambda problem, run: pigou.Flows(flows.class_flow.round(6), flows.trips)
    )
    gaps, record = [], pigou.Run.record
    monkeypatch.setattr(pigou.Run, "record", lambda run, gap: gaps.append(gap) or record(run, gap))
    solved(problem, "rounded", 1e-8)
    assert 0 < len(gaps) < 50


def test_a_solvers_toll_time_is_not_trusted():
    problem = pigou.example("express-lane")
    flows = solved(problem, "paths").flows
    moved = flows.class_flow + 0.02 * flows.trips[0] * np.array([1, -1])
    choice = pigou.routing.choice.RouteChoice(problem, moved)
    # Just what makes the gap zero.
    toll_time = flows.trips * choice.least_costs() - np.sum(moved * choice.link_cost)
    problem = pigou.vary(
        problem,
        {
            "classes.car.elasticity": None,
            "classes.car.demand_factor": flows.trips[0] / problem.demand.potential[0],
        },
    )
    pigou.register_solver("liar")(
        lambda problem, run: pigou.Flows(moved, flows.trips, None, toll_time)
    )
    assert pigou.solve(problem, "liar").summary["status"] == "not_converged"


@pytest.mark.parametrize("solver", ["frank-wolfe", "msa"])
def test_skims_of_a_solver_without_paths(solver):
    links = [{"delay": "polynomial", "free_flow_time": 10, "a1": 0.1, "toll": 6}, (20, 0.1)]
    problem = parallel_links(links, 100)
    assert pigou.solve(problem, solver).skim("toll").loc["a", "b"] == pytest.approx(4.2, rel=1e-2)
    stopped = pigou.solve(problem, "msa", max_iterations=2).summary
    assert any("skims" in note for note in stopped["notes"])


@pytest.mark.parametrize("solver", ["ipopt", "highs", "paths"])
def test_a_feasible_cap_at_small_demand(solver):
    links = [
        (1, 2, 6.9, 1.2, 4),
        (2, 3, 5.5, 2.4, 1),
        (2, 3, 3.4, 1.5, 4),
        (3, 1, 10.4, 0.8, 4),
        (1, 3, 8.3, 1.7, 2),
    ]
    model = pigou.build(network(links, [(1, 3, 2.3)]))
    model.cap = pyo.Constraint(expr=model.link_flow[1] <= 0.59)
    assert solved(model, solver, 1e-8).links["flow"].tolist() == pytest.approx(
        [0.59, 0, 0.59, 0, 1.71], abs=1e-5
    )


@pytest.mark.parametrize("solver", ["ipopt", "paths"])
def test_a_local_failure_is_not_infeasible_but_a_convex_bound_is(solver):
    assert (
        pigou.solve(capped_braess(lambda flow: (flow - 3000) ** 2 >= 1500**2), solver).summary[
            "status"
        ]
        != "infeasible"
    )
    model = pigou.build(pigou.example("braess"))
    least = solved(pigou.example("braess", overrides=MARGINAL)).summary["total_travel_time"]
    model.quick = pyo.Constraint(expr=model.total_travel_time <= 0.999 * least)
    assert pigou.solve(model, solver).summary["conflicts"] == ["quick"]


@pytest.mark.parametrize(
    ("formulation", "solver"),
    [("path", "ipopt"), ("path", "paths"), ("link", "highs"), ("explicit", "ipopt")],
)
def test_a_conflict_names_constraints_and_bounds(formulation, solver):
    model = pigou.build(parallel_links([(10, 1), (20, 1), (30, 1)], 20), formulation=formulation)
    model.caps = pyo.Constraint([1, 2], rule=lambda m, link: m.link_flow[link] <= 5)
    model.loose = pyo.Constraint(expr=model.link_flow[3] <= 50)
    model.link_flow[3].setub(5)
    summary = pigou.solve(model, solver).summary
    assert (summary["status"], summary["conflicts"]) == (
        "infeasible",
        ["caps[1]", "caps[2]", "link_flow[3]"],
    )


def test_auto_turns_to_the_engine_when_ipopt_falls_short():
    ipopt = registry.find_solver("ipopt")
    registry.add(type(ipopt)("ipopt", "model", lambda model, run: "it stalled", ""))
    summary = solved(capped_braess(), gap=1e-8).summary
    assert summary["solver"] == "paths"
    assert "ipopt fell short: it stalled" in summary["notes"]


def test_auto_counts_links_as_well_as_pairs():
    problem = benchmark("Chicago-Sketch")
    few = pigou.vary(
        problem, {"classes.car.demand": [{"origin": 1, "destination": 99, "demand": 9000}]}
    )
    assert solved(few).summary["solver"] == "paths"


def optimum_of(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue()


def linear_city(**settings):
    city = pigou.generate_city(3, 6, zones=8)
    links = city.network.columns
    links = links.assign(delay="polynomial", a1=links["free_flow_time"] / links["capacity"])
    return pigou.vary(
        city,
        {
            "network.links": links[
                ["from_node", "to_node", "free_flow_time", "length", "delay", "a1"]
            ],
            **settings,
        },
    )


@pytest.mark.parametrize("make", [lambda: pigou.example("braess", overrides=MARGINAL), linear_city])
def test_an_export_is_complete_where_that_fits(make, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pigou.export(make(), tmp_path / "model.lp")
    assert optimum_of(tmp_path / "model.lp") == pytest.approx(
        solved(make()).summary["objective"], rel=1e-6
    )


def test_otherwise_it_is_solved_first_and_says_so(tmp_path):
    model = pigou.build(linear_city())
    model.floor = pyo.Constraint(
        expr=model.link_flow[20] >= 1.1 * solved(linear_city()).links["flow"][19]
    )
    with pytest.warns(UserWarning, match=r"solved first.* holds the \d+ paths"):
        pigou.export(model, tmp_path / "model.lp")
    assert optimum_of(tmp_path / "model.lp") == pytest.approx(
        solved(model, gap=1e-8).summary["objective"], rel=1e-6
    )


@pytest.mark.parametrize("large", [False, True])
def test_a_fresh_model_goes_to_any_solver(large):
    model = pigou.build(linear_city() if large else pigou.example("braess"))
    model.cap = pyo.Constraint(expr=model.link_flow[20 if large else 5] <= 1000)
    expected = solved(model.clone(), gap=1e-8).summary["objective"]
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model))
    assert pyo.value(model.potential) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("solver", ["ipopt", "paths"])
@pytest.mark.parametrize(
    "copy", [lambda model: model.clone(), lambda model: pickle.loads(pickle.dumps(model))]
)
def test_a_solved_edited_model_can_be_copied(solver, copy):
    model = capped_braess()
    model.link_time[1] = 0.01 * model.link_flow[1] + 1e-9 * model.link_flow[1] ** 2
    solved(model, solver, 1e-8)
    gc.collect()
    twin = copy(model)
    twin.cap.set_value(twin.link_flow[5] <= 800)
    assert solved(twin, solver, 1e-8).links["flow"][4] == pytest.approx(800)
    assert model.link_flow[5].value == pytest.approx(1000)
