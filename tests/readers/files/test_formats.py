"""Every way of saving a table gives the same problem, or an error that names the cause."""

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pigou
from tests.problems import benchmark, data_file, random_links, seeds, solved

scratch = settings(max_examples=40, suppress_health_check=list(HealthCheck))
IDS = (
    range(1, 7),
    [7, 2**40, 19, 3, 2**31 + 1, 10**15],
    ["Köln", "007", "a b", "=1+1", "É", "x,y"],
)
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")


def tables(seed, ids=IDS[0]):
    random, name = np.random.default_rng(seed), dict(enumerate(ids, start=1))
    links = random_links(random)[
        ["from_node", "to_node", "capacity", "length", "free_flow_time", "b", "power"]
    ]
    links[["from_node", "to_node"]] = links[["from_node", "to_node"]].map(name.get)
    matrix = pd.DataFrame(random.uniform(1, 2000, (6, 6)), list(ids), list(ids))
    trips = matrix.rename_axis(index="origin", columns="destination").stack().rename("demand")
    return (
        links.map(lambda cell: round(cell, 6) if isinstance(cell, float) else cell),
        trips.round(6).reset_index(),
        matrix.round(6),
    )


def content(problem):
    network, demand = problem.network, problem.demand
    ends = network.node_ids[network.from_node], network.node_ids[network.to_node]
    values = [
        network.delays.parameters[name][0] for name in ("capacity", "free_flow_time", "b", "power")
    ]
    pairs = zip(network.zone_ids[demand.origin], network.zone_ids[demand.destination], strict=True)
    return list(zip(*ends, network.length, *values, strict=True)), dict(
        zip(pairs, demand.potential, strict=True)
    )


@scratch
@given(
    seeds,
    st.sampled_from(IDS),
    st.sampled_from(ENCODINGS),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", ",,"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
    st.booleans(),
)
def test_csv_as_people_save_it(tmp_path, seed, ids, encoding, marks, line_end, decorated, square):
    links, trips, matrix = tables(seed, ids)
    for name, frame in (("links", links), ("trips", matrix if square else trips)):
        is_matrix = frame is matrix
        if decorated and not is_matrix:
            frame = frame.rename(columns=lambda name: f" {name.replace('_', ' ').upper()} ")
        lines = frame.to_csv(index=is_matrix, sep=marks[0], decimal=marks[1]).splitlines()
        if decorated:
            lines = ["Model of 2030", "", *lines[:3], marks[0] * 2, *lines[3:], "", ""]
        (tmp_path / f"{name}.csv").write_bytes(line_end.join(lines).encode(encoding))
    assert content(pigou.load(tmp_path / "links.csv", tmp_path / "trips.csv")) == content(
        pigou.load(links, trips)
    )


def write_tntp(folder, links, trips, gap="\t", end="\t;"):
    rows = [gap.join(map(str, row)) + end for row in links.astype(float).itertuples(index=False)]
    (folder / "net.tntp").write_text(
        "\n".join([f"<NUMBER OF LINKS> {len(rows)} links", "<END OF METADATA>", "~ a b", *rows])
    )
    blocks = [
        f"Origin {origin}\n"
        + " ".join(f"{row.destination} : {row.demand};" for row in own.itertuples())
        for origin, own in trips.groupby("origin")
    ]
    (folder / "trips.tntp").write_text(
        "\n".join([f"<TOTAL OD FLOW> {trips['demand'].sum():e}", *blocks])
    )
    return folder / "net.tntp", folder / "trips.tntp"


def write_omx(path, matrix, lookup=True):
    with h5py.File(path, "w") as file:
        file["data/cars"] = matrix.to_numpy()
        if lookup:
            file["lookup/taz"] = [
                each.encode() if isinstance(each, str) else each for each in matrix.index
            ]
    return path


