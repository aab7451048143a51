"""Makes a checked bottleneck problem from a scenario."""

import json
from typing import Any

import numpy as np

from pigou.data.bottleneck.peak import check_positive, lone_peak
from pigou.data.bottleneck.problem import BottleneckProblem, Group, Pricing
from pigou.data.bottleneck.utility import Utility
from pigou.data.errors import Findings
from pigou.data.scenario import Scenario
from pigou.readers.bottleneck.schema import BottleneckScenario
from pigou.readers.columns import Columns
from pigou.readers.schema import checked
from pigou.readers.sources import read_groups

MOST_GROUPS = 500
# In hours. A longer peak or step suggests that minutes were meant.
LONGEST_PEAK, LONG_PEAK, LONG_STEP = 100, 24, 5
CLASSIC = ("value_of_time", "early_penalty", "late_penalty")
PARTS = ("intercept", "slope", "points")


def read_bottleneck(scenario: Scenario) -> BottleneckProblem:
    settings, findings = (
        checked(scenario, BottleneckScenario),
        Findings(scenario.notes, scenario.columns),
    )
    source = settings.groups
    if isinstance(source, list):
        source = [_flat(row) for row in source]
    table = read_groups(scenario, source, findings, MOST_GROUPS)
    groups = _read_groups(table) if table else []
    if sum(each.demand for each in groups) > LONGEST_PEAK * settings.capacity:
        findings.fault(
            f"{scenario.source}, key 'capacity': the peak would last over {LONGEST_PEAK} hours"
        )
    _warn_of_minutes(scenario, settings, groups, findings)
    findings.stop_on_faults()
    if len(groups) == 1:
        check_positive(groups[0], *lone_peak(groups[0], settings.capacity), scenario.source)
    return BottleneckProblem(
        settings.capacity,
        tuple(groups),
        settings.convention,
        Pricing(**settings.pricing.model_dump()),
        tuple(findings.notes),
        scenario,
    )


def _warn_of_minutes(
    scenario: Scenario, settings: BottleneckScenario, groups: list[Group], findings: Findings
) -> None:
    def warn(key: str, cause: str) -> None:
        findings.note(f"warning: {scenario.source}, key '{key}': {cause}; is it in minutes?")

    if (peak := sum(each.demand for each in groups) / settings.capacity) > LONG_PEAK:
        warn("capacity", f"as vehicles an hour, it makes a peak of {peak:.3g} hours")
    for key in ("clock_interval", "shortest_step"):
        if (hours := getattr(settings.pricing, key) or 0) >= min(LONG_STEP, max(peak, 1.5)):
            warn(f"pricing.{key}", f"{hours:g} is taken as hours")
    for each in groups if not findings.faults else ():
        if abs(each.ideal_time) > 24:
            warn("groups", f"'{each.name}' would like to arrive at {each.ideal_time:.4g} hours")
            break


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    """`home = { slope = 1 }` as the column `home_slope`, and a list of points as `home_points`."""
    flat: dict[str, Any] = {}
    for key, value in row.items():
        if isinstance(value, dict):
            flat |= {f"{key}_{part}": each for part, each in value.items()}
        elif key in ("home", "work"):
            flat[f"{key}_points" if isinstance(value, list) else f"{key}_intercept"] = value
        else:
            flat[key] = value
    return flat


def _read_groups(table: Columns) -> list[Group]:
    own = [f"{place}_{part}" for place in ("home", "work") for part in PARTS]
    table.allow_only("name", "demand", *CLASSIC, "desired_arrival", *own)
    faults = len(table.findings.faults)
    names, demand = table.names("group"), table.positive("demand")
    classic = ~np.all([table.blank(name) for name in (*CLASSIC, "desired_arrival")], axis=0)
    mixed = classic & ~np.all([table.blank(name) for name in own], axis=0)
    table.reject(mixed, "value_of_time", "give either this with the penalties, or home and work")
    time, early, late = (table.positive(name, needed=classic) for name in CLASSIC)
    desired = table.numbers("desired_arrival", 8.0, needed=classic, signed=True, hours_per_unit=1.0)
    table.reject_named(
        early >= time,
        "early_penalty",
        [f"group '{name}' needs an early penalty below its value of time" for name in names],
    )
    homes, works = (_utilities(table, place, ~classic) for place in ("home", "work"))
    for row in np.flatnonzero(classic).tolist():
        jump = float(desired[row]), float(early[row] + late[row]), 0.0
        homes[row] = Utility(float(time[row]))
        works[row] = Utility(float(time[row] - early[row]), 0.0, (jump,))
    if len(table.findings.faults) > faults:
        return []

    groups = [Group(*each) for each in zip(names, demand.tolist(), homes, works, strict=True)]
    apart = np.array([not np.isfinite(each.net_utility.zeros()).all() for each in groups])
    cause = "group '{}': the marginal utilities of home and work never cross"
    table.reject_named(apart, "work", [cause.format(name) for name in names])
    worthless = [
        not far and each.home(each.ideal_time) <= 0 for far, each in zip(apart, groups, strict=True)
    ]
    cause = "group '{}': the marginal utilities turn negative during the peak, where they cross"
    table.reject_named(np.array(worthless), "home", [cause.format(name) for name in names])
    return groups


def _utilities(table: Columns, place: str, needed: Any) -> list[Utility]:
    sign, way = (1, "fall") if place == "work" else (-1, "rise")
    by_points = needed & ~table.blank(f"{place}_points")
    both = by_points & ~(table.blank(f"{place}_intercept") & table.blank(f"{place}_slope"))
    table.reject(both, f"{place}_points", "give either points, or an intercept and a slope")
    intercept = table.numbers(f"{place}_intercept", needed=needed & ~by_points, signed=True)
    slope = table.numbers(f"{place}_slope", 0.0, needed=needed & ~by_points, signed=True)
    table.reject(sign * slope < 0, f"{place}_slope", f"the utility of {place} must not {way}")
    utilities = [Utility(*line) for line in zip(intercept.tolist(), slope.tolist(), strict=True)]
    bad = np.zeros(len(table), dtype=bool)
    for row in np.flatnonzero(by_points):
        points = _points(table.table.frame[f"{place}_points"].iloc[row])
        bad[row] = points is None or (np.diff(points * [1, sign], axis=0) < 0).any()
        if points is not None and not bad[row]:
            utilities[row] = Utility.through(points.tolist())
    cause = f"expected pairs [time, utility] in order of time, which do not {way}"
    table.reject(bad, f"{place}_points", cause)
    return utilities


def _points(cell: Any) -> Any:
    try:
        points = np.array(json.loads(cell) if isinstance(cell, str) else cell, dtype=float)
    except (ValueError, TypeError):
        return None
    sound = points.ndim == 2 and points.shape[1] == 2 and np.isfinite(points).all()
    return points if sound else None
