"""Links' own columns, shapes and coordinate systems, from the input to every output."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pigou
from tests.problems import solved

TRIPS = [{"origin": 1, "destination": 2, "demand": 500}]
ROAD = {"from_node": 1, "to_node": 2, "free_flow_time": 5, "capacity": 2000}
# In UTM zone 33N, the first lies on the meridian of 15 degrees, at the equator.
UTM = [{"node_id": 1, "x": 500_000, "y": 0}, {"node_id": 2, "x": 500_000, "y": 110_530.16}]


def load(links, **network):
    return pigou.load({"network": {"links": links, **network}, "classes": [{"demand": TRIPS}]})


def features(problem, folder):
    solved(problem, "paths").write(folder, ["geojson"])
    return json.loads((folder / "links.geojson").read_text())["features"]


def test_a_links_columns_reach_every_output(tmp_path):
    own = {
        "Street Name": "High St",
        "code": "007",
        "lanes": 2,
        "grade": 0.5,
        "flow": 90,
        "blank": "",
    }
    links = pd.DataFrame([ROAD | own | {"length": 3}])
    result = solved(load(links, nodes=UTM, crs=32633, capacity_factor=0.5), "paths")
    result.write(tmp_path, ["xlsx", "geojson"])
    expected = {"flow": 500, "capacity": 1000, "length": 3, "saturation": 0.5, "input_flow": 90}
    expected |= {name: own[name] for name in ("Street Name", "code", "lanes", "grade")}
    sheet = openpyxl.load_workbook(tmp_path / "tables.xlsx")["links"]
    for row in (
        result.links.iloc[0].to_dict(),
        pigou.load_result(tmp_path).links.iloc[0].to_dict(),
        dict(zip(*sheet.values, strict=True)),
        json.loads((tmp_path / "links.geojson").read_text())["features"][0]["properties"],
    ):
        assert {name: row[name] for name in expected} == expected
        assert "blank" not in row
    assert '"label":"Street Name","words":["High St"]' in (tmp_path / "report.html").read_text()


def test_no_capacity_or_length_is_invented():
    links = solved(load([ROAD | {"capacity": None, "b": 0}, ROAD | {"b": 0}]), "paths").links
    assert links["capacity"].tolist() == pytest.approx([np.nan, 2000], nan_ok=True)
    assert links["length"].isna().all()
    assert not solved(pigou.example("braess"), "paths").links["connector"].any()


def test_geojson_is_in_longitude_and_latitude(tmp_path):
    (line,) = features(load([ROAD], nodes=UTM, crs="EPSG:32633"), tmp_path)
    assert np.ravel(line["geometry"]["coordinates"]) == pytest.approx([15, 0, 15, 1], abs=1e-6)
    with pytest.warns(UserWarning, match="network.crs"):
        (line,) = features(load([ROAD], nodes=UTM), tmp_path)
    assert line["geometry"]["coordinates"][0] == [500_000, 0]


@pytest.mark.parametrize(
    ("crs", "cause"), [("EPSG:1", "is not a coordinate system"), (4326, "cannot be in '4326'")]
)
def test_a_wrong_crs(crs, cause):
    with pytest.raises(pigou.InputError, match=f"network.crs.*{cause}"):
        load([ROAD], nodes=UTM, crs=crs)


def test_shapes_run_the_way_of_their_links_and_place_the_nodes(tmp_path):
    links = [
        ROAD | {"direction": 0, "WKT": "LINESTRING Z (2 2 9, 1 0.5 9, 0 0 9)"},
        ROAD
        | {
            "from_node": 2,
            "to_node": 3,
            "direction": 1,
            "WKT": "MULTILINESTRING ((2 2, 3 2), (3 2, 4 4))",
        },
        ROAD | {"from_node": 3, "to_node": 1, "direction": 1, "WKT": "POINT (1 1)"},
    ]
    problem = load(links)
    assert any("row 3: the geometry of 1 link(s)" in each for each in problem.notes)
    assert [each["geometry"]["coordinates"] for each in features(problem, tmp_path)] == [
        [[0, 0], [1, 0.5], [2, 2]],
        [[2, 2], [1, 0.5], [0, 0]],
        [[2, 2], [3, 2], [3, 2], [4, 4]],
        [[4, 4], [0, 0]],
    ]


def test_a_gmns_folder_gives_its_shapes_and_its_crs(tmp_path):
    files = {
        "link": "link_id,from_node_id,to_node_id,length,free_speed,capacity,lanes,geometry_id\n"
        "1,1,2,9,60,900,2,7",
        "node": "node_id,x_coord,y_coord\n1,500000,0\n2,500000,110530.16",
        "geometry": 'geometry_id,geometry\n7,"LINESTRING (500000 110530.16, 51e4 5e4, 500000 0)"',
        "config": "long_length,speed,crs\nkm,kph,32633",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text + "\n")
    (line,) = features(load(str(tmp_path)), tmp_path / "out")
    assert np.ravel(line["geometry"]["coordinates"]) == pytest.approx(
        [15, 0, 15.09, 0.45, 15, 1], abs=0.01
    )
    assert line["properties"]["capacity"] == 1800