def write_excel(path, **sheets):
    book = openpyxl.Workbook()
    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        for row in (["A title"], list(frame), *frame.astype(object).to_numpy().tolist()):
            sheet.append(row)
        for cell in (cell for row in sheet for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
    book.save(path)
    return path


@settings(scratch, max_examples=9)
@given(seeds, st.sampled_from(IDS))
def test_the_other_formats_round_trip(tmp_path, seed, ids):
    links, trips, matrix = tables(seed, ids)
    expected, order = content(pigou.load(links, trips)), [3, 1, 5, 0, 2, 4]
    assert content(pigou.load(links, matrix.iloc[order])) == expected
    assert (
        content(pigou.load(links, write_omx(tmp_path / "a.omx", matrix.iloc[order, order])))
        == expected
    )
    book = write_excel(tmp_path / "a.xlsx", roads=links, od=trips)
    assert (
        content(pigou.load({"file": book, "sheet": "roads"}, {"file": book, "sheet": "od"}))
        == expected
    )
    if ids is not IDS[2]:
        assert content(pigou.load(*write_tntp(tmp_path, links, trips, " ", ";"))) == expected


@settings(scratch, max_examples=150)
@given(
    seeds,
    st.sampled_from(
        ["net.tntp", "trips.tntp", "links.csv", "matrix.csv", "a.omx", "a.xlsx", "s.toml", "g.csv"]
    ),
)
def test_damage_gives_an_input_error_or_a_problem(tmp_path, seed, name):
    links, trips, matrix = tables(0)
    net, demand = write_tntp(tmp_path, links, trips)
    links.to_csv(tmp_path / "links.csv", index=False)
    matrix.to_csv(tmp_path / "matrix.csv")
    write_omx(tmp_path / "a.omx", matrix)
    book = openpyxl.Workbook()
    for row in (list(trips), *trips.to_numpy().tolist()):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    (tmp_path / "g.csv").write_text('demand,home_intercept,work_points\n800,57,"[[0,40],[2,90]]"\n')
    (tmp_path / "s.toml").write_text(
        'kind = "bottleneck"\ncapacity = 4000\ngroups = "g.csv"\npricing.scheme = "none"\n'
    )
    path, random = tmp_path / name, np.random.default_rng(seed)
    raw = bytearray(path.read_bytes())
    for _ in range(random.integers(1, 4)):
        at = random.integers(len(raw) + 1)
        raw[at : at + random.choice([0, 1, 9, 10**6])] = random.choice(
            [b"", b'"', b",", b";", b"\n", b"-", b"\xff", b"1e999", b"{}"]
        )
    path.write_bytes(raw)
    files = (
        [tmp_path / "s.toml"]
        if name[0] in "sg"
        else [path, demand]
        if name[0] in "nl"
        else [net, path]
    )
    message = None
    try:
        problem = pigou.load(*files)
    except pigou.InputError as error:
        message = str(error)
    if message is None:
        assert np.isfinite(getattr(problem.demand, "potential", problem.demand)).all()
    else:
        assert str(tmp_path) in message


LINKS = "from_node,to_node,capacity,free_flow_time\n1,2,100,5\n2,1,100,7\n"
TRIPS = "origin,destination,demand\n1,2,30\n2,1,5\n"


def load(folder, links=LINKS, trips=TRIPS, **settings):
    (folder / "links.csv").write_text(links)
    (folder / "trips.csv").write_text(trips)
    return pigou.load(folder / "links.csv", folder / "trips.csv", overrides=settings)


@pytest.mark.parametrize(
    ("links", "trips", "expected"),
    [
        (TRIPS, LINKS, "this is a trip table"),
        (LINKS, LINKS, "this is a network"),
        (LINKS[:-3], TRIPS, "row 3: 3 fields.*cut short"),
        (LINKS + "1,2,100,5,5\n", TRIPS, "row 4: 5 fields"),
        (
            LINKS,
            "o;d;trips\n1;2;1,234\n",
            "row 2, column 'trips': '1,234' could have a decimal mark",
        ),
        (LINKS, "o,d,trips,volume\n1,2,3,4\n", "could each be 'demand'"),
        (LINKS + "3,3,200,12\n", TRIPS, "row 4: is a row of totals"),
        (LINKS, ",1,2\n1,0,4\n", "no row for zone 2"),
        (LINKS, ",1,2\n1,0,4\n2,x,0\n", "row 3, column '1': 'x' is not a finite number"),
        (LINKS + "3,1,100,5\n", TRIPS + "1,3,8\n", r"OD pair 1 to 3 \(8 trips\)"),
    ],
)
def test_refusals(tmp_path, links, trips, expected):
    with pytest.raises(pigou.InputError, match=expected):
        load(tmp_path, links, trips)


def test_unreachable_pairs_can_be_dropped(tmp_path):
    problem = load(
        tmp_path,
        LINKS + "3,1,100,5\n",
        TRIPS + "1,3,8\n1,1,2\n",
        **{"network.drop_unreachable": True},
    )
    assert solved(problem).summary["total_demand"] == 37
    notes = "\n".join(problem.notes)
    assert all(
        text in notes
        for text in ("8 trips have no path", "2 trips stay within", "'b' is taken as 0.15")
    )


def test_a_column_mapping_and_two_way_rows():
    links = pd.DataFrame(
        {
            "id": [5, 6],
            "a_node": [1, 2],
            "b_node": [2, 3],
            "direction": [0, 1],
            "capacity_ab": [9, 8],
            "capacity_ba": [7, None],
            "Minutes": 3,
        }
    )
    links = links.rename(columns={"Minutes": "fft"})
    problem = pigou.load(links, [{"origin": 2, "destination": 1, "demand": 1}])
    assert problem.network.link_ids.tolist() == [5, "5_reverse", 6]
    assert [row[:2] + row[3:4] for row in content(problem)[0]] == [(1, 2, 9), (2, 1, 7), (2, 3, 8)]


def test_a_mapped_column_is_named_as_written(tmp_path):
    (tmp_path / "links.csv").write_text(
        LINKS.replace("capacity", "Kapazität").replace("100,7", "-1,7"), "utf-8"
    )
    source = {"file": tmp_path / "links.csv", "columns": {"capacity": "Kapazität"}}
    with pytest.raises(pigou.InputError, match="row 3, column 'Kapazität': -1 is negative"):
        pigou.load(source, [{"origin": 1, "destination": 2, "demand": 1}])


def test_gmns_by_its_specification(tmp_path):
    files = {
        "config": "dataset_name,long_length,speed\nx,meter,kph",
        "node": "node_id,x_coord,y_coord,zone_id,node_type\n"
        "10,0,0,1,centroid\n11,1,0,1,\n12,2,0,2,",
        "link": "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,"
        "allowed_uses\n"
        "a,10,11,false,1000,30,900,2,auto\nb,11,12,true,3000,90,2000,3,\n"
        "c,10,12,false,10,5,0,0,walk",
        "demand": "o_zone_id,d_zone_id,volume\n1,2,50",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    problem = pigou.load(tmp_path)
    links, trips = content(problem)
    assert [row[:2] for row in links] == [(10, 11), (11, 10), (11, 12)]
    assert np.array([row[3:5] for row in links]) == pytest.approx(
        np.array([[1800, 2], [1800, 2], [6000, 2]])
    )
    assert trips == {(1, 2): 50}
    assert solved(problem).od[["origin", "destination"]].to_numpy().tolist() == [[1, 2]]


def test_the_samples():
    expected = content(benchmark("SiouxFalls"))
    gmns = pigou.load(data_file("samples/sioux-falls-gmns"))
    assert solved(gmns, "paths").summary["objective"] == pytest.approx(4231335.287107, rel=1e-9)
    net = data_file("networks/SiouxFalls/*_net.tntp")
    assert content(pigou.load(net, data_file("samples/omx/SiouxFalls.omx"))) == expected
    polynomial = pigou.load(
        *(data_file(f"samples/sioux-falls-csv/*_{part}.csv") for part in ("net", "od"))
    )
    assert solved(polynomial, "paths").summary["objective"] == pytest.approx(4231335, rel=2e-3)
    with pytest.raises(pigou.InputError, match="'matrix' must name one of its 4"):
        pigou.load(net, data_file("samples/omx/no_index.omx"))
    with pytest.raises(pigou.InputError, match="has no lookup of zone ids"):
        pigou.load(net, {"file": data_file("samples/omx/no_index.omx"), "matrix": "m1"})


def test_limas_lengths_are_not_in_miles():
    lima = pigou.load(data_file("samples/lima-gmns"))
    assert any("are lengths really in mi" in note for note in lima.notes)
    assert not any(
        "warning" in note for note in pigou.vary(lima, {"network.length_unit": "ft"}).notes
    )


@pytest.mark.parametrize("pad", [0, 4])
def test_a_large_table_reads_like_a_small_one(tmp_path, pad):
    ids = [str(number).zfill(pad) for number in range(1, 101)]
    links = pd.DataFrame(
        {"from_node": ids, "to_node": np.roll(ids, 1), "free_flow_time": 1, "capacity": 1}
    )
    trips = pd.MultiIndex.from_product([ids, ids], names=["origin", "destination"]).to_frame(False)
    trips["demand"] = np.random.default_rng(0).random(len(trips))
    trips.to_csv(tmp_path / "trips.csv", index=False)
    assert content(pigou.load(links, tmp_path / "trips.csv")) == content(pigou.load(links, trips))


def test_a_false_count_allocates_nothing(tmp_path):
    (tmp_path / "net.tntp").write_text(
        "<NUMBER OF LINKS> 1e15\n<NUMBER OF NODES> 1e15\n1 2 1 1 1 1 1;"
    )
    with h5py.File(tmp_path / "a.omx", "w") as file:
        file.create_dataset("data/cars", (10**6, 10**6), "f8", chunks=(10, 10))
    with pytest.raises(pigou.InputError, match="the header promises"):
        pigou.load(tmp_path / "net.tntp", tmp_path / "a.omx")
    with pytest.raises(pigou.InputError, match="1,000,000 zones, and the limit is"):
        pigou.load(tables(0)[0], tmp_path / "a.omx")
