from itertools import pairwise

import pandas as pd
import pytest

import pigou
from tests.problems import data_file, solved
from tests.virtual.turnpike import CAR, LINKS, TRUCK, TURNS, bans, faults, rows, turnpike, turns


def flows(result):
    return result.turns.groupby(["from_link", "to_link"])["flow"].sum()


@pytest.mark.parametrize("solver", ["paths", "ipopt", "highs"])
def test_penalties_and_a_ban(solver):
    result = solved(turnpike(TURNS), solver, gap=1e-9)
    assert result.summary["total_travel_time"] == pytest.approx(94895.877808, rel=1e-6)
    banned = result.turns[result.turns["banned"]]
    assert banned[["from_link", "to_link", "flow"]].to_numpy().tolist() == [[9, 2, 0]]


def test_bans_that_force_a_loop():
    result = solved(turnpike(bans((11, 12, 13), (11, 1, 2), (12, 2, 3))), "paths")
    assert result.summary["total_travel_time"] == pytest.approx(710802.362207, rel=1e-6)
    assert {each[:4] for each in result.paths.query("origin == 11")["links"]} == {(4, 9, 10, 5)}


@pytest.mark.parametrize("rules", [None, TURNS])
def test_turn_flows_and_trip_ends_make_up_the_link_flows(rules):
    result = solved(turnpike(rules, (CAR, TRUCK)), "paths")
    paths = result.paths.assign(last=result.paths["links"].str[-1])
    ending = (
        (paths["flow"] * paths["class"].map({"car": 1, "truck": 2})).groupby(paths["last"]).sum()
    )
    leaving = flows(result).groupby("from_link").sum().add(ending, fill_value=0)
    links = result.links.set_index("link_id")["flow"]
    assert leaving.reindex(links.index, fill_value=0).tolist() == pytest.approx(links.tolist())
    assert ("turns" in result.tables) == bool(rules)


def test_the_most_particular_row_holds():
    table = rows(
        "from_link to_link penalty class period",
        (4, 5, 3, "truck", "pm"),
        (4, 5, "banned", "truck", None),
        (4, 5, 2, None, "pm"),
        (4, 5, 1, None, None),
    )
    result = solved(turnpike(table, (CAR, TRUCK), ("am", "pm")), "paths")
    own = result.turns.query("from_link == 4 and to_link == 5")
    assert own["penalty"].fillna(-1).tolist() == [1, 2, -1, 3]
    assert own["class"].tolist() == ["car", "car", "truck", "truck"]


def test_a_row_allows_a_u_turn_that_is_otherwise_banned():
    loop = bans((11, 12, 13), (11, 1, 2), (12, 2, 3))
    assert "no path serves OD pair 11 to 13" in faults(loop, network={"u_turns": False})
    allowed = [*loop, {"from_node": 12, "via_node": 2, "to_node": 12, "penalty": 0}]
    result = solved(turnpike(allowed, network={"u_turns": False}), "paths")
    assert flows(result)[9, 10] == pytest.approx(1678 + 985)


def test_a_row_by_nodes_holds_for_parallel_links():
    twin = LINKS[4] | {"link_id": 15}
    result = solved(turnpike(bans((11, 12, 13)), network={"links": [*LINKS, twin]}), "paths")
    assert result.turns.query("banned")["to_link"].tolist() == [5, 15]


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        (
            turns((4, 5, 1), (4, 6, 1)),
            "row 2, column 'to_link': link 4 ends at node 12, but link 6",
        ),
        (turns((4, 99, 1)), "row 1, column 'to_link': '99' is not a link"),
        (turns((4, 5, -1)), "row 1, column 'penalty': -1 is negative"),
        (turns((4, 5, "baned")), "row 1, column 'penalty': 'baned' is not a finite number"),
        (turns((4, 5, None)), "row 1, column 'penalty': the value is missing"),
        (turns((4, 5, 1), (4, 5, 2)), "row 2, column 'from_link': repeats the turn"),
        (bans((11, 12, 14)), "row 1, column 'to_node': no link runs from node 12 to node 14"),
        (bans((11, 77, 13)), "row 1, column 'via_node': '77' is not a node"),
        ([TURNS[0] | {"class": "bus"}], "row 1, column 'class': 'bus' is not one of"),
        ([TURNS[0] | {"period": "am"}], "row 1, column 'period': 'am' is not one of"),
        ([TURNS[0] | {"clas": "car"}], "unknown column 'clas'; did you mean 'class'?"),
        (rows("a b penalty", (4, 5, 1)), "give from_link and to_link, or from_node"),
    ],
)
def test_bad_rows(table, fault):
    assert fault in faults(table)


