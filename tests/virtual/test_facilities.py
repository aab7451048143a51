import numpy as np
import pandas as pd
import pytest

import pigou
from pigou.readers.network.virtual import expansion
from tests.problems import solved
from tests.virtual.oracle import assert_equilibrium
from tests.virtual.turnpike import (
    BY_DISTANCE,
    BY_TABLE,
    CAR,
    LINKS,
    PIKE,
    RAMPS,
    TRUCK,
    TURNS,
    faults,
    rows,
    scenario,
    turnpike,
)

AREA = {"name": "centre", "nodes": [2, 3], "charge": 2}
SPREAD = CAR | {"value_of_time": {"distribution": "uniform", "low": 8, "high": 40}}


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
@pytest.mark.parametrize(
    ("pricing", "time", "revenue"),
    [
        ({"facilities": BY_TABLE}, 88059.306453, 6719.704128),
        ({"facilities": BY_DISTANCE}, 88666.050902, 5438.914969),
        ({"area": AREA}, 88494.408962, 5028.504434),
        ({"area": {"nodes": [12, 3], "charge": 2}}, 95610.745122, 8256),
    ],
)
def test_reference_values(pricing, time, revenue, solver):
    summary = solved(turnpike(**pricing), solver).summary
    assert summary["total_travel_time"] == pytest.approx(time, rel=1e-6)
    assert summary["revenue"] == pytest.approx(revenue, rel=1e-6)


@pytest.fixture(scope="module")
def tolled():
    pricing = {"facilities": BY_DISTANCE, "area": AREA | {"charge": 0.3}, "periods": ["am"]}
    return solved(
        turnpike(TURNS, (CAR, TRUCK | {"toll_share": 3}), ("am", "pm"), **pricing), "paths"
    )


def test_the_tables_add_up(tolled):
    facilities, ramps, layers = tolled.facilities, tolled.ramp_pairs, ["class", "period"]
    summed = ramps.groupby(layers)[["trips", "revenue"]].sum()
    assert summed.to_numpy() == pytest.approx(facilities[["trips", "revenue"]].to_numpy())
    revenue = facilities["revenue"] + tolled.areas["revenue"]
    assert revenue.tolist() == pytest.approx(tolled.totals["revenue"].tolist())
    assert tolled.areas["charge"].tolist() == pytest.approx([0.3, 0, 0.9, 0])
    car = ramps.query("`class` == 'car' and period == 'am'").set_index(["entry_node", "exit_node"])
    assert car["toll"].to_dict() == pytest.approx(
        {(1, 2): 1.2, (1, 3): 2.2, (1, 4): 2.2, (3, 4): 1.2}
    )


def test_tolled_distance(tolled):
    own = {"vehicle_class": "car", "period": "am"}
    od = tolled.od.query("`class` == 'car' and period == 'am'")
    skim = tolled.skim("tolled_distance", **own).stack()
    driven = skim[list(zip(od["origin"], od["destination"], strict=True))] @ od["trips"].to_numpy()
    assert driven == pytest.approx(tolled.facilities["distance"][0])
    assert np.nansum(tolled.skim("tolled_distance", **own | {"period": "pm"})) == 0
    by_link = solved(turnpike(tolls=[{"link_id": 2, "toll": 0.1}]), "paths")
    assert by_link.skim("tolled_distance").loc[11, 14] == pytest.approx(13.1)


def test_users_see_only_their_links(tolled, tmp_path):
    own = {each["link_id"] for each in LINKS}
    selected = tolled.select_link(2)
    for table in (tolled.links, tolled.class_links, selected.links):
        assert set(table["link_id"]) <= own
        assert table["link_id"].dtype.kind == "i"
    assert set().union(*tolled.paths["links"]) <= own
    on_link = tolled.class_links.query("link_id == 2")["vehicles"].sum()
    assert selected.od["trips"].sum() == pytest.approx(on_link)
    paying = tolled.select_link("centre").od["trips"].sum()
    assert paying == pytest.approx(tolled.areas["trips"].sum())

    tolled.write(tmp_path / "out", formats=["tntp"])
    saved = pigou.load_result(tmp_path / "out")
    for name in ("turns", "facilities", "ramp_pairs", "areas"):
        pd.testing.assert_frame_equal(saved.tables[name], tolled.tables[name], check_dtype=False)


