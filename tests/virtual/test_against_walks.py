"""Every way of solving, against the walks that the rules allow."""

import pytest

import pigou
from tests.problems import solved
from tests.verdicts import seeds
from tests.virtual.oracle import assert_equilibrium, random_scenario


@pytest.mark.parametrize("seed", seeds(30))
def test_the_engine(seed):
    scenario = random_scenario(seed)
    assert_equilibrium(scenario, solved(pigou.load(scenario), "paths"))


@pytest.mark.parametrize("seed", seeds(6))
def test_a_distributed_value_of_time(seed):
    scenario = random_scenario(seed, distributed=True)
    assert_equilibrium(scenario, solved(pigou.load(scenario), "paths"))


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize("formulation", ["path", "link", "explicit", "conditions"])
def test_each_formulation(formulation, seed):
    scenario = random_scenario(seed)
    stated = {"paths": {"cheapest": 40}} if formulation == "explicit" else {}
    model = pigou.build(pigou.load(scenario), formulation=formulation, **stated)
    assert_equilibrium(scenario, solved(model, "ipopt", gap=1e-8))
