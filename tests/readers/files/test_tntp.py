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
