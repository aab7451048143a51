import tomllib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pigou
from pigou.results.output.report import link_map
from pigou.results.output.report.result import result_page
from pigou.results.output.words import headline, terms
from pigou.results.output.words.numbers import clock, percent, rounded
from pigou.results.output.words.scheme import scheme_in_words
from pigou.results.output.words.terms import Terms
from tests.problems import solved

DOLLARS = Terms("network", "$", "min", "km")


@pytest.mark.parametrize(
    ("pricing", "words"),
    [
        ({"scheme": "none", "per_km": 1}, "No pricing scheme."),
        (
            {"scheme": "fixed", "cordon": {"nodes": [4, 5], "charge": 0.01}, "per_km": 0.125},
            "A charge of $0.01 to enter a cordon around nodes 4 and 5 and a toll of $0.125 a "
            "kilometre.",
        ),
        (
            {"scheme": "fixed", "tolls": "in/tolls.csv", "classes": "van", "periods": ["am", "pm"]},
            "Link tolls from tolls.csv, for class van only, in periods am and pm only.",
        ),
        (
            {"scheme": "second_best", "objective": "revenue", "links": [*range(9)], "max_toll": 20},
            "The charges that raise the most revenue, on 9 links, capped at $20.",
        ),
        (
            {"scheme": "target", "min_speed": 80, "links": [2]},
            "The least tolls that hold a speed of at least 80 km/h, on link 2.",
        ),
        (
            {"scheme": "credits", "credits": 58100, "per_km": 1},
            "58,100 tradable credits, handed out, to pay a toll of 1 credit a kilometre.",
        ),
        ({"scheme": "unheard_of"}, "The scheme 'unheard_of'."),
    ],
)
def test_a_scheme_in_words(pricing, words):
    assert scheme_in_words(DOLLARS, {"scenario": {"pricing": pricing}}) == words


def test_the_headline_converts_its_units():
    before = {"total_demand": 100, "total_travel_time": 72_000, "mean_speed": 16.09344}
    before |= {"total_distance": 1_056_000, "emissions_CO": 2000, "revenue": 0, "welfare": -900}
    after = before | {
        "total_travel_time": 54_000,
        "emissions_CO": 2100,
        "revenue": 50,
        "welfare": -880,
    }
    found = headline.figures(Terms("network", "EUR", "s", "ft"), after, before)
    assert {key: (each.term.unit, each.levels()[0]) for key, each in found.items()} == {
        "total_demand": ("", "100"),
        "total_travel_time": ("vehicle-hours", "20.0"),
        "time_per_trip": ("s", "720"),
        "mean_speed": ("mph", "10"),
        "total_distance": ("vehicle-mi", "200"),
        "emissions_CO": ("kg", "2.00"),
        "travellers": ("EUR", ""),
        "revenue": ("EUR", "0.00"),
        "welfare": ("EUR", ""),
    }
    assert headline.sentences(found, "no pricing") == [
        "Against no pricing, travel time falls by 25.0%, mean speed stays the same and CO "
        "emissions rise by 5.0%.",
        "Travellers lose 30.00 EUR, tolls raise 50.00 EUR and welfare rises by 20.00 EUR.",
    ]
    assert "welfare" not in headline.figures(DOLLARS, after)


@given(st.floats(1e-3, 1e12), st.sampled_from([1, -1]))
def test_a_rounded_number_keeps_three_digits(size, sign):
    assert float(rounded(sign * size).replace(",", "")) == pytest.approx(sign * size, rel=0.0051)


def test_signs_shares_and_clocks():
    assert (rounded(-0.001, 2, signed=True), DOLLARS("gain").amount(-1234.5)) == ("0.00", "-$1,234")
    assert [percent(each) for each in (0, 0.0004, 0.5, 0.99999)] == ["0%", "0.04%", "50.0%", "100%"]
    assert [clock(each) for each in (-0.25, 7.9999, 25)] == ["23:45", "08:00", "01:00"]


def test_a_few_trips_are_not_rounded_to_none():
    gains = pd.DataFrame({"trips_gaining": [1], "trips_losing": [0], "trips_unaffected": [1e6]})
    assert headline.who_gains(DOLLARS, gains, 0.05).startswith("Under 0.01% of trips gain more")


def test_a_missed_target_is_a_caution_at_the_top():
    capped = {"scheme": "target", "links": [1], "max_flow": 100, "max_toll": 0.1}
    page = result_page(
        solved(pigou.example("express-lane", overrides={"pricing": capped}), "paths")
    )
    opening = page[page.index("<header") : page.index("<nav")]
    assert "misses 1 target." in opening
    assert "elastic demand \N{MIDDLE DOT} a distributed value of time" in opening


def test_every_measure_is_known():
    glossary = tomllib.loads(Path(terms.__file__).with_suffix(".toml").read_text())
    del glossary["tables"]
    found = [DOLLARS.term(*each) for section in glossary.values() for each in section.values()]
    bare = {each.measure.removesuffix(" change") for each in found if not each.unit}
    assert bare == {"", "name", "count", "share", "clock", "gap", "exact"}


def test_unknown_keys_and_tables_are_shown_and_the_solver_comes_last():
    result = solved(pigou.example("braess"), "paths")
    result.summary["parking_spaces"] = 1234.0
    result._keep({"car_parks": pd.DataFrame({"site_id": [1001], "spaces_left": [0.123456]})})
    result.table_names += ("car_parks",)
    page = result_page(result._as_solved)
    order = [
        "No pricing",
        "Parking spaces",
        "1,234<",
        "Car parks",
        "Spaces left",
        ">1001<",
        ">0.123<",
        "Relative gap",
    ]
    places = [page.index(each) for each in order]
    assert places == sorted(places)
    assert "Welfare" not in page[: page.index("<h2>Inputs")]


def test_the_timetable_is_in_plain_view():
    posted = {"pricing.clock_interval": 0.25, "pricing.coin": 0.5}
    result = pigou.solve(pigou.example("bottleneck", overrides=posted))
    page = result_page(result)
    assert (
        '<td>00:15</td><td>00:45</td><td class="number">16.00</td>'
        in page[: page.index("<details")]
    )
    assert "<td>00:45</td><td>16.00</td>" in result._repr_html_()


def test_a_map_that_would_be_too_large_says_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(link_map, "VIEW_BYTES", 0)
    shown = link_map.link_map(DOLLARS, {"": solved(pigou.example("hangzhou"), "paths")})
    assert '"name":"peak"' in shown
    assert "leaves out the views from 'off_peak' on" in shown
