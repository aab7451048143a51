"""Link tables as people and other tools write them."""

import numpy as np
import pandas as pd
import pytest

import pigou
from pigou.readers.unused import unused_columns, unused_files
from tests.problems import solved
from tests.readers.triangle import (
    GMNS,
    NODES,
    PLAIN,
    gmns,
    load,
    notes,
    table,
    total_time,
    without,
)


@pytest.mark.parametrize(
    ("columns", "expected", "said"),
    [
        ({"direction": ["NB", "EB", "southbound"]}, 800, "holds headings"),
        ({"delay": [0.3, 1.2, 0]}, 800, "name nothing in 'network.delays'"),
        ({"toll": ["no", "yes", ""]}, 800, "says yes or no"),
        ({"toll": ["NA", 5, "(null)"]}, 1000, "'toll' is taken as 0 in 2"),
        ({"a": [1, 1, 3], "b": [2, 3, 2]}, 800, "repeats the links' ends"),
        ({"a": 0.15, "b": 4, "capacity": [100, 0, 0]}, 1150, "reading a as b, b as power"),
        ({"capacity": [1e9, 0, 1e9]}, 1000, "row 3: 1 link(s) with a capacity of 0 are closed"),
        ({"capacity": [1e9, 0, 1e9], "b": 0}, 800, ""),
        ({"modes": ["cw", "w", "ctw"]}, 1000, "'modes' closes 1 link(s) to class 'car'"),
        ({"modes": ["cw", "w", "cw"], "capacity": [1e9, "", 1e9]}, 1000, ""),
        ({"modes": [3, 1, 2]}, 800, "'modes' is not used"),
        ({"toll_car": [0, 5, 0], "toll_truck": 9}, 1000, "'toll_truck' is not used"),
        ({"toll_peak": [0, 5, 0]}, 800, "'toll_peak' is not used"),
        ({"background": [0, 9, 0]}, 800, "can make it 'preload'"),
        ({"length": ["900", "1.300", "50"]}, 800, "if they separate thousands"),
        ({"link_id": [1, 2, 2]}, 800, "like '2_2'"),
        ({"to_node": [2, "1e+05", 2], "from_node": [1, 1, 100000]}, 800, ""),
        ({"to_node": [2, "1.23457E+11", 2], "from_node": [1, 1, 9]}, 1000, "lost its last digits"),
        ({"Dir": [1, 1, 0], "from_node": [1, 1, 2], "to_node": [2, 3, 3]}, 800, "'Dir' is taken"),
        ({"dir": [1, 1, -1], "from_node": [1, 1, 2], "to_node": [2, 3, 3]}, 800, ""),
        ({"oneway": ["yes", "yes", "no"]}, 800, "'oneway' makes no link two-way"),
    ],
)
def test_what_a_column_means(tmp_path, columns, expected, said):
    problem = load(tmp_path, PLAIN | columns)
    assert total_time(problem) == pytest.approx(expected)
    assert said in notes(problem)


def test_dir_that_only_tells_two_rows_apart(tmp_path):
    links = PLAIN | {"from_node": [1, 2, 3], "to_node": [2, 1, 2], "dir": [1, 0, 1]}
    assert load(tmp_path, links).network.link_ids.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ({"length": [10, 4, 4], "speed": 60}, {}),
        ({"length": [10, 4, 4], "speed": 60}, {"network.length_unit": "mi"}),
        ({"length": [1e4, 4e3, 4e3], "speed": 60}, {"network.length_unit": "m"}),
        ({"length": [12, 4.8, 4.8], "speed": 20}, {"network.speed_unit": "m/s"}),
        ({"Length (m)": [1e4, 4e3, 4e3], "speed_kph": 60}, {}),
        ({"length_m": [1e4, 4e3, 4e3], "speed_kph": 60}, {"network.length_unit": "mi"}),
        ({"length": [10, 4, 4], "free_speed": 60, "travel_time": 99}, {}),
        ({"length": [10, 4, 4], "speed": 60, "travel_time": [10, "", 4]}, {}),
        ({"free flow time (s)": [600, 240, 240]}, {}),
    ],
)
def test_free_flow_times(tmp_path, columns, settings):
    problem = load(tmp_path, without(PLAIN, "free_flow_time") | columns, **settings)
    assert problem.network.delays.parameters["free_flow_time"][0] == pytest.approx([10, 4, 4])


