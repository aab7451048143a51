"""The words and units that a result's keys and columns are shown in."""

import math
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from pigou.data.units import HOURS, KILOMETRES
from pigou.results.output.words.numbers import clock, decimals, figure, percent, rounded

NO_CURRENCY = "money units"
DUST = 1e-6


@cache
def _glossary() -> dict[str, dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def spelt(name: str) -> str:
    words = name.replace("_", " ")
    return words[:1].upper() + words[1:]


def table_title(name: str) -> str:
    return _glossary()["tables"].get(name, spelt(name))


class Term(NamedTuple):
    label: str
    measure: str = ""  # such as "money"; nothing if it is not known
    unit: str = ""
    scale: float = 1.0  # from the result's unit to this one

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def signed(self) -> bool:
        return self.measure.endswith("change")

    @property
    def has_symbol(self) -> bool:
        return self.measure.startswith("money") and not self.unit.split()[0][-1].isalnum()

    def places(self, values: Iterable[Any]) -> int:
        """The decimals that suit all these values."""
        if self.measure == "share":
            return 1
        sizes = np.abs([each for each in values if is_number(each)], dtype=float) * self.scale
        if not (sizes > DUST).any():
            return 0
        size = max(np.median(sizes), sizes.max() / 30)
        if self.measure.startswith("money"):
            in_cents = size >= 0.1 or np.allclose(sizes, sizes.round(2), rtol=0, atol=DUST)
            return 2 * int(size < 100) if in_cents else decimals(size, 2)
        whole = self.measure.split(" ")[0] in ("count", "flow") and sizes.max() >= 50
        return 0 if whole or (sizes == sizes.round()).all() else decimals(size)

    def text(self, value: Any, places: int | None = None) -> str:
        """The value without its unit."""
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or value != value:
            return ""
        if self.measure == "name":
            return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
        if not is_number(value) or self.measure in ("gap", "exact"):
            return figure(value)
        if self.measure == "clock":
            return clock(value)
        if self.measure == "share":
            return percent(value) if places is None else f"{rounded(100 * value, places)}%"
        places = self.places([value]) if places is None else places
        return rounded(value * self.scale, places, signed=self.signed)

    def amount(self, value: Any, places: int | None = None) -> str:
        """The value with its unit. A currency's symbol goes first."""
        text = self.text(value, places)
        if not (self.unit and is_number(value)) or self.unit == NO_CURRENCY:
            return text
        if self.has_symbol:
            (symbol, _, per), digits = self.unit.partition(" "), text.lstrip("+-")
            return f"{text.removesuffix(digits)}{symbol}{digits} {per}".strip()
        return f"{text} {self.unit}"


def is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class Terms:
    """One result's words and units. Speeds are in mph where lengths are in miles or feet."""

    kind: str
    currency: str = NO_CURRENCY
    time_unit: str = "h"
    length_unit: str = "km"

    @classmethod
    def of(cls, kind: str, summary: Mapping[str, Any], settings: Mapping[str, Any]) -> "Terms":
        currency = settings.get("scenario", {}).get("currency", "").strip() or NO_CURRENCY
        return cls(kind, currency, summary.get("time_unit", "h"), summary.get("length_unit", "km"))

    def __call__(self, name: str, table: str = "") -> Term:
        for section in (table, self.kind, "any"):
            if section != "tables" and (found := _glossary().get(section, {}).get(name)):
                return self.term(*found)
        if name.startswith("emissions_"):
            return self.term(f"{name.removeprefix('emissions_')} emitted", "grams")
        is_id = name.endswith(("_id", "_node", "_link"))
        return Term(spelt(name), "name" * is_id)

    def term(self, label: str, measure: str = "") -> Term:
        far, speed = ("mi", "mph") if self.length_unit in ("mi", "ft") else ("km", "km/h")
        units: dict[str, tuple[str, float]] = {
            "money": (self.currency, 1),
            "money an hour": (f"{self.currency} an hour", 1),
            "flow": ("car equivalents", 1),
            "time": (self.time_unit, 1),
            "hours": ("min", 60),
            "seconds": ("s", 1),
            "vehicle time": ("vehicle-hours", HOURS[self.time_unit]),
            "length": (self.length_unit, 1),
            "vehicle distance": (f"vehicle-{far}", KILOMETRES[self.length_unit] / KILOMETRES[far]),
            "length an hour": (
                {"km": "km/h", "mi": "mph"}.get(self.length_unit, f"{self.length_unit}/h"),
                1,
            ),
            "speed": (speed, 1 / KILOMETRES[far]),
            "grams": ("kg", 0.001),
            "vehicles an hour": ("vehicles an hour", 1),
        }
        return Term(label, measure, *units.get(measure.removesuffix(" change"), ("", 1.0)))

    def money(self, value: float) -> str:
        """A price, to as many decimals as it has."""
        term = self.term("", "money")
        exact = [places for places in (0, 2, 3, 4) if round(value, places) == value]
        places = term.places([value]) if not exact or (exact[0] == 0 and value < 10) else exact[0]
        return term.amount(value, places)
