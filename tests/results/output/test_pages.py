"""The pages, in headless Chromium."""

from itertools import combinations

import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.select import Select

import pigou
from tests import browser as chromium
from tests.problems import MARGINAL

HOSTILE = "</script><img src=x onerror=\"document.title='run'\">"
LONG = "an_unbroken_name_" * 8
MAP = "const map = document.querySelector('.map').map;"


def street():
    """Two ways between two nodes, and a bent road beside them, all with awkward names."""
    links = [
        {"link_id": "east", "from_node": "a", "to_node": LONG, "geometry": ""},
        {"link_id": "west", "from_node": LONG, "to_node": "a", "geometry": ""},
        {
            "link_id": HOSTILE,
            "from_node": "a",
            "to_node": LONG,
            "geometry": "LINESTRING (0 0, 5 3, 10 0)",
        },
    ]
    road = {"free_flow_time": 10, "capacity": 1000, "length": 10, HOSTILE: HOSTILE}
    nodes = [{"node_id": "a", "x": 0, "y": 0}, {"node_id": LONG, "x": 10, "y": 0}]
    trips = [
        {"origin": "a", "destination": LONG, "demand": 1500},
        {"origin": LONG, "destination": "a", "demand": 400},
    ]
    counts = [{"link_id": "east", "period": "am", "count": 700}]
    return pigou.load(
        {
            "title": HOSTILE + LONG,
            "currency": "$",
            "periods": ["am", HOSTILE],
            "network": {"links": [each | road for each in links], "nodes": nodes, "counts": counts},
            "classes": [
                {
                    "name": HOSTILE,
                    "demand": trips,
                    "demand_factor": {"am": 2.0},
                    "value_of_time": 12,
                }
            ],
        }
    )


@pytest.fixture(scope="module")
def browser():
    driver = chromium.start()
    yield driver
    driver.quit()


@pytest.fixture(scope="module")
def pages(browser, tmp_path_factory):
    folder, plain = tmp_path_factory.mktemp("pages"), {"solver": "paths", "progress": False}
    tolled = {"pricing": {"scheme": "fixed", "tolls": [{"link_id": "east", "toll": 1}]}}
    policies = {LONG: MARGINAL, HOSTILE: tolled, "wrong": {"x": 1}, "same": {}}
    charged = {
        "scheme": "fixed",
        "facilities": [{"name": HOSTILE, "links": ["east"], "per_km": 0.1}],
        "area": {"name": "Town", "nodes": ["a"], "charge": 1},
    }
    outputs = {
        "street": pigou.appraise(pigou.vary(street(), tolled), **plain),
        "city": pigou.appraise(pigou.example("city", overrides=MARGINAL), **plain),
        "charged": pigou.solve(pigou.vary(street(), {"pricing": charged}), **plain),
        "crowded": pigou.solve(pigou.example("cordon-transit"), **plain),
        "corridor": pigou.appraise(
            pigou.example("corridor", overrides={"pricing.scheme": "congestion"})
        ),
        "bottleneck": pigou.solve(pigou.example("bottleneck"), "first-order"),
        "policies": pigou.compare_policies(street(), policies, **plain),
        "solvers": pigou.compare(street(), ["paths", "newton"]),
    }
    for name, output in outputs.items():
        output.write(folder / name)
    grid = {"pricing.scheme": ["none", "marginal", LONG]}
    pigou.sweep(street(), grid, out=folder / "sweep", workers=1, **plain)
    return {each.parent.name: each.as_uri() for each in folder.glob("*/*.html")}


@pytest.fixture
def show(browser, pages):
    def show(name, width=1280):
        chromium.resize(browser, width)
        browser.get(pages[name])
        browser.execute_script("document.querySelector('canvas')?.scrollIntoView()")
        chromium.settle(browser)
        return browser

    yield show
    assert browser.get_log("browser") == []


def picture(page):
    chromium.settle(page)
    return page.execute_script("return document.querySelector('canvas').toDataURL()")


def tooltip_at(page, right, down):
    """With the pointer so many pixels from the middle of the network."""
    canvas = page.find_element("css selector", "canvas")
    middle = "map.frame.x + (map.frame.scale * map.shapes.width - map.width) / 2"
    right += round(page.execute_script(f"{MAP} return {middle}"))
    page.execute_script("arguments[0].scrollIntoView()", canvas)
    ActionChains(page, 0).move_to_element_with_offset(canvas, right, down).perform()
    return page.find_element("css selector", ".tooltip").text