@pytest.mark.parametrize(
    ("links", "settings"),
    [
        (GMNS | {"length": [1e4, 4e3, 4e3]}, {}),
        (GMNS | {"free_speed": 60_000}, {}),
        (GMNS | {"free_speed": 0.06}, {}),
        (PLAIN | {"length": [1e4, 4e3, 4e3]}, {"network.length_unit": "km"}),
        (PLAIN | {"length": [1e4, 4e3, 4e3]}, {"pricing": {"scheme": "fixed", "per_km": 1}}),
    ],
)
def test_a_unit_that_is_off_by_a_thousand_is_refused(tmp_path, links, settings):
    with pytest.raises(pigou.InputError, match="are lengths really in km"):
        load(tmp_path, links, **settings)


def test_lengths_that_do_not_count_only_draw_a_warning(tmp_path):
    assert "are lengths really in km" in notes(load(tmp_path, PLAIN | {"length": [1e4, 4e3, 4e3]}))


def test_aequilibraes_columns(tmp_path):
    links = {"link_id": [1, 2, 3], "a_node": [1, 1, 2], "b_node": [2, 3, 3], "direction": [1, 1, 0]}
    links |= {"distance": [1e4, 4e3, 4e3], "modes": "ctw", "capacity_ab": 1e9, "speed_ab": 60}
    links |= {"capacity_ba": ["", "", 1e9], "travel_time_ab": ["", 4, 9]}
    links |= {"travel_time_ba": ["", "", 4]}
    nodes = [{"node_id": 1, "is_centroid": 1, "geometry": "POINT (3.5 -2)"}]
    problem = load(tmp_path, links, **{"network.nodes": nodes})
    assert total_time(problem) == pytest.approx(800)
    assert problem.network.delays.parameters["free_flow_time"][0] == pytest.approx([10, 4, 9, 4])
    assert problem.network.coordinates[0].tolist() == [3.5, -2]
    assert unused_columns(problem.scenario) == {}


OSM = GMNS | {
    "osm_way_id": [71, 72, 73],
    "length": [1e4, 4e3, 4e3],
    "facility_type": ["primary", "residential", "residential"],
    "link_type": [3, 6, 6],
    "free_speed": [60, "", 40],
    "lanes": [2, "", ""],
    "capacity": "",
    "allowed_uses": ["auto", "auto;bike;walk", "auto;walk"],
}


@pytest.mark.parametrize(
    "defaults",
    [
        {"primary": {"capacity": 1800}, "residential": {"free_speed": 30}, "capacity": 600},
        {3: {"capacity": 1800}, "6": {"speed": 30, "capacity": 600}},
        [
            {"link_type": "primary", "capacity": 1800},
            {"link_type": "Residential", "capacity": 600, "free_speed": 30},
        ],
    ],
)
def test_osm2gmns_with_defaults_by_link_type(tmp_path, defaults):
    with pytest.raises(pigou.InputError, match="'network.defaults' can give it for the link types"):
        gmns(tmp_path, OSM, config=None)
    values = gmns(tmp_path, OSM, config=None, **{"network.defaults": defaults}).network.delays
    assert values.parameters["capacity"][0].tolist() == [3600, 600, 600]
    assert values.parameters["free_flow_time"][0] == pytest.approx([10, 8, 6])


def test_defaults_can_give_every_link_a_formula(tmp_path):
    own = {"network.defaults": {"delay": "own", "k": 2}, "network.delays.own": "k * free_flow_time"}
    assert load(tmp_path, PLAIN, **own).network.delays.time(np.zeros((1, 3))).tolist() == [
        [20, 8, 8]
    ]


def test_a_misspelt_default_is_refused(tmp_path):
    with pytest.raises(pigou.InputError, match="did you mean 'capacity'"):
        gmns(tmp_path, OSM, **{"network.defaults.primary.capcity": 9})


def classes(*names):
    return {"classes": [{"name": name, "demand": [TRIP]} for name in names]}


TRIP = {"origin": 1, "destination": 2, "demand": 100}


