"""What a scheme does, in a few figures and sentences."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from pigou.results.output.words.numbers import decimals, joined, percent
from pigou.results.output.words.terms import Term, Terms, is_number

# The totals whose changes are given, besides the emissions.
COMPARED = (
    *("welfare", "revenue", "total_travel_time", "total_demand", "emission_cost"),
    *("consumer_surplus", "total_distance", "mean_speed", "other_mode_demand", "queue_cost"),
)
# A smaller change, as a share of the figure, is the solvers' rounding.
ROUNDING = 1e-7

Rows = list[list[str]]  # a table of text, whose first row holds the headings


def flat(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A summary as one row of a table."""
    row: dict[str, Any] = {}
    for key, value in summary.items():
        if isinstance(value, Mapping):
            row |= {f"{key}_{name}": each for name, each in value.items()}
        elif key != "notes":
            listed = isinstance(value, list | tuple)
            row[key] = ("; ".join(map(str, value)) or None) if listed else value
    return row


def compared(keys: Iterable[str]) -> list[str]:
    keys = [key for key in keys if not key.endswith("_change")]
    emitted = [key for key in keys if key.startswith("emissions_")]
    return [key for key in COMPARED if key in keys] + emitted


def base_of(row: Mapping[str, Any]) -> dict[str, Any]:
    """The base's totals, from a row that has each total and its change."""
    return {key: row[key] - row[f"{key}_change"] for key in compared(row) if f"{key}_change" in row}


class Figure(NamedTuple):
    term: Term
    value: float
    base: float = math.nan
    has_level: bool = True  # welfare has none that means anything
    beside: float = 0.0  # the size of the sums that it is read with

    @property
    def change(self) -> float:
        change = self.value - self.base
        return 0.0 if abs(change) <= ROUNDING * abs(self.base) else change

    @property
    def share(self) -> float:
        """The change over the base; NaN where that says nothing."""
        return self.change / self.base if self.has_level and self.base > 0 else math.nan

    @property
    def places(self) -> int:
        """Enough to show the change, within reason."""
        shown = [self.value, self.base] if self.has_level else [max(abs(self.change), self.beside)]
        places = self.term.places(shown)
        if self.term.measure in ("money", "count") or not self.has_level:
            return places
        return min(max(places, decimals(self.change * self.term.scale, 2)), places + 1)

    @property
    def change_term(self) -> Term:
        return self.term._replace(measure=f"{self.term.measure} change")

    def levels(self) -> list[str]:
        """The base and the value, without their unit."""
        values = (self.base, self.value)
        return [self.term.text(each, self.places) * self.has_level for each in values]

    def change_text(self) -> str:
        return self.change_term.text(self.change, self.places)

    def amount(self) -> str:
        """The size of the change, with its unit."""
        return self.term.amount(abs(self.change), None if self.has_level else self.places)

    def share_text(self) -> str:
        return percent(self.share, signed=True) if is_number(self.share) else ""


def figures(
    terms: Terms, row: Mapping[str, Any], base: Mapping[str, Any] | None = None
) -> dict[str, Figure]:
    """The headline figures of a flat summary. Without a base, only those that have a level."""
    own, before = _levels(row), _levels(base or {})
    named = {
        "time_per_trip": terms.term(
            "Time per trip", "time" if terms.kind == "network" else "hours"
        ),
        "travellers": terms.term("Travellers' gain", "money"),
    }
    if terms.kind != "network":
        named["total_demand"] = terms.term("Commuters", "count")
    if terms.kind == "bottleneck":
        named["time_per_trip"] = terms.term("Queueing per trip", "hours")
    if "other_mode_demand" in row:
        named["total_demand"] = terms.term("Trips by car", "count")
    found, raised = {}, abs(own.get("revenue", 0) - before.get("revenue", 0))
    for key, value in own.items():
        term, has_level = named.get(key) or terms(key), key not in ("travellers", "welfare")
        figure = Figure(term, value, before.get(key, math.nan), has_level)
        if abs(figure.change) >= 10:
            figure = figure._replace(beside=raised)
        if has_level or is_number(figure.base):
            found[key] = figure
    return found


