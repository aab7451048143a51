"""Comparisons and sweeps as tables of text, for the terminal and the report alike."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pigou.results.output.words.headline import Figure, Rows, base_of, figures
from pigou.results.output.words.numbers import figure
from pigou.results.output.words.scheme import dotted
from pigou.results.output.words.terms import Terms, is_number

SWEPT = ("total_demand", "total_travel_time", "mean_speed", "travellers", "revenue", "welfare")
# The keys that say who travels, and what that is worth to them.
TRAVELLERS = re.compile(r"groups|classes(\.[^.]+)?$|classes\..+\.(demand|value_of_time|elasticity)")
UNLIKE = "changes the travellers themselves, so changes in welfare are no measure of a benefit."


def policy_figures(terms: Terms, table: pd.DataFrame) -> dict[str, dict[str, Figure]]:
    """By policy, but for the base and any that failed."""
    base, *rows = table.to_dict("records")
    found = {row["policy"]: figures(terms, row, base) for row in rows}
    return {name: each for name, each in found.items() if each}


def policy_rows(terms: Terms, table: pd.DataFrame) -> Rows:
    """A row for each figure: its level in the base, and each policy's change."""
    policies = policy_figures(terms, table)
    first = {key: each for found in policies.values() for key, each in found.items()}
    rows = [["", "Base", *map(str, policies)]]
    for key, one in first.items():
        own = [found.get(key) for found in policies.values()]
        places = max(each.places for each in own if each)
        level = one.term.text(one.base, places) * one.has_level
        rows.append([one.term.heading, level, *(_change(each, places) for each in own)])
    return rows


def _change(found: Figure | None, places: int) -> str:
    if found is None or not is_number(found.change):
        return ""
    share = f" ({found.share_text()})" * bool(found.change and found.share_text())
    return found.change_term.text(found.change, places) + share


def varied(table: pd.DataFrame) -> list[str]:
    """A sweep's keys."""
    return list(table.columns[: table.columns.get_loc("status")])


def terms_of(table: pd.DataFrame) -> Terms:
    """A sweep's. One that was read back from its file has its units, but no currency."""
    if "terms" in table.attrs:
        return Terms(**table.attrs["terms"])
    kind = (
        "network" if "time_unit" in table else "bottleneck" if "queue_cost" in table else "corridor"
    )
    return Terms.of(kind, table[table["status"] != "failed"].iloc[0].to_dict(), {})


def sweep_rows(terms: Terms, table: pd.DataFrame) -> Rows:
    """A row for each point: its values, and its changes from the base; or else its levels."""
    keys, points = varied(table), table.to_dict("records")
    found = [figures(terms, point, base_of(point)) for point in points]
    first = {key: each for own in found for key, each in own.items()}
    columns = [[key, *(figure(point[key]) for point in points)] for key in keys]
    for key, one in first.items():
        if key not in SWEPT and "emission" not in key:
            continue
        own = [each.get(key) for each in found]
        if not is_number(one.base):
            term, values = one.term, [each and each.value for each in own]
        elif one.has_level and key != "revenue" and one.base > 0:
            if any(each and each.change for each in own):
                columns.append(
                    [one.term.label, *(each.share_text() if each else "" for each in own)]
                )
            continue
        else:
            term, values = one.change_term, [each and each.change for each in own]
        places = term.places(values)
        columns.append([term.heading, *(term.text(each, places) for each in values)])
    if (table["status"] != "converged").any():
        columns.append(["Status", *table["status"]])
    return list(map(list, zip(*columns, strict=True)))


def sweep_base(table: pd.DataFrame) -> str:
    scheme = f"The scenario as given: {table.attrs['scheme']}"
    if table.attrs["baseline"]:
        return f"{scheme} Each point's base is the same point with no pricing."
    return f"{scheme} That is the base of every point."


def unlike_points(table: pd.DataFrame) -> str | None:
    keys = [key for key in varied(table) if TRAVELLERS.match(key)]
    if not keys or table.attrs.get("baseline"):
        return None
    return f"Varying {keys[0]} {UNLIKE} With the baseline option, each point has a base of its own."


def unlike_policies(results: Mapping[str, Any]) -> list[str]:
    def travellers(result: Any) -> dict[str, str]:
        keys = dotted(result.settings.get("scenario", {}))
        return {key: value for key, value in keys if TRAVELLERS.match(key)}

    base = travellers(results["base"])
    own = {name: travellers(each) for name, each in results.items()}
    return [f"{name} {UNLIKE}" for name, each in own.items() if base and each and each != base]


def point_name(point: Mapping[str, Any], keys: list[str]) -> str:
    return ", ".join(f"{key} = {figure(point[key])}" for key in keys)


def best_point(terms: Terms, table: pd.DataFrame) -> str | None:
    solved = table[table["status"] == "converged"]
    if (
        "welfare_change" not in solved
        or solved["welfare_change"].nunique() < 2
        or unlike_points(table)
    ):
        return None
    best = solved.loc[solved["welfare_change"].idxmax()].to_dict()
    change = figures(terms, best, base_of(best))["welfare"].change
    side = (
        f"{terms('welfare').amount(abs(change))} {'above' if change > 0 else 'below'}"
        if change
        else "level with"
    )
    point = point_name(best, varied(table))
    return f"Of these points, {point} does most for welfare: {side} its base."


def shortfalls(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """A sentence on each row that did not converge."""
    rows = table[table["status"] != "converged"].to_dict("records")
    names = [
        row[keys[0]] if keys[0] in ("policy", "solver") else point_name(row, keys) for row in rows
    ]
    return [
        f"{name}: {row['status']} ({row['message']})" for name, row in zip(names, rows, strict=True)
    ]
