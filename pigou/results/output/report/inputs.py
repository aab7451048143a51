"""The part of a page that records what was run."""

from collections.abc import Mapping
from typing import Any

from pigou.results.output.report import blocks
from pigou.results.output.report.html import Markup, joined, tag
from pigou.results.output.words.scheme import dotted
from pigou.results.output.words.terms import NO_CURRENCY, Terms

LONGEST_VALUE = 300
MOST_KEYS = 300


def inputs(settings: Mapping[str, Any]) -> Markup:
    if "scenario" not in settings:
        return Markup()
    overrides = settings["overrides"]
    keys = [
        (
            key,
            joined(
                [tag("code", _cut(value)), _is_set(key, overrides) and tag("span.flag", "override")]
            ),
        )
        for key, value in dotted(settings["scenario"])
    ]
    files = [
        (name, f"{each['rows']:,}", tag("code", each["sha256"][:16], title=each["sha256"]))
        for name, each in settings["inputs"].items()
    ]
    digests = blocks.grid(["Table", "Rows", "SHA-256 begins"], files, [False, True, False])
    return joined(
        [
            blocks.folded(f"The scenario: {settings['source']}", blocks.facts(keys[:MOST_KEYS])),
            files and blocks.folded("The input tables", digests),
        ]
    )


def foot(terms: Terms, settings: Mapping[str, Any]) -> str:
    money = "Money is in the units of the scenario's tolls and values of time. "
    return (
        money * (terms.currency == NO_CURRENCY) + f"Made with pigou {settings.get('version', '')}"
    )


def _is_set(key: str, overrides: list[str]) -> bool:
    return any(f"{key}.".startswith(f"{each}.") for each in overrides)


def _cut(text: str) -> str:
    return text[:LONGEST_VALUE] + "\N{HORIZONTAL ELLIPSIS}" * (len(text) > LONGEST_VALUE)