@pytest.mark.parametrize(
    ("uses", "files", "admitted"),
    [
        ("truck", {}, ["truck"]),
        ("auto", {}, ["car", "hov2", "truck", "bus", "vans"]),
        ("hov2, hov3+", {}, ["hov2"]),
        ("BUS;vans", {}, ["bus", "vans"]),
        ("heavy", {"use_group": {"use_group": ["heavy"], "uses": "truck, bus"}}, ["truck", "bus"]),
    ],
)
def test_allowed_uses_go_by_class(tmp_path, uses, files, admitted):
    links = GMNS | {"allowed_uses": ["all", uses, "auto"]}
    problem = gmns(tmp_path, links, files=files, **classes("car", "hov2", "truck", "bus", "vans"))
    assert [each.name for each in problem.classes if not each.banned[1]] == admitted


def test_railways_draw_a_warning_until_they_are_closed(tmp_path):
    problem = gmns(tmp_path, GMNS | {"facility_type": ["primary", "tram", "tram"]})
    assert "links of the type tram are open to traffic" in notes(problem)
    closed = pigou.vary(problem, {"network.defaults.tram.allowed_uses": "none"})
    assert closed.network.link_ids.tolist() == [1]
    assert "warning:" not in notes(closed)


def test_numbers_that_overflow_are_refused(tmp_path):
    with pytest.raises(pigou.InputError, match="'capacity': 'inf' is not a finite number"):
        gmns(tmp_path, GMNS | {"capacity": 1e300, "lanes": 1e300})
    with pytest.raises(pigou.InputError, match="too large to add up"):
        load(tmp_path, **{"classes.car.demand_factor": 1e308})


def test_an_unknown_use_is_no_road(tmp_path):
    problem = gmns(tmp_path, GMNS | {"allowed_uses": ["", "ped", ""]})
    assert problem.network.link_ids.tolist() == [1, 3]


@pytest.mark.parametrize("cell", ["NaN", "#REF!"])
def test_a_lost_id_is_no_new_node(tmp_path, cell):
    with pytest.raises(pigou.InputError, match="row 3, column 'to_node': the value is missing"):
        load(tmp_path, PLAIN | {"to_node": [2, cell, 2]})


def test_auto_is_no_truck_where_trucks_are_listed_beside_it(tmp_path):
    links = GMNS | {"allowed_uses": ["auto;truck", "auto", "auto;truck"]}
    problem = gmns(tmp_path, links, **classes("car", "truck", "deliveries"))
    assert problem.banned[:, 0, 1].tolist() == [False, True, False]
    assert pigou.vary(problem, {"classes.deliveries.uses": "truck"}).banned[2, 0, 1]


def test_modes_as_aequilibrae_exports_them_to_gmns(tmp_path):
    links = GMNS | {"allowed_uses": ["cT", "Tw", "cT"]}
    problem = gmns(tmp_path, links, **classes("car", "heavy"), **{"classes.heavy.uses": "T"})
    assert problem.banned[:, 0, 1].tolist() == [True, False]


def test_vdf_columns_by_period_and_class(tmp_path):
    links = GMNS | {"VDF_cap1": 900, "VDF_cap2": [500, "", 500], "VDF_alpha2": 1, "VDF_plf": 0.5}
    links |= {"VDF_preload": 7, "VDF_preload_p2": 9, "VDF_fftt2": 30, "VDF_cap3": 1, "toll": 1}
    links |= {"toll_pm": 2, "VDF_toll_auto": [3, "", 0], "VDF_tolltruck2": 4}
    problem = gmns(tmp_path, links, periods=["am", "pm"], **classes("car", "truck"))
    values = problem.network.delays.parameters
    assert values["capacity"].tolist() == [[450, 450, 450], [250, 450, 250]]
    assert values["b"][:, 0].tolist() == [0.15, 1]
    assert values["free_flow_time"][:, 0].tolist() == [10, 30]
    assert problem.network.preload[:, 0].tolist() == [7, 9]
    assert problem.fixed_toll.tolist() == [[[3, 1, 0], [3, 2, 0]], [[1, 1, 1], [4, 4, 4]]]
    assert "'VDF_cap3' is not used; the scenario needs more 'periods'" in notes(problem)


def test_discretised_classes_keep_their_links_and_tolls(tmp_path):
    links = GMNS | {"toll_truck": [0, 2, 0], "allowed_uses": ["all", "truck", "all"]}
    spread = {"distribution": "uniform", "low": 5, "high": 50}
    own = {
        "classes.truck.value_of_time": spread,
        "classes.truck.tolls": [{"link_id": 1, "toll": 1}],
    }
    parts = pigou.discretise(gmns(tmp_path, links, **classes("truck"), **own), 2)
    assert parts.fixed_toll[:, 0].tolist() == [[1, 2, 0]] * 2
    assert not parts.banned.any()


