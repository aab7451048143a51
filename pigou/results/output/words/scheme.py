"""A scenario's pricing, in words."""

import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

from pigou.results.output.words.numbers import counted, figure, joined
from pigou.results.output.words.terms import Terms, is_number

Pricing = Mapping[str, Any]
MOST_NAMED = 6
ELASTIC = "elastic demand"
SIMPLE = {
    "none": "No pricing scheme",
    "marginal": "Marginal-cost tolls, under which each vehicle pays for the delay that it causes",
    "min_revenue": "The tolls that bring about the system optimum with the least revenue",
    "min_max": "The tolls that bring about the system optimum with the lowest highest toll",
    "min_booths": "The tolls that bring about the system optimum on the fewest links",
    "congestion": "A congestion toll that rises and falls with the delay on each road",
    "environmental": "A toll on congestion and emissions that varies through the peak",
}
AIMS = {
    "welfare": "raise welfare the most",
    "revenue": "raise the most revenue",
    "queue": "remove the most queueing",
}


def title(kind: str, settings: Mapping[str, Any]) -> str:
    if given := settings.get("scenario", {}).get("title"):
        return str(given)
    source = PurePath(settings.get("source", ""))
    name = source.parent.name if source.stem == "scenario" else source.stem
    return name if name not in ("", "input", "..", "links", "link") else f"Road pricing on a {kind}"


def behaviour(settings: Mapping[str, Any]) -> list[str]:
    """How a network's travellers respond, beyond taking the cheapest path."""
    found = []
    for each in _listed(settings.get("scenario", {}).get("classes")):
        form = (each.get("elasticity") or {}).get("form")
        found.append({None: "fixed demand", "logit": "logit mode choice"}.get(form, ELASTIC))
        found += ["logit route choice"] * bool(each.get("route_choice"))
        found += ["a distributed value of time"] * isinstance(each.get("value_of_time"), Mapping)
    return list(dict.fromkeys(found))


