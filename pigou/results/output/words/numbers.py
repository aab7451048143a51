"""Numbers with as many digits as a reader needs."""

import math
from collections.abc import Iterator, Mapping
from typing import Any


def figure(value: Any) -> str:
    """For a modeller: six digits or more."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return "; ".join(map(figure, value))
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) else str(value)
    if value and abs(value) < 1e-3:
        return f"{value:.2e}"
    return f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.6g}"


def summary_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The summary's figures under their own keys. Notes are left to the caller."""
    for key, value in summary.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{name}", figure(each)) for name, each in value.items())
        elif key == "exists" and value is None:
            yield key, "undecided"
        elif value is not None and key != "notes" and figure(value):
            yield key, figure(value)


def decimals(size: float, digits: int = 3) -> int:
    """The decimals that give a number of this size so many digits."""
    if not 0 < abs(size) < math.inf:
        return 0
    return min(max(digits - 1 - math.floor(math.log10(abs(size))), 0), 6)


def rounded(value: float, places: int | None = None, *, signed: bool = False) -> str:
    """For a client: by default three digits or more. What rounds to zero has no sign."""
    text = f"{abs(value):,.{decimals(value) if places is None else places}f}"
    if not text.strip("0.,"):
        return text
    return ("-" if value < 0 else "+" * signed) + text


def percent(share: float, *, signed: bool = False) -> str:
    places = 2 if 5e-5 <= abs(share) < 0.00095 else int(0 < abs(round(share, 4)) < 1)
    return f"{rounded(100 * share, places, signed=signed)}%"


def clock(hours: float, *, seconds: bool = False) -> str:
    """Hours after midnight as hh:mm or hh:mm:ss. Times before it belong to the day before."""
    if seconds:
        minutes, rest = divmod(round(3600 * hours) % 86400, 60)
        return f"{clock(minutes / 60)}:{rest:02}"
    return "{:02}:{:02}".format(*divmod(round(60 * hours) % 1440, 60))


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def joined(parts: list[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]]) if len(parts) > 1 else "".join(parts)
