"""What the page's map draws: the links' shapes, their values, and the layers' classes."""

import json
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats
from pigou.results.output import palette
from pigou.results.output.lines import lanes, link_lines, roads_in, stretch
from pigou.results.output.report.blocks import note
from pigou.results.output.report.html import Markup, joined, tag
from pigou.results.output.words.terms import Term, Terms

GRID = 1_000_000  # the map's width, in the whole numbers that points are given in
MOST_POINTS = 400_000
# The user's columns, and then further periods and policies, stop at these sizes of the data.
COLUMN_BYTES, VIEW_BYTES = 7_000_000, 12_000_000
LONGEST_TEXT = 80
VALUES = (
    *("flow", "baseline_flow", "flow_change", "capacity", "saturation", "time", "congestion"),
    *("speed", "toll", "shadow_price_money"),
)
ZONE_VALUES = ("gain_per_trip", "gain", "trips", "trips_gaining", "trips_losing")
CONGESTION = [1.1, 1.25, 1.5, 2, 3]


def link_map(terms: Terms, results: Mapping[str, Any]) -> Markup:
    """A view for each period of each result. The results have the same links."""
    first = next(iter(results.values()))
    links, nodes = roads_in(first), first.nodes
    scale = np.array([stretch(nodes), -1])  # a screen's y runs down
    lines = link_lines(links, nodes)
    if not len(points := np.concatenate(lines) * scale):
        return Markup()
    corner, width = points.min(axis=0), np.ptp(points, axis=0).max() or 1

    def on_grid(places: Floats) -> Floats:
        return np.round((places * scale - corner) * GRID / width)

    stride = -(-len(points) // MOST_POINTS)
    if stride > 1:
        lines = [np.concatenate([each[:-1:stride], each[-1:]]) for each in lines]
    data: dict[str, Any] = {
        "steps": np.diff(on_grid(np.concatenate(lines)), axis=0, prepend=0)
        .astype(int)
        .ravel()
        .tolist(),
        "sizes": [len(each) for each in lines],
        "lanes": lanes(links).tolist(),
        "connector": links["connector"].astype(int).tolist(),
        "names": [_texts(each) for each in (links.index, links["from_node"], links["to_node"])],
        "columns": [],
        "views": [],
    }
    size, left_out = len(_json(data)), []
    for name, column in _own_columns(terms, links):
        if size + (more := len(_json(column))) <= COLUMN_BYTES:
            data["columns"].append(column)
            size += more
        else:
            left_out.append(f"the column '{name}'")
    frames: list[pd.DataFrame] = []
    zone_frames, size_of_view, charged = [], 0, _charged(results)
    for name, result, period in _views(results):
        if frames and size + size_of_view > VIEW_BYTES:
            left_out.append(f"the views from '{name}' on")
            break
        frames.append(roads_in(result, period))
        view: dict[str, Any] = {"name": name, "links": _values(terms, frames[-1], VALUES)}
        if "charged_by" in frames[-1]:
            view["links"]["charged_by"] = {
                "label": terms("charged_by").label,
                "words": _texts(charged),
                "places": 0,
                "values": charged.get_indexer(frames[-1]["charged_by"].astype(str)).tolist(),
            }
        if "zone_gains" in result.table_names:
            zones = result.zone_gains.dropna(subset=["x", "y", "gain_per_trip"])
            zone_frames.append(zones)
            view["zones"] = _values(terms, zones, ZONE_VALUES)
            view["zoneNames"] = _texts(zones["origin"])
            view["zonePoints"] = on_grid(zones[["x", "y"]].to_numpy()).astype(int).tolist()
        data["views"].append(view)
        size_of_view = len(_json(view))
        size += size_of_view
    roads = pd.concat(frames).query("~connector")
    data["layers"] = list(_link_layers(terms, roads))
    if len(charged) > 1:
        data["layers"].append(_charged_layer(charged, _top(roads["flow"])))
    if zone_frames and len(zones := pd.concat(zone_frames)):
        data["layers"].append(_zone_layer(terms, zones, first.summary["gain_threshold"]))
    data["nothing"] = palette.NOTHING
    unplaced = data["sizes"].count(0)
    remarks = [
        "Drag to move, scroll or pinch to zoom, and point at a link for its figures. Each "
        "direction is drawn on its right.",
        " Zone connectors are thin and grey." * bool(links["connector"].any()),
        f" {unplaced:,} link(s) have no coordinates, and are not drawn." * bool(unplaced),
        f" To keep this file small, the map leaves out {', '.join(left_out)}." * bool(left_out),
    ]
    holder = tag(
        "div.map",
        tag("script", Markup(_json(data)), type="application/json"),
        tag("noscript", "The map needs JavaScript."),
    )
    return joined([holder, note("".join(remarks))])


def _views(results: Mapping[str, Any]) -> Iterator[tuple[str, Any, str]]:
    for name, result in results.items():
        periods = result.links["period"].unique().tolist()
        for period in periods:
            yield ", ".join(filter(None, [name, period * (len(periods) > 1)])), result, period


def _own_columns(terms: Terms, links: pd.DataFrame) -> Iterator[tuple[str, dict[str, Any]]]:
    """The length, and the columns after it that are not ours."""
    if "length" not in links:
        return
    if links["length"].notna().any():
        yield "length", _numbers(terms("length"), links["length"])
    for name in links.columns[links.columns.get_loc("connector") + 1 :]:
        if name not in (*VALUES, "geometry", "baseline_time", "charged_by"):
            codes, words = pd.factorize(links[name])
            words = [f"{each:.10g}" if isinstance(each, float) else each for each in words]
            yield name, {"label": name, "words": _texts(words), "values": codes.tolist()}


def _values(terms: Terms, frame: pd.DataFrame, names: tuple[str, ...]) -> dict[str, Any]:
    known = [name for name in names if name in frame and np.isfinite(frame[name]).any()]
    return {name: _numbers(terms(name), frame[name]) for name in known}


def _numbers(term: Term, cells: pd.Series) -> dict[str, Any]:
    """As whole numbers of the last digit that is shown."""
    if term.measure == "share":
        term = term._replace(measure="count", unit="%", scale=100)
    sizes = cells[cells != 0].abs()
    places = term.places([sizes.max() if term.measure.startswith("flow") else sizes.median()])
    values = np.round(cells.to_numpy(float) * term.scale * 10**places)
    return {
        "label": term.label,
        "symbol": term.unit * term.has_symbol,
        "unit": "" if term.has_symbol else term.unit,
        "places": places,
        "signed": term.signed,
        "values": [int(each) if np.isfinite(each) else None for each in values.tolist()],
    }


def _link_layers(terms: Terms, roads: pd.DataFrame) -> Iterator[dict[str, Any]]:
    busiest = _top(roads["flow"])
    by_flow = {"width": "flow", "widest": busiest}
    breaks = _round([busiest * share for share in (0.1, 0.25, 0.5, 0.75)])
    yield _layer("Flow", "flow", terms("flow"), breaks, palette.SCALES["flow"]) | by_flow
    if "flow_change" in roads:
        top = max(_top(roads["flow_change"]), 1e-4 * busiest)
        steps = _round([top * share for share in (0.05, 0.2, 0.5)])
        layer = _layer(
            "Change in flow",
            "flow_change",
            terms("flow_change"),
            _both_ways(steps),
            palette.SCALES["change"],
        )
        yield layer | {"width": "flow_change", "widest": top, "first": True}
    yield (
        _layer(
            "Congestion",
            "congestion",
            terms("congestion"),
            CONGESTION,
            palette.SCALES["congestion"],
        )
        | by_flow
    )
    if len(tolls := roads["toll"][roads["toll"].abs() > 0]):
        yield _toll_layer(terms("toll"), tolls)


def _toll_layer(term: Term, tolls: pd.Series) -> dict[str, Any]:
    """A few distinct tolls are each a class of their own."""
    colours, top = palette.SCALES["toll"], _top(tolls)
    levels = np.unique(tolls.round(term.places([tolls.abs().median()])))
    if len(levels) <= len(colours):
        middles = ((levels[1:] + levels[:-1]) / 2).tolist()
        layer = _layer(
            "Toll",
            "toll",
            term,
            middles,
            colours[-len(levels) :] if len(levels) > 1 else colours[2:3],
        )
        layer["labels"] = [term.text(each, term.places(levels)) for each in levels]
    else:
        breaks = _round([top * share for share in (0.1, 0.25, 0.5, 0.75)])
        layer = _layer("Toll", "toll", term, breaks, colours)
    return layer | {"width": "toll", "widest": top, "zero": "no toll"}


def _charged(results: Mapping[str, Any]) -> pd.Index:
    """The facilities and areas of any result, after the empty name."""
    names = (name for each in results.values() for name in each.links.get("charged_by", ()))
    return pd.Index(["", *map(str, names)]).unique()


def _charged_layer(charged: pd.Index, busiest: float) -> dict[str, Any]:
    """Their tolls are no link's own, so this shows where they lie. The last colour has the rest."""
    colours, labels = palette.NAMES, _texts(charged[1:])
    if len(labels) > len(colours):
        labels = [*labels[: len(colours) - 1], "others"]
    return {
        "name": "Facilities and areas",
        "column": "charged_by",
        "title": "Charged by",
        "breaks": [at + 1.5 for at in range(len(labels) - 1)],
        "colours": colours,
        "labels": labels,
        "zero": "none",
        "width": "flow",
        "widest": busiest,
    }


def _zone_layer(terms: Terms, zones: pd.DataFrame, threshold: float) -> dict[str, Any]:
    top = _top(zones["gain_per_trip"], 0.95)
    least = threshold or top / 10
    steps = [least, *_round([max(2 * least, top / 3), max(4 * least, 2 * top / 3)])]
    term = terms("gain_per_trip")._replace(label="Gain per trip, by origin zone")
    layer = _layer("Gain by zone", "gain_per_trip", term, _both_ways(steps), palette.SCALES["gain"])
    return layer | {"zones": True, "width": "trips", "widest": _top(zones["trips"])}


def _layer(
    name: str, column: str, term: Term, breaks: list[float], colours: list[str]
) -> dict[str, Any]:
    places = max((len(f"{each:.6f}".rstrip("0").partition(".")[2]) for each in breaks), default=0)
    places = 2 if term.measure.startswith("money") and places == 1 else places
    texts = [term.text(each, places).replace("-", "\N{MINUS SIGN}") for each in breaks]
    if not term.measure:
        texts = [f"{each:g}" for each in breaks]
    inner = [f"{low} to {high}" for low, high in pairwise(texts)]
    labels = [f"under {texts[0]}", *inner, f"{texts[-1]} or more"] if texts else []
    return {
        "name": name,
        "column": column,
        "title": term.heading,
        "breaks": breaks,
        "colours": colours,
        "labels": labels,
    }


def _top(values: pd.Series, share: float = 0.99) -> float:
    """A large size. A few extreme links would leave all the others in one class."""
    sizes = values.abs()
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return float(sizes.quantile(share if len(sizes) > 200 else 1)) if len(sizes) else 1.0


def _round(values: list[float]) -> list[float]:
    """To one digit, or to two where that would merge any."""
    coarse = [float(f"{each:.0e}") for each in values]
    return coarse if len(set(coarse)) == len(values) else [float(f"{each:.1e}") for each in values]


def _both_ways(steps: list[float]) -> list[float]:
    return [*(-each for each in reversed(steps)), *steps]


def _texts(cells: Any) -> list[str]:
    return [str(each)[:LONGEST_TEXT] for each in cells]


def _json(data: Any) -> str:
    """Safe inside a script element, whatever the users' names hold."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