def test_no_name_on_the_map_covers_another(show):
    boxes = show("crowded").execute_script(f"""{MAP}
        const context = document.createElement("canvas").getContext("2d"), boxes = [];
        context.fillText = (name, x, y) => {{
          const ink = context.measureText(name);
          boxes.push([x - ink.actualBoundingBoxLeft, x + ink.actualBoundingBoxRight, y]);
        }};
        map.nameNodes(context);
        return boxes;""")
    assert len(boxes) == 13
    for (left, right, base), (other_left, other_right, other_base) in combinations(boxes, 2):
        assert right < other_left or other_right < left or abs(base - other_base) >= 12


@pytest.mark.parametrize(
    "name", ["street", "city", "charged", "corridor", "bottleneck", "policies", "solvers", "sweep"]
)
def test_a_page_fits_and_loads_nothing(show, name):
    page = show(name)
    page.execute_script("document.querySelectorAll('details').forEach((each) => each.open = true)")
    for width in (1280, 400):
        chromium.resize(page, width)
        assert page.execute_script("return document.documentElement.scrollWidth") == width
        widths = page.execute_script("return [...document.images].map((each) => each.naturalWidth)")
        assert min(widths) > 100
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert page.find_elements("css selector", "img[src=x]") == []
    assert [each.text for each in page.find_elements("css selector", "h2")][-1] in (
        "Solver",
        "Inputs",
    )


def test_the_layers_switch(show):
    page, seen = show("city"), {}
    for button in page.find_elements("css selector", ".layers button"):
        button.click()
        assert page.find_elements("css selector", "[aria-pressed=true]") == [button]
        seen[button.text] = picture(page), page.find_element("css selector", ".legend strong").text
    assert list(seen) == ["Flow", "Change in flow", "Congestion", "Toll", "Gain by zone"]
    assert [len(set(each)) for each in zip(*seen.values(), strict=True)] == [5, 5]
    assert tooltip_at(page, 0, 0).startswith("Zone 1\nGain per trip")


def test_facilities_and_areas_have_a_layer(show):
    page = show("charged")
    page.find_element("xpath", "//button[.='Facilities and areas']").click()
    legend = [each.text for each in page.find_elements("css selector", ".legend span")]
    assert legend == ["none", f"{HOSTILE}; Town", "Town"]
    rise = page.execute_script(f"{MAP} return map.frame.scale * map.shapes.height")
    assert f"Charged by\n{HOSTILE}; Town" in tooltip_at(page, 0, round(rise / 2 + 5))


def test_the_map_zooms_and_pans(show):
    page = show("city")
    canvas, pictures = page.find_element("css selector", "canvas"), [picture(page)]
    ActionChains(page, 0).scroll_from_origin(ScrollOrigin.from_element(canvas), 0, -300).perform()
    pictures.append(picture(page))
    ActionChains(page, 0).drag_and_drop_by_offset(canvas, 80, 40).perform()
    ActionChains(page, 0).move_to_element(page.find_element("css selector", ".zoom")).perform()
    pictures.append(picture(page))
    assert len(set(pictures)) == 3
    page.find_element("xpath", "//button[.='Fit']").click()
    assert picture(page) == pictures[0]


def test_each_direction_lies_on_its_right_and_a_shape_is_followed(show):
    page = show("street")
    rise = page.execute_script(f"{MAP} return map.frame.scale * map.shapes.height")
    east, west, bent = (
        tooltip_at(page, 0, round(down)) for down in (rise / 2 + 5, rise / 2 - 5, 10 - rise / 2)
    )
    assert [each.split(":")[0] for each in (east, west, bent)] == [
        f"Link {each}" for each in ("east", "west", HOSTILE)
    ]
    assert "Flow\n800 car equivalents" in west
    assert "Toll\n$1.00" in east
    assert east.endswith(f"{HOSTILE}\n{HOSTILE}")
    Select(page.find_element("css selector", "select")).select_by_index(1)
    assert "Flow\n400 car equivalents" in tooltip_at(page, 9, round(rise / 2 - 5))
    assert page.title == HOSTILE + LONG