def dotted(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """A scenario's keys as overrides name them, each with its value as text."""
    if key == "classes" and isinstance(value, list):
        value = {each.get("name", at): each for at, each in enumerate(value)}
    if isinstance(value, Mapping):
        for name, each in value.items():
            yield from dotted(each, f"{key}.{name}".lstrip("."))
    else:
        yield key, json.dumps(value, ensure_ascii=False)


def scheme_in_words(terms: Terms, settings: Mapping[str, Any], groups: int = 1) -> str:
    if "scenario" not in settings:
        return "The scenario was not recorded with this result."
    pricing = settings["scenario"].get("pricing", {})
    scheme = pricing.get("scheme", "none")
    text = _what(terms, scheme, pricing, groups)
    if scheme != "none":
        text = ", ".join([text, *_scope(terms, scheme, pricing)])
    edits = settings.get("edits")
    return f"{text[0].upper()}{text[1:]}." + f" The model was edited, with {edits}." * bool(edits)


def _what(terms: Terms, scheme: str, pricing: Pricing, groups: int) -> str:
    if scheme == "marginal" and terms.kind == "bottleneck":
        return "The optimal toll, which varies through the peak so that it replaces the queue"
    if scheme == "fixed":
        return joined(list(_charges(terms.money, pricing))) or "Fixed tolls"
    if scheme == "second_best":
        where = joined([f"on {each}" for each in _places(pricing)])
        aim = AIMS.get(pricing.get("objective", "welfare"))
        most = pricing.get("max_links")
        limit = f", on at most {counted(most, 'link')}" if most else ""
        return f"The charges {where} that {aim}{limit}".replace("  ", " ")
    if scheme == "attribute":
        curve = (
            "along a given curve" if "function" in pricing else "designed for the system optimum"
        )
        return f"A toll on each trip's {pricing.get('attribute')}, {curve}"
    if scheme == "steps":
        steps = pricing.get("steps")
        size = f" of {'up to ' * (steps > 1)}{counted(steps, 'step')}" if steps else ""
        size += " for each group" * bool(steps and groups > 1 and pricing.get("per_group", True))
        return f"A step toll{size}, set to {AIMS.get(pricing.get('objective', 'revenue'))}"
    standing = {key: pricing[key] for key in ("facilities", "area") if key in pricing}
    besides = "".join(f", with {each}" for each in _charges(terms.money, standing))
    if scheme == "target":
        return f"The least tolls that hold {joined(list(_targets(terms, pricing)))}{besides}"
    if scheme == "credits":
        own = {key: each for key, each in pricing.items() if key not in standing}
        costs = joined(list(_charges(lambda amount: counted(_whole(amount), "credit"), own)))
        how = "auctioned" if pricing.get("allocation") == "auction" else "handed out"
        issued = figure(_whole(pricing.get("credits", 0)))
        return f"{issued} tradable credits, {how}, to pay {costs}{besides}"
    return SIMPLE.get(scheme, f"The scheme '{scheme}'")


def _charges(money: Callable[[float], str], pricing: Pricing) -> Iterator[str]:
    for key, phrase in (("cordon", "to enter"), ("area", "a trip to drive within")):
        for each in _listed(pricing.get(key)):
            yield f"a charge of {money(each.get('charge', 0))} {phrase} {_ring(key, each)}"
    if is_number(rate := pricing.get("per_km")):
        yield f"a toll of {money(rate)} a kilometre"
    for each in _listed(pricing.get("facilities")):
        rate = each.get("per_km")
        toll = f"{money(rate)} a kilometre" if is_number(rate) else "tolls by entry and exit"
        limits = [
            f"{word} {money(each[key])}"
            for key, word in (("minimum", "at least"), ("maximum", "at most"))
            if is_number(each.get(key))
        ]
        yield f"{toll} on {_facility(each)}" + f" ({joined(limits)} a use)" * bool(limits)
    tolls = pricing.get("tolls")
    if isinstance(tolls, list) and len(tolls) == 1 and is_number(tolls[0].get("toll")):
        yield f"a toll of {money(tolls[0]['toll'])} on link {tolls[0].get('link_id')}"
    elif tolls is not None:
        yield "link tolls from " + (PurePath(tolls).name if isinstance(tolls, str) else "a table")


def _places(pricing: Pricing) -> Iterator[str]:
    for key in ("cordon", "area"):
        yield from (_ring(key, each) for each in _listed(pricing.get(key)))
    yield from map(_facility, _listed(pricing.get("facilities")))


def _ring(kind: str, section: Pricing) -> str:
    nodes = _some("node", section.get("nodes"))
    if name := section.get("name"):
        return f"the {kind} '{name}' ({nodes})"
    return f"a cordon around {nodes}" if kind == "cordon" else f"an area of {nodes}"


def _facility(section: Pricing) -> str:
    return f"'{section['name']}'" if "name" in section else _some("link", section.get("links"))


def _targets(terms: Terms, pricing: Pricing) -> Iterator[str]:
    for key, phrase in (
        ("min_speed", f"a speed of at least {{}} {terms('min_speed', 'targets').unit}"),
        ("max_flow", "a flow of at most {} car equivalents"),
        ("max_saturation", "a flow of at most {} times capacity"),
    ):
        if is_number(pricing.get(key)):
            yield phrase.format(figure(_whole(pricing[key])))
    if "targets" in pricing:
        yield "each link's own target"


def _scope(terms: Terms, scheme: str, pricing: Pricing) -> Iterator[str]:
    if "links" in pricing:
        yield f"on {_some('link', pricing['links'])}"
    if pricing.get("untolled_links"):
        yield f"except on {_some('link', pricing['untolled_links'])}"
    if "classes" in pricing:
        yield f"for {_some('class', pricing['classes'], 'classes')} only"
    if "periods" in pricing:
        yield f"in {_some('period', pricing['periods'])} only"
    if scheme == "fixed" or (scheme == "marginal" and terms.kind == "network"):
        return
    if pricing.get("common_charge"):
        yield "with one charge for all"
    if is_number(pricing.get("max_toll")):
        yield f"capped at {terms.money(pricing['max_toll'])}"
    if scheme == "steps" and is_number(pricing.get("clock_interval")):
        yield f"changing only every {60 * pricing['clock_interval']:g} minutes"
    if scheme == "steps" and is_number(pricing.get("coin")):
        yield f"in multiples of {terms.money(pricing['coin'])}"


def _some(noun: str, given: Any, plural: str = "") -> str:
    names, plural = list(map(str, _listed(given))), plural or f"{noun}s"
    if not 0 < len(names) <= MOST_NAMED:
        return counted(len(names), noun, plural)
    return f"{noun if len(names) == 1 else plural} {joined(names)}"


def _listed(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _whole(value: float) -> Any:
    return int(value) if value == int(value) else value
