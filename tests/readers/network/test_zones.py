import numpy as np
import pytest

import pigou
from pigou.results.network.zones import crossed_zones
from tests.problems import solved
from tests.readers.triangle import GMNS, NODES, TRIPS, gmns, load, notes, total_time

SEVERAL = {"nodes": NODES | {"zone_id": [10, 20, 10]}, "trips": "o,d,trips\n10,20,100\n"}


@pytest.mark.parametrize(
    "columns",
    [
        {"is_centroid": 1},
        {"is_centroid": [False, False, True], "zone_id": ""},
        {"node_type": ["", "", "Centroid"]},
    ],
)
def test_no_path_crosses_a_centroid(tmp_path, columns):
    assert total_time(gmns(tmp_path, nodes=NODES | columns)) == pytest.approx(1000)


def test_crossing_a_zone_draws_a_warning_that_one_key_settles(tmp_path):
    def outcome(setting):
        own = {"network.through_zones": setting}
        problem = gmns(tmp_path, nodes=NODES | {"zone_id": [1, 2, 3]}, **own)
        result = solved(problem, "paths")
        found = crossed_zones(problem, result.flows.class_flow, result.flows.trips)
        return round(result.summary["total_travel_time"]), "".join(found)

    time, warning = outcome(None)
    assert time == 800
    assert "through 1 zone(s), most of all zone 3 (100 vehicles)" in warning
    assert (outcome(True), outcome(False)) == ((800, ""), (1000, ""))


def test_the_key_also_holds_for_zones_known_only_by_their_trips(tmp_path):
    problem = load(tmp_path, trips=TRIPS + "1,3,1\n", **{"network.through_zones": False})
    assert total_time(problem) == pytest.approx(1004)


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
@pytest.mark.parametrize("centroids", [[0, 0, 0], [1, 0, 1], [1, 1, 1]])
def test_trips_start_at_any_node_of_their_zone(tmp_path, solver, centroids):
    own = SEVERAL | {"nodes": SEVERAL["nodes"] | {"is_centroid": centroids}}
    result = solved(gmns(tmp_path, **own), solver, gap=1e-8)
    assert result.summary["total_travel_time"] == pytest.approx(400)
    assert result.od[["origin", "destination"]].to_numpy().tolist() == [[10, 20]]
    assert result.skim("time").loc[10, 20] == pytest.approx(4)


def test_a_zone_of_several_nodes_is_no_short_cut(tmp_path):
    links = GMNS | {"from_node_id": [1, 3, 4], "to_node_id": [3, 4, 2]}
    nodes = {"node_id": [1, 2, 3, 4], "zone_id": [10, 20, 30, 30]}
    assert total_time(gmns(tmp_path, links, nodes, trips=SEVERAL["trips"])) == pytest.approx(1800)


def test_added_connectors_are_never_tolled(tmp_path):
    pricing = {"scheme": "fixed", "cordon": {"nodes": [3], "charge": 2}}
    problem = gmns(tmp_path, **SEVERAL, pricing=pricing)
    assert problem.network.link_ids[problem.fixed_toll.ravel() > 0].tolist() == [2]
    assert pigou.vary(problem, {"pricing": {"scheme": "min_revenue"}}).charges.names == [1, 2, 3]


def test_the_node_with_the_zones_id_or_all_its_nodes(tmp_path):
    problem = gmns(tmp_path, nodes=NODES | {"zone_id": [1, 2, 1]})
    assert "use the node with the zone's id" in notes(problem)
    assert total_time(problem) == pytest.approx(800)
    assert total_time(pigou.vary(problem, {"network.zone_nodes": "all"})) == pytest.approx(400)


def test_a_zone_takes_no_unrelated_node_in_silence(tmp_path):
    assert "zone 3 is no 'zone_id'" in notes(gmns(tmp_path, trips=TRIPS + "3,2,50\n"))
    with pytest.raises(pigou.InputError, match="no node has the zone_id '3'"):
        gmns(tmp_path, nodes=SEVERAL["nodes"], trips="o,d,trips\n3,20,1\n")


@pytest.mark.parametrize(("solver", "formulation"), [("paths", None), ("ipopt", "link")])
def test_skims_cover_every_declared_zone(tmp_path, solver, formulation):
    problem = gmns(tmp_path, nodes={"node_id": [1, 2, 3, 4], "zone_id": [1, 2, 3, 9]})
    model = pigou.build(problem, formulation=formulation) if formulation else problem
    skim = solved(model, solver, gap=1e-7).skim("time")
    assert skim.index.tolist() == [1, 2, 3, 9]
    assert skim.loc[1].tolist() == pytest.approx([0, 8, 4, np.nan], nan_ok=True)
