"""Turns distributed values of time into classes."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.errors import InputError
from pigou.data.network.problem import NetworkProblem
from pigou.readers.network.links.access import names_of
from pigou.readers.network.read import read_problem
from pigou.readers.network.schema import FACILITY_KEYS, ClassSection
from pigou.readers.overrides import with_overrides
from pigou.readers.schema import listed

# A class with less of the drivers than this is left out.
LEAST_SHARE = 1e-12


def discretise(problem: NetworkProblem, classes: int) -> NetworkProblem:
    """Replace each class whose value of time is distributed by this many that have one value each.

    The range of the inverse value of time is cut into equal parts, and each new class takes the
    mean within its part. They are named `car_1`, `car_2` and so on, from the lowest value of time.
    """
    if not (isinstance(classes, Integral) and classes > 0):
        raise InputError(f"classes must be a whole number above 0, not {classes!r}")
    if getattr(problem, "distributions", None) is None or problem.scenario is None:
        raise InputError("discretise takes a loaded problem with a distributed value of time")
    settings = problem.scenario.settings
    untolled = [
        {key: each for key, each in given.items() if key != "tolls"}
        for given in settings["classes"]
    ]
    real, bare = problem.network.real, _with_classes(problem, untolled, {"scheme": "none"})
    extra = problem.posted(problem.fixed_toll[..., real] - bare.fixed_toll[..., real])
    pricing = _remaining_pricing(problem, settings.get("pricing", {}))
    sections = []
    for number, (vehicles, given) in enumerate(
        zip(problem.classes, settings["classes"], strict=True)
    ):
        # Tolls by class go by name, so each class takes its own along.
        own = {**given, "name": vehicles.name, "tolls": _tolls(problem, extra[number])}
        parts = _split(problem, number, classes, own) if vehicles.distributed else [own]
        sections += parts
        if "classes" in pricing and vehicles.name in listed(settings["pricing"]["classes"]):
            pricing["classes"] += [each["name"] for each in parts]
        if vehicles.name in (weights := _allocation(settings.get("pricing", {}))):
            pricing["allocation"] |= {each["name"]: weights[vehicles.name] for each in parts}
    return _with_classes(problem, sections, pricing)


def _allocation(pricing: dict[str, Any]) -> dict[str, float]:
    weights = pricing.get("allocation")
    return weights if isinstance(weights, dict) and pricing["scheme"] == "credits" else {}


def _remaining_pricing(problem: NetworkProblem, given: dict[str, Any]) -> dict[str, Any]:
    """What no class can take along: facilities, areas, and tolls that are still to be found."""
    if problem.rationing is not None:
        by_name: dict[str, Any] = {"classes": []} if "classes" in given else {}
        return given | by_name | ({"allocation": {}} if _allocation(given) else {})
    virtual = problem.network.virtual_links
    if virtual is None or not (virtual.facilities.names or virtual.areas.names):
        return {"scheme": "none"}
    kept = {key: given[key] for key in (*FACILITY_KEYS, "periods") if key in given}
    return kept | {"scheme": "fixed"} | ({"classes": []} if "classes" in given else {})


def _with_classes(problem: NetworkProblem, sections: list[Any], pricing: Any) -> NetworkProblem:
    """From the tables as they were read."""
    assert problem.scenario is not None
    settings = problem.scenario.settings | {"classes": sections, "pricing": pricing}
    return read_problem(with_overrides(replace(problem.scenario, settings=settings), {}))


def _split(problem: NetworkProblem, number: int, count: int, section: dict[str, Any]) -> list[Any]:
    from pigou.routing.value_of_time import QUANTILE, SHARE_BELOW, WEIGHT_SUM, evaluate

    demand, distributions, nodes = problem.demand, problem.distributions, problem.network.zone_ids
    assert distributions is not None
    markets = np.flatnonzero(demand.vehicle_class == number)
    if not len(markets):
        return []
    ends = (
        evaluate(distributions, QUANTILE, markets, 1).max(),
        evaluate(distributions, QUANTILE, markets, 0).min(),
    )
    below = np.array(
        [evaluate(distributions, SHARE_BELOW, markets, at) for at in np.linspace(*ends, count + 1)]
    )
    weight_sum = np.array([evaluate(distributions, WEIGHT_SUM, markets, share) for share in below])
    potential = demand.potential[markets]
    # The link table knows the class by its old name.
    old = ClassSection.model_construct(name=section["name"], uses=listed(section.get("uses", [])))
    uses = old.uses or names_of(old)
    if problem.network.virtual_links:  # and so do the tables of turns and ramp pairs
        uses = list(dict.fromkeys([*uses, old.name]))
    table = pd.DataFrame(
        {"origin": nodes[demand.origin[markets]], "destination": nodes[demand.destination[markets]]}
    )
    if problem.periods:
        table["period"] = np.array(problem.periods)[demand.period[markets]]
    return [
        section
        | {
            "name": f"{section['name']}_{part + 1}",
            "demand": table.assign(demand=potential * share),
            "demand_factor": 1.0,
            "uses": uses,
            "value_of_time": float(potential @ share / (potential @ weight))
            / problem.network.hours_per_unit,
        }
        for part, (share, weight) in enumerate(
            zip(-np.diff(below, axis=0), -np.diff(weight_sum, axis=0), strict=True)
        )
        if potential @ share > LEAST_SHARE * potential.sum()
    ]


def _tolls(problem: NetworkProblem, extra: np.ndarray) -> pd.DataFrame:
    """What a class pays beyond the links' own tolls."""
    period, link = np.nonzero(extra)
    return pd.DataFrame(
        {
            "link_id": problem.network.link_ids[link],
            "period": np.array(problem.period_names)[period],
            "toll": extra[period, link],
        }
    )
