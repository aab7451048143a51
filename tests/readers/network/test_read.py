import numpy as np
import pandas as pd
import pytest

import pigou
from tests.problems import parallel_links, solved

LINKS = "link_id,from_node,to_node,capacity,length,free_flow_time\n1,a,b,10,2,5\n2,b,c,10,3,5\n"
TRIPS = "origin,destination,demand\na,c,7\n"


@pytest.fixture
def load(tmp_path):
    def load(links=LINKS, trips=TRIPS, **overrides):
        (tmp_path / "links.csv").write_text(links)
        (tmp_path / "trips.csv").write_text(trips)
        return pigou.load(tmp_path / "links.csv", tmp_path / "trips.csv", overrides=overrides)

    return load


def faults(load, *arguments, **settings):
    with pytest.raises(pigou.InputError) as caught:
        load(*arguments, **settings)
    return "\n".join(caught.value.faults)


def test_every_fault_is_listed_with_its_file_row_and_column(load):
    links = LINKS.replace("1,a,b,10", "1,a,b,-1").replace("3,5", "3,soon")
    found = faults(load, links, TRIPS + "a,z,1\nb,c,-2\na,c,1\n")
    assert "links.csv, row 2, column 'capacity': -1 is negative" in found
    assert "links.csv, row 3, column 'free_flow_time': 'soon' is not a finite number" in found
    assert "trips.csv, row 3, column 'destination': zone 'z' is on no link" in found
    assert "trips.csv, row 4, column 'demand': -2 is negative" in found
    assert "trips.csv, row 5, column 'destination': repeats the OD pair" in found


def test_unreachable_pairs_are_named_with_their_trips(load):
    assert "no path serves OD pair c to a (4 trips)" in faults(load, trips=TRIPS + "c,a,4\n")


def test_zones_that_no_path_may_cross(load):
    assert "OD pair a to c" in faults(load, **{"network.no_through_nodes": ["b"]})


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"pricing.scheme": "marginal", "pricing.clases": []}, "did you mean 'classes'"),
        ({"pricing.scheme": "marginal", "pricing.classes": ["bus"]}, "names 'bus'"),
        ({"pricing.scheme": "marginal", "pricing.links": [9]}, "'9' is not a link"),
        ({"pricing.scheme": "fixed"}, "needs 'tolls', 'per_km' or 'cordon'"),
        ({"classes.car.pce": 0}, "key 'classes.0.pce'"),
        ({"classes.bus.pce": 2}, "there is no entry 'bus'"),
        ({"classes.car.banned_links": [2]}, "no path serves"),
        ({"pricing.scheme": "marginal", "network.toll_factor": 0}, "need a value of time"),
        ({"format_version": 2}, "format_version"),
    ],
)
def test_bad_settings(load, settings, expected):
    assert expected in faults(load, **settings)


def test_the_callers_frames_are_left_alone():
    links = pd.DataFrame({"From_Node": [1], "to_node": [2], "free_flow_time": [3], "b": [0]})
    trips = pd.DataFrame({"origin": [1], "destination": [2], "demand": [5]})
    before = links.copy()
    problem = pigou.load(links, trips)
    pd.testing.assert_frame_equal(links, before)
    trips.loc[0, "demand"] = 9
    assert pigou.vary(problem, {}).demand.potential.tolist() == [5]


def test_fixed_charges_add_up(load):
    problem = load(
        **{
            "network.length_unit": "mi",
            "pricing.scheme": "fixed",
            "pricing.per_km": 1,
            "pricing.tolls": [{"link_id": 1, "toll": 10}],
            "pricing.cordon": {"nodes": ["c"], "charge": 100},
            "classes.car.tolls": [{"link_id": 2, "toll": 1000}],
        }
    )
    assert problem.fixed_toll.ravel() == pytest.approx([10 + 2 * 1.609344, 1100 + 3 * 1.609344])


def test_a_cordon_charges_entry_only():
    city = pigou.example("city")
    inside = list(range(38, 51))
    cordon = {"pricing": {"scheme": "fixed", "cordon": {"nodes": inside, "charge": 2}}}
    links = solved(pigou.vary(city, cordon), gap=1e-6).links
    entering = links["to_node"].isin(inside) & ~links["from_node"].isin(inside)
    assert links["toll"].tolist() == (2 * entering).tolist()


def test_periods_have_their_own_demand_capacity_and_tolls(load):
    problem = load(
        periods=["am", "pm"],
        **{
            "classes.car.demand_factor": {"pm": 0.5},
            "network.capacity_factor": {"am": 2},
            "network.by_period": [{"link_id": 2, "period": "pm", "capacity": 4, "toll": 3}],
        },
    )
    assert problem.demand.potential.tolist() == [7, 3.5]
    assert problem.network.delays.parameters["capacity"].tolist() == [[20, 20], [10, 4]]
    assert problem.fixed_toll[0].tolist() == [[0, 0], [0, 3]]


@pytest.mark.parametrize(
    ("slopes", "cause"),
    [
        ([1, 3, 3, 1], "own effects must outweigh cross effects"),
        ([5, -1, 1, 5], "cross effects must not be negative"),
        ([0, 0, 0, 5], "own effect must be given and positive"),
    ],
)
def test_unsound_demand_systems_name_the_pair(slopes, cause):
    periods = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    table = pd.DataFrame(np.array(["am", "pm"])[periods], columns=["period", "cost_period"])
    table = table.assign(origin="a", destination="b", slope=slopes)
    with pytest.raises(pigou.InputError, match=f"OD pair a to b: .*{cause}"):
        parallel_links(
            [(1, 1)], 10, {"elasticity": {"form": "linear", "slopes": table}}, periods=["am", "pm"]
        )
