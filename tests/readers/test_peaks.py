"""The readers of corridors and bottlenecks."""

import pytest

import pigou

GROUP = {"demand": 4000, "value_of_time": 20, "early_penalty": 10, "late_penalty": 40}


@pytest.mark.parametrize("kind", ["corridor", "bottleneck"])
def test_a_group_with_no_demand_is_left_out(kind):
    problem = pigou.example(kind, overrides={"groups": [GROUP | {"demand": 0}, GROUP]})
    assert problem.demand.tolist() == [4000]
    assert [getattr(each, "name", each) for each in problem.groups] == ["2"]
    assert any("have no demand" in note for note in problem.notes)
    with pytest.raises(pigou.InputError, match="must be above 0 for at least one group"):
        pigou.example(kind, overrides={"groups": [GROUP | {"demand": 0}]})


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("corridor", {"roads.main.free_flow_time": 15}),
        ("corridor", {"desired_arrival": 480}),
        ("bottleneck", {"groups": [GROUP | {"desired_arrival": 480}]}),
        ("bottleneck", {"groups": [GROUP], "capacity": 67}),
        ("bottleneck", {"pricing.clock_interval": 15}),
    ],
)
def test_minutes_typed_as_hours(kind, changes):
    assert not any("warning" in note for note in pigou.example(kind).notes)
    assert any("is it in minutes?" in note for note in pigou.example(kind, overrides=changes).notes)