def chain(*links, trips, **pricing):
    """Links of a minute and a kilometre, as pairs of nodes."""
    sizes = {"free_flow_time": 1, "length": 1, "capacity": 100}
    roads = [
        {"link_id": number, "from_node": a, "to_node": b} | sizes
        for number, (a, b) in enumerate(links, start=1)
    ]
    vehicles = CAR | {"demand": rows("origin destination demand", trips)}
    return scenario(None, [vehicles], network={"links": roads}, **pricing)


def test_a_use_is_split_only_by_another_link():
    tolls = rows("entry_node exit_node toll", (1, 2, 1), (2, 3, 1), (1, 3, 9))
    pike = {"links": [1, 2], "tolls": tolls}
    straight = chain((1, 2), (2, 3), trips=(1, 3, 10), facilities=pike)
    assert solved(pigou.load(straight), "paths").od["toll"][0] == 9
    with_ramps = chain((1, 2), (2, 3), (2, 4), (4, 2), trips=(1, 3, 10), facilities=pike)
    assert solved(pigou.load(with_ramps), "paths").paths["links"].tolist() == [(1, 3, 4, 2)]
    ramps = {"links": [3, 4], "per_km": 0.1}
    two = chain((1, 2), (2, 3), (2, 4), (4, 2), trips=(1, 3, 10), facilities=[pike, ramps])
    assert solved(pigou.load(two), "paths").od["toll"][0] == pytest.approx(2.2)


@pytest.mark.parametrize("formulation", [None, "path", "link"])
def test_a_path_that_takes_a_link_twice(formulation):
    """Two short uses, which both hold the link from 2 to 3, cost less than the long one."""
    pairs = (1, 3, 0.1), (2, 4, 0.1), (1, 4, 5), (2, 3, 9)
    pike = {"links": [1, 2, 3], "tolls": rows("entry_node exit_node toll", *pairs)}
    given = chain((1, 2), (2, 3), (3, 4), (3, 2), trips=(1, 4, 200), facilities=[pike])
    problem = pigou.load(given)
    model = pigou.build(problem, formulation=formulation) if formulation else problem
    result = solved(model, "ipopt" if formulation else "paths")
    assert set(result.paths["links"]) == {(1, 2, 3), (1, 2, 4, 2, 3)}
    assert_equilibrium(given, result)


def test_two_lengths_between_one_pair_of_ramps():
    pike = {"name": "ring", "links": [1, 2, 3], "per_km": 0.2}
    given = chain((1, 2), (2, 3), (1, 3), trips=(1, 3, 300), facilities=pike)
    result = solved(pigou.load(given), "paths")
    assert sorted(result.paths["toll"]) == pytest.approx([0.2, 0.4])
    assert result.ramp_pairs["revenue"].tolist() == pytest.approx([result.summary["revenue"]])


def test_a_rate_goes_by_kilometres_whatever_the_unit():
    problem = turnpike(facilities=PIKE | {"per_km": 0.01}, network={"length_unit": "mi"})
    assert solved(problem, "paths").ramp_pairs["toll"][0] == pytest.approx(0.08 * 1.609344)


def test_discretised_classes_keep_their_rules():
    turns = [TURNS[0] | {"class": "car"}]
    pricing = {"facilities": BY_TABLE, "area": AREA | {"charge": 0.3}, "classes": ["car"]}
    problem = turnpike(turns, (SPREAD | {"uses": "sov"}, TRUCK), **pricing)
    exact, classes = (solved(each, "paths") for each in (problem, pigou.discretise(problem, 40)))
    for figure in ("revenue", "total_travel_time"):
        assert classes.summary[figure] == pytest.approx(exact.summary[figure], rel=5e-3)