def test_link_tod(tmp_path):
    changes = {"link_id": [2, 2], "timeday_id": ["PM", "night"], "toll": 5, "free_speed": 30}
    problem = gmns(tmp_path, GMNS, files={"link_tod": changes}, periods=["am", "pm"])
    assert problem.fixed_toll[0, :, 1].tolist() == [0, 5]
    assert problem.network.delays.parameters["free_flow_time"][:, 1].tolist() == [4, 8]
    assert "1 row(s) are not used" in notes(problem)


@pytest.mark.parametrize(
    ("settings", "toll"),
    [({}, 1.5), ({"network.toll_factor": 0.02}, 150), ({"network.toll_scale": 2}, 300)],
)
def test_tolls_in_cents(tmp_path, settings, toll):
    config = {"long_length": ["km"], "currency": "US cents"}
    problem = gmns(tmp_path, GMNS | {"toll": [0, 150, 0]}, config=config, **settings)
    assert problem.fixed_toll.ravel().tolist() == [0, toll, 0]


def test_path4gmns_calls_a_toll_cost(tmp_path):
    problem = gmns(tmp_path, GMNS | {"cost": [0, 5, 0]})
    assert total_time(problem) == pytest.approx(1000)
    assert "'cost' is taken as a toll" in notes(problem)


def test_subsidies(tmp_path):
    summary = solved(load(tmp_path, PLAIN | {"toll": [-3, 0, 0]}), "paths").summary
    assert (summary["total_travel_time"], summary["revenue"]) == pytest.approx((1000, -300))
    with pytest.raises(pigou.InputError, match="row 2: .* leaves the link no positive cost"):
        load(tmp_path, PLAIN | {"toll": [-11, 0, 0]})
    spread = {"classes.car.value_of_time": {"distribution": "uniform", "low": 5, "high": 50}}
    with pytest.raises(pigou.InputError, match="cannot go with a distributed value of time"):
        load(tmp_path, PLAIN | {"toll": [-3, 0, 0]}, **spread)


def test_link_ids(tmp_path):
    links = PLAIN | {"link_id": [1, 2, 1], "from_node": [1, 1, 2], "to_node": [2, 3, 1]}
    assert load(tmp_path, links).network.link_ids.tolist() == [1, 2, "1_reverse"]
    with pytest.raises(pigou.InputError, match="row 4, column 'link_id': '1' is the id of an"):
        load(tmp_path, links | {"from_node": 1, "to_node": [2, 3, 2]})
    problem = load(tmp_path, without(PLAIN, "link_id") | {"direction": [0, 1, 1]})
    assert problem.network.from_node.tolist() == [0, 1, 0, 2]
    assert "a two-way row takes two link ids" in notes(problem)


def test_a_repeated_header_matters_only_if_it_is_read(tmp_path):
    def with_two(name):
        extra = pd.DataFrame([[1, 2]] * 3, columns=[name, name.upper()])
        return load(tmp_path, pd.concat([table(PLAIN), extra], axis="columns"))

    assert total_time(with_two("note")) == pytest.approx(800)
    with pytest.raises(pigou.InputError, match="column 'toll' appears twice"):
        with_two("toll")


def test_a_column_can_be_ignored(tmp_path):
    links = PLAIN | {"Direction": [90, 45, 135]}
    with pytest.raises(pigou.InputError, match="see 'network.ignore'"):
        load(tmp_path, links)
    assert load(tmp_path, links, **{"network.ignore": ["Direction"]}).shape == (1, 1, 3)


def test_a_refusal_keeps_the_warnings(tmp_path):
    with pytest.raises(pigou.InputError, match="no path serves.*\n.*capacity of 0 are closed"):
        load(tmp_path, PLAIN | {"capacity": 0})


def test_unused_columns_and_files_are_listed(tmp_path):
    problem = gmns(tmp_path, GMNS | {"Grade": 1}, files={"movement": NODES})
    assert unused_columns(problem.scenario) == {str(tmp_path / "link.csv"): ["Grade"]}
    assert unused_files(problem.scenario) == [str(tmp_path / "movement.csv")]
    assert "movement.csv: is not read" in notes(problem)


def test_a_gmns_folder_needs_only_links_and_demand(tmp_path):
    assert total_time(gmns(tmp_path, GMNS, nodes=None, config=None)) == pytest.approx(800)
