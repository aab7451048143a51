import pytest

import pigou
from tests.problems import solved

NET = """<NUMBER OF LINKS> 3
<FIRST THRU NODE> 4
<END OF METADATA>
~ from to capacity length time b power speed toll type ;
1 2 100 1 1 0 4 0 0 1 ;
2 3 100 1 1 0 4 0 0 1 ;
1 3 100 1 9 0 4 0 0 1 ;
"""
TRIPS = "<TOTAL OD FLOW> 8\n<END OF METADATA>\nOrigin 1\n 1 : 1.0; 2 : 2.0; 3 : 5.0;\n"


@pytest.fixture
def load(tmp_path):
    def load(net=NET, trips=TRIPS):
        (tmp_path / "net.tntp").write_text(net)
        (tmp_path / "trips.tntp").write_text(trips)
        return pigou.load(tmp_path / "net.tntp", tmp_path / "trips.tntp")

    return load


def test_paths_do_not_cross_zones_and_intrazonal_trips_are_counted(load):
    result = solved(load())
    assert result.links.set_index("link_id")["flow"].to_dict() == pytest.approx({1: 2, 2: 0, 3: 5})
    assert (result.summary["total_demand"], result.summary["intrazonal_demand"]) == (8, 1)


@pytest.mark.parametrize(
    ("net", "trips", "expected"),
    [
        (TRIPS, NET, "this is a trip table"),
        (NET, NET, "this is a network"),
        (NET.rpartition("1 3")[0], TRIPS, "promises 3 links but the file holds 2"),
        (NET, TRIPS.rpartition("3 :")[0], "cut short"),
        (NET.replace("2 3 100 1", "2 3 100"), TRIPS, "row 6: 9 fields, expected 10"),
        (NET, TRIPS.replace("2 : 2.0", "2 2.0"), "row 4: expected 'destination : trips;'"),
    ],
)
def test_damaged_files_are_refused(load, net, trips, expected):
    with pytest.raises(pigou.InputError, match=expected):
        load(net, trips)


ROW = {
    **{"init_node": 1, "term_node": 2, "capacity": 900, "length": 6, "free_flow_time": 5},
    **{"b": 0.2, "power": 3, "speed": 72, "toll": 8},
}
ONE_TRIP = "Origin 1\n2 : 100;\n"


@pytest.mark.parametrize(
    ("header", "fields", "toll"),
    [
        ("\t".join(ROW), ROW.values(), 8),
        ("\t".join(reversed(ROW)), reversed(ROW.values()), 8),
        ("\t".join(ROW).replace("toll", "critical_speed"), ROW.values(), 0),
        (
            "Term node  Init node  Toll  Free Flow Time (h)  Capacity (veh/h)  Power  B  Length",
            [2, 1, 8, 5 / 60, 900, 3, 0.2, 6],
            8,
        ),
        ("from\tto\tcap\tlen\tminutes\tcoef\texponent", ROW.values(), 8),
        ("a network of one link", ROW.values(), 8),
    ],
)
def test_columns_go_by_the_header(load, header, fields, toll):
    problem = load(f"~ {header} ;\n" + " ".join(map(str, fields)) + " ;", ONE_TRIP)
    values = problem.network.delays.parameters
    found = [values[name].item() for name in ("capacity", "length", "free_flow_time", "b", "power")]
    assert found == pytest.approx([900, 6, 5, 0.2, 3])
    assert problem.fixed_toll.item() == toll


def test_nodes_go_by_their_header(load, tmp_path):
    (tmp_path / "nodes.tntp").write_text("Node\tY\tX\t;\n1 5 7 ;\n")
    problem = pigou.vary(load(), {"network.nodes": tmp_path / "nodes.tntp"})
    assert problem.network.coordinates[0].tolist() == [7, 5]


@pytest.mark.parametrize("in_trips", [False, True])
def test_tags_count_in_either_file(load, in_trips):
    tags = "<DISTANCE FACTOR> 0.5\n<TOLL FACTOR> 3\n<DEMAND MULTIPLIER> 2\n<NUMBER OF ZONES> 3\n"
    problem = load(tags * (not in_trips) + NET, tags * in_trips + ONE_TRIP)
    assert (problem.network.distance_factor, problem.network.toll_factor) == (0.5, 3)
    assert problem.demand.potential.tolist() == [200]
    assert len(problem.demand.zones) == 3


def test_tags_that_disagree_or_are_unknown(load):
    notes = "\n".join(load("<TOLL FACTOR> 3\n" + NET, "<TOLL FACTOR> 4\n<PCE> 2\n" + TRIPS).notes)
    assert "an earlier file's 3 is used; see 'network.toll_factor'" in notes
    assert "the tag <PCE> is not used" in notes
