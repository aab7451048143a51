"""Published objectives, and values computed by separate prototypes."""

import pandas as pd
import pytest

import pigou
from tests.problems import MARGINAL, benchmark, data_file, solved

OBJECTIVES = {
    "SiouxFalls": 4231335.287107,
    "Anaheim": 1286032.171096,
    "Barcelona": 1265654.922032,
    "Winnipeg": 827911.494630,
    "Chicago-Sketch": 17313018.738748,
}


@pytest.mark.parametrize(
    ("name", "solver"),
    [(name, "paths") for name in OBJECTIVES] + [(name, "ipopt") for name in list(OBJECTIVES)[:4]],
)
def test_beckmann_objective(name, solver):
    objective = solved(benchmark(name), solver).summary["objective"]
    assert objective == pytest.approx(OBJECTIVES[name], rel=1e-9)


@pytest.mark.parametrize(
    ("solver", "gap", "error"),
    [("highs", 1e-6, 1e-5), ("frank-wolfe", 1e-4, 2e-4), ("msa", 1e-3, 2e-3)],
)
def test_other_solvers_on_sioux_falls(solver, gap, error):
    objective = solved(benchmark("SiouxFalls"), solver, gap).summary["objective"]
    assert objective == pytest.approx(OBJECTIVES["SiouxFalls"], rel=error)


def test_sioux_falls_link_flows():
    known = pd.read_csv(data_file("networks/SiouxFalls/*_flow.tntp"), sep=r"\s+")
    flow = solved(benchmark("SiouxFalls"), "paths", 1e-12).links["flow"]
    assert flow.to_numpy() == pytest.approx(known.iloc[:, 2].to_numpy(), abs=1e-3)


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_sioux_falls_system_optimum(solver):
    untolled = solved(benchmark("SiouxFalls"), solver, 1e-12).summary
    tolled = solved(pigou.vary(benchmark("SiouxFalls"), MARGINAL), solver, 1e-12).summary
    assert untolled["total_travel_time"] == pytest.approx(7480225.345, abs=2e-3)
    assert tolled["total_travel_time"] == pytest.approx(7194256.053, abs=2e-3)
    assert tolled["revenue"] == pytest.approx(14492931.3, abs=0.1)


POLICIES = {
    "NT": (
        {"scheme": "none"},
        "3183.11 7455.59 6780.64 3597.54 5518.80 2942.15 6693.41 5873.03 2930.88 4801.58",
    ),
    "FB": (
        {"scheme": "marginal"},
        "2443.19 5464.71 5046.28 2603.09 4053.03 2378.98 5049.82 4579.21 2200.23 3656.83",
    ),
    "SB1": (
        {"scheme": "marginal", "periods": ["peak"]},
        "2378.49 5322.46 4893.82 2515.32 3935.06 3169.45 7036.57 6279.08 3109.63 5082.74",
    ),
    "SB2": (
        {"scheme": "marginal", "classes": ["freight"]},
        "2929.13 7109.42 6394.96 3465.83 5257.37 2746.29 6401.85 5507.09 2760.80 4552.89",
    ),
    "SB3": (
        {"scheme": "marginal", "classes": ["freight"], "periods": ["peak"]},
        "2990.65 7160.73 6450.78 3460.13 5286.59 2990.89 6763.31 5957.33 2966.45 4858.92",
    ),
}


@pytest.mark.parametrize("solver", ["ipopt", "paths"])
@pytest.mark.parametrize("policy", POLICIES)
def test_freight_policies(policy, solver):
    pricing, flows = POLICIES[policy]
    result = solved(pigou.example("hangzhou", overrides={"pricing": pricing}), solver, 1e-9)
    assert result.links["flow"].tolist() == pytest.approx(list(map(float, flows.split())), abs=0.1)