def _levels(row: Mapping[str, Any]) -> dict[str, float]:
    known = {key: float(row[key]) for key in compared(row) if is_number(row[key])}
    if known.get("total_demand") and "total_travel_time" in known:
        known["time_per_trip"] = known["total_travel_time"] / known["total_demand"]
    if "welfare" in known and "revenue" in known:
        known["travellers"] = known["welfare"] - known["revenue"] + known.get("emission_cost", 0)
    if not known.get("total_distance"):
        known.pop("total_distance", None)
    order = (
        *("total_demand", "other_mode_demand", "total_travel_time", "time_per_trip"),
        *("mean_speed", "total_distance", *(key for key in known if key.startswith("emission"))),
        *("travellers", "revenue", "welfare"),
    )
    return {key: known[key] for key in order if key in known}


def sentences(found: Mapping[str, Figure], against: str | None) -> list[str]:
    if "total_demand" not in found:
        return []
    if against is None:
        return list(_as_it_is(found))
    return [f"Against {against}, {joined(list(_traffic(found)))}.", *_money(found)]


def _as_it_is(found: Mapping[str, Figure]) -> Iterator[str]:
    said = {key: each.term.amount(each.value) for key, each in found.items()}
    text = f"There are {said['total_demand']} {found['total_demand'].term.label.lower()}."
    if "time_per_trip" in said:
        text += (
            f" Their {found['total_travel_time'].term.label.lower()} is "
            f"{said['total_travel_time']}, or {said['time_per_trip']} each"
        )
        text += f", at a mean speed of {said['mean_speed']}." if "mean_speed" in said else "."
    yield text
    if "revenue" in found and found["revenue"].value:
        yield f"Tolls raise {said['revenue']}."


def _traffic(found: Mapping[str, Figure]) -> Iterator[str]:
    for key, each in found.items():
        name = each.term.label[0].lower() + each.term.label[1:]
        if key.startswith("emissions_"):
            yield _moves(f"{key.removeprefix('emissions_')} emissions", each, plural=True)
        elif key in ("total_travel_time", "mean_speed", "emission_cost"):
            yield _moves(name if key != "emission_cost" else f"the {name}", each)
        elif key in ("total_demand", "other_mode_demand") and abs(each.change) > 0:
            yield _moves(name, each, plural=True)


def _moves(name: str, figure: Figure, plural: bool = False) -> str:
    if not figure.change or abs(figure.share) < 5e-5:
        return f"{name} {'stay' if plural else 'stays'} the same"
    verb = ("rise" if figure.change > 0 else "fall") + "s" * (not plural)
    if is_number(figure.share):
        return f"{name} {verb} by {percent(abs(figure.share))}"
    return f"{name} {verb} by {figure.amount()}"


def _money(found: Mapping[str, Figure]) -> Iterator[str]:
    parts = []
    if (travellers := found.get("travellers")) and travellers.change:
        amount = travellers.amount()
        parts.append(f"travellers {'gain' if travellers.change > 0 else 'lose'} {amount}")
    if (revenue := found.get("revenue")) and revenue.change:
        by_amount = _moves("revenue", revenue._replace(has_level=False))
        parts.append(
            by_amount if revenue.base else f"tolls raise {revenue.term.amount(revenue.value)}"
        )
    if "welfare" in found:
        parts.append(_moves("welfare", found["welfare"]))
    if text := joined(parts):
        yield f"{text[0].upper()}{text[1:]}."


def who_gains(terms: Terms, gains: Any, threshold: float) -> str:
    counts = gains[["trips_gaining", "trips_losing", "trips_unaffected"]].sum().to_numpy()
    if not counts.sum() > 0:
        return "No trips can be compared."
    least = terms.money(threshold)
    if counts[2] == counts.sum():
        return f"No trip gains or loses more than {least}."
    verbs = [f"gain more than {least} each", f"lose more than {least} each", "see little change"]
    if counts[0]:
        verbs[1] = "lose more than that"
    parts = [
        f"{percent(share) if share >= 1e-4 else 'under 0.01%'} {verb}"
        for share, verb in zip(counts / counts.sum(), verbs, strict=True)
        if share
    ]
    text = joined(parts).replace("%", "% of trips", 1)
    return f"{text[0].upper()}{text[1:]}."