def test_a_trip_that_bans_cut_off_names_the_row():
    cut = turns((1, 2, 1), (5, 6, "banned"), (12, 6, "banned"), (3, 14, "banned"))
    said = faults(cut)
    assert "no path serves OD pair 12 to 14 (1003 trips), because" in said
    assert any(f"row {row} bans the turn from link" in said for row in (2, 3, 4))
    assert len(turnpike(cut, network={"drop_unreachable": True}).demand) == 2


def movements(*values, columns="node_id ib_link_id ob_link_id penalty"):
    return rows(columns, *values)


def test_gmns_movements_ban_what_they_leave_out_and_are_in_seconds():
    listed = movements((12, 4, 5, 150), (12, 4, 5, 200), (12, 10, 5, None), (12, 4, 9, 30))
    ours = turns((4, 5, 2.5), (4, 9, 0.5), (10, 9, "banned"))
    one, other = (solved(turnpike(each), "paths") for each in (listed, ours))
    pd.testing.assert_frame_equal(one.turns, other.turns)


def test_gmns_movements_admit_classes():
    columns = "ib_link_id ob_link_id allowed_uses"
    listed = movements((4, 5, "car"), (4, 9, "car,truck"), (10, 5, None), columns=columns)
    own = solved(turnpike(listed, (CAR, TRUCK)), "paths").turns.query("banned and from_link == 4")
    assert own[["to_link", "class"]].to_numpy().tolist() == [[5, "truck"]]


def test_gmns_movements_on_two_way_links_and_footpaths(tmp_path):
    links = rows(
        "link_id from_node_id to_node_id allowed_uses",
        *((1, 2, 1, "auto"), (2, 2, 3, "auto"), (3, 2, 4, "auto"), (4, 2, 5, "walk")),
    )
    sizes = {"directed": False, "length": 1, "free_speed": 60, "capacity": 900}
    pd.DataFrame(links).assign(**sizes).to_csv(tmp_path / "link.csv", index=False)
    listed = movements((2, 1, 3, 6), (4, 3, 3, 0), (2, 3, 2, 0), (2, 1, 4, 0))
    pd.DataFrame(listed).to_csv(tmp_path / "movement.csv", index=False)
    vehicles = CAR | {"demand": rows("origin destination demand", (1, 3, 5))}
    network = {"links": str(tmp_path)}
    result = solved(turnpike("movement.csv", [vehicles], network=network), "paths")
    assert result.paths["links"].tolist() == [("1_reverse", 3, "3_reverse", 2)]
    assert result.paths["time"].tolist() == pytest.approx([4.1])

    said = faults(listed[:2], [vehicles], network=network)
    assert "allows the turn from link 1_reverse to link 2 at node 2" in said
    said = faults(movements((3, 1, 2, 0)), [vehicles], network=network)
    assert "row 1, column 'ob_link_id'" in said


def test_limas_paths_make_only_its_movements():
    folder = data_file("samples/lima-gmns")
    settings = {"network.length_unit": "ft", "network.turns": str(folder / "movement.csv")}
    result = solved(pigou.load(folder, overrides=settings), "paths", gap=1e-6)
    listed = pd.read_csv(folder / "movement.csv")
    allowed = set(zip(listed["ib_link_id"], listed["ob_link_id"], strict=True))
    made = {turn for path in result.paths["links"] for turn in pairwise(path)}
    assert len(made) > 4000
    assert made <= allowed
    assert not any("movement.csv: is not read" in note for note in result.summary["notes"])


@pytest.mark.parametrize("scheme", ["min_revenue", "min_max"])
def test_first_best_tolls_under_turn_rules(scheme):
    optimum = solved(turnpike(TURNS, scheme="marginal"), "paths")
    tolls = pigou.solve(turnpike(TURNS, scheme=scheme)).tolls
    charged = solved(turnpike(TURNS, tolls=tolls), "paths")
    assert charged.links["flow"].tolist() == pytest.approx(optimum.links["flow"].tolist(), abs=1e-2)


def test_marginal_tolls_bring_about_the_least_time_with_the_penalties():
    model = pigou.build(turnpike(TURNS), formulation="link")
    model.potential.expr = model.total_travel_time
    least = solved(model, "ipopt", gap=1e-8).summary["total_travel_time"]
    tolled = solved(turnpike(TURNS, scheme="marginal"), "paths")
    assert tolled.summary["total_travel_time"] == pytest.approx(least, rel=1e-8)


def test_a_toll_on_time_counts_the_penalties():
    curve = {"scheme": "attribute", "attribute": "time", "function": [[0, 0], [100, 5]]}
    paths = solved(turnpike(TURNS, **curve), "paths", gap=1e-8).paths
    assert paths["toll"].tolist() == pytest.approx((paths["time"] / 20).tolist())