def test_a_warm_start_across_schemes():
    untolled, problem = solved(turnpike(), "paths"), turnpike(TURNS, facilities=BY_TABLE)
    cold, warm = solved(problem, "paths"), solved(problem, "paths", start=untolled)
    assert warm.summary["revenue"] == pytest.approx(cold.summary["revenue"])
    assert solved(problem, "paths", start=cold).summary["iterations"] == 1
    assert solved(turnpike(), "paths", start=cold).summary["revenue"] == 0


def test_another_scheme_leaves_them_out_and_says_so():
    problem = turnpike(facilities=BY_TABLE, area=AREA, scheme="none")
    assert "does not use 'pricing.area' and 'pricing.facilities'" in " ".join(problem.notes)
    with pytest.raises(pigou.InputError, match="has no areas"):
        _ = solved(problem, "paths").areas


def test_trips_within_a_zone_pay_nothing_and_are_noted():
    staying = CAR | {"demand": rows("origin destination demand", (12, 12, 7), (12, 13, 1))}
    result = solved(turnpike(None, [staying], area={"nodes": [12], "charge": 2}), "paths")
    assert result.summary["revenue"] == 2
    assert "7 trips stay within a zone of the area 'area_1'" in " ".join(result.summary["notes"])


def table(*ramps):
    return {"facilities": PIKE | {"tolls": list(ramps)}}


@pytest.mark.parametrize(
    ("pricing", "fault"),
    [
        (table(*RAMPS[:-1]), "no row has entry_node 3 and exit_node 4, a ramp pair of 'pike'"),
        (table(*RAMPS[:-1], RAMPS[-1] | {"class": "car"}), "exit_node 4 for class 'truck', a"),
        (table(*RAMPS, RAMPS[0]), "row 7, column 'exit_node': repeats the ramp pair"),
        (table(*RAMPS, RAMPS[0] | {"exit_node": 12}), "row 7, column 'exit_node': '12' is not a"),
        (table(RAMPS[0] | {"toll": -1}, *RAMPS[1:]), "row 1, column 'toll': -1 is negative"),
        ({"facilities": PIKE}, "needs 'tolls' or 'per_km' for each facility"),
        ({"facilities": BY_TABLE | {"minimum": 1}}, "give either 'tolls', or 'per_km'"),
        ({"facilities": BY_DISTANCE | {"maximum": 1}}, "'maximum' is below 'minimum'"),
        ({"facilities": BY_DISTANCE | {"links": [1, 99]}}, "pike.links': '99' is not a link"),
        (
            {"facilities": [BY_TABLE, {"links": [3], "per_km": 1}]},
            "3 is also in the facility 'pike'",
        ),
        ({"facilities": BY_TABLE, "area": AREA | {"name": "pike"}}, "have the name 'pike'"),
        ({"area": {"nodes": [2]}}, "needs a 'charge' for each area"),
        ({"area": AREA | {"nodes": [99]}}, "key 'pricing.area': '99' is not a node"),
    ],
)
def test_bad_pricing(pricing, fault):
    assert fault in faults(None, (CAR, TRUCK), **pricing)


def test_a_trip_that_a_banned_ramp_pair_cuts_off_names_the_row():
    pike = {"links": [1, 2], "tolls": rows("entry_node exit_node toll", (1, 3, "banned"))}
    with pytest.raises(pigou.InputError, match="row 1 bans the ramp pair 1 to 3"):
        pigou.load(chain((1, 2), (2, 3), trips=(1, 3, 10), facilities=pike))


def test_a_mesh_needs_a_table(monkeypatch):
    monkeypatch.setattr(expansion, "MOST_USES", 1000)
    ladder, links = [(n, n + 1) for n in range(1, 13) for _ in range(2)], list(range(1, 25))
    with pytest.raises(pigou.InputError, match="over 1,000 ways through the facility 'facility_1'"):
        pigou.load(chain(*ladder, trips=(1, 13, 10), facilities={"links": links, "per_km": 1}))
    pike = {"links": links, "tolls": rows("entry_node exit_node toll", (1, 13, 3))}
    result = solved(pigou.load(chain(*ladder, trips=(1, 13, 10), facilities=pike)), "paths", 1e-8)
    assert result.summary["revenue"] == pytest.approx(30)
