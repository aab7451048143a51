"""Makes a checked corridor problem from a scenario."""

from typing import Any

import numpy as np

from pigou.data.corridor.delay_curve import DelayCurve
from pigou.data.corridor.problem import CorridorProblem
from pigou.data.errors import Findings, InputError
from pigou.data.scenario import Scenario
from pigou.readers.columns import Columns
from pigou.readers.corridor.draw import draw_groups
from pigou.readers.corridor.schema import MOST_GROUPS, CorridorScenario, Population
from pigou.readers.schema import checked
from pigou.readers.sources import read_columns, read_groups, read_rows

# Grams = hours x rate x exp(speed_factor x km/h); prices are in dollars a gram (Long and Szeto).
POLLUTANTS = [
    {"name": "NOx", "rate": 0.5658, "speed_factor": 0.0371, "price": 0.49404},
    {"name": "VOC", "rate": 1.0023, "speed_factor": 0.0137, "price": 0.10560},
    {"name": "CO", "rate": 12.2267, "speed_factor": 0.0133, "price": 0.00036},
]
MOST_ROADS = 100
# In km/h. Beyond these, a unit is wrong.
SLOWEST, FASTEST = 4, 400


def read_corridor(scenario: Scenario) -> CorridorProblem:
    settings, findings = (
        checked(scenario, CorridorScenario),
        Findings(scenario.notes, scenario.columns),
    )
    source = settings.groups
    if isinstance(source, Population):
        source = draw_groups(source, scenario.source)
    road_table = read_rows(scenario, settings.roads, "roads", findings, MOST_ROADS)
    group_table = read_groups(scenario, source, findings, MOST_GROUPS)
    roads = _read_roads(road_table) if road_table else {}
    groups = _read_groups(group_table) if group_table else {}
    scale, speed_factor = _read_pollutants(scenario, settings.pollutants, findings)
    pricing, where = settings.pricing, f"{scenario.source}, key 'pricing.toll_value_of_time'"
    given = pricing.toll_value_of_time if pricing.scheme != "none" else [0.0]
    if given is not None and roads and len(given) not in (1, len(roads["name"])):
        findings.fault(f"{where}: give one value, or one for each of {len(roads['name'])} road(s)")
    if abs(settings.desired_arrival) > 24:
        findings.note(
            f"warning: {scenario.source}, key 'desired_arrival': {settings.desired_arrival:g} is "
            "taken as hours; is it in minutes?"
        )
    findings.stop_on_faults()

    penalty = np.array([groups["early_penalty"], groups["late_penalty"]])
    delay_curves = []
    for road, length in enumerate(roads["length"].tolist()):
        capacity, kappa = float(roads["zeta"][road] * roads["capacity"][road]), settings.kappa
        # The delay at the top of the untolled peak, had everyone this road alone.
        pressure = groups["demand"] @ (1 / np.sum(groups["value_of_time"] / penalty, axis=0))
        span = length * (pressure * (kappa + 1) / (capacity * length * kappa)) ** (
            kappa / (kappa + 1)
        )
        nothing, charged = np.zeros(0), pricing.scheme == "environmental"
        bare = DelayCurve(
            *(nothing, nothing, nothing, True, charged, scale, speed_factor * length),
            *(float(roads["free_flow_time"][road]), length, capacity, float(kappa)),
        )
        delay_curves.append(bare.over_span(span, settings.chords))
    problem = CorridorProblem(
        roads=roads["name"],
        groups=groups["name"],
        delay_curves=delay_curves,
        zeta=roads["zeta"],
        fixed_cost=roads["fixed_cost"],
        demand=groups["demand"],
        value_of_time=groups["value_of_time"],
        penalty=penalty,
        kappa=settings.kappa,
        desired_arrival=settings.desired_arrival,
        scheme=pricing.scheme,
        toll_value_of_time=None
        if given is None
        else np.resize(np.array(given, float), len(delay_curves)),
        road_charge=np.zeros(len(delay_curves)),
        notes=tuple(findings.notes),
        scenario=scenario,
    )
    if problem.toll_value_of_time is not None:
        least = problem.least_toll_value
        for road in np.flatnonzero(problem.toll_value_of_time <= least).tolist():
            raise InputError(
                f"{where}: on road '{problem.roads[road]}' it must be above {least[road]:.4g}, or "
                "the emission toll would fall so fast with delay that some group gains from it"
            )
    return problem


def _read_roads(table: Columns) -> dict[str, Any]:
    needed = ("capacity", "length", "free_flow_time")
    table.allow_only("name", *needed, "zeta", "fixed_cost")
    roads = {name: table.positive(name) for name in ("capacity", "length")}
    roads["free_flow_time"] = table.positive("free_flow_time", hours_per_unit=1.0)
    if (roads["length"] < SLOWEST * roads["free_flow_time"]).any():
        table.warn("free_flow_time", f"means under {SLOWEST} km/h as hours; is it in minutes?")
    too_fast = roads["length"] > FASTEST * roads["free_flow_time"]
    cause = f"{{}} means over {FASTEST} km/h; give hours and kilometres"
    table.reject(too_fast & (roads["free_flow_time"] > 0), "free_flow_time", cause)
    return roads | {
        "name": table.names("road"),
        "zeta": table.positive("zeta", 1.0),
        "fixed_cost": table.numbers("fixed_cost", 0.0),
    }


def _read_groups(table: Columns) -> dict[str, Any]:
    needed = ("demand", "value_of_time", "early_penalty", "late_penalty")
    table.allow_only("name", *needed)
    groups = {name: table.positive(name) for name in needed}
    names = table.names("group")
    table.reject_named(
        groups["early_penalty"] >= groups["value_of_time"],
        "early_penalty",
        [f"group '{name}' needs an early penalty below its value of time" for name in names],
    )
    return groups | {"name": names}


def _read_pollutants(scenario: Scenario, source: Any, findings: Findings) -> tuple[Any, Any]:
    """Each pollutant's cost per hour at a standstill, and its speed factor."""
    table = read_columns(scenario, POLLUTANTS if source is None else source, "pollutants", findings)
    if not table:
        return np.zeros(0), np.zeros(0)
    table.allow_only("name", "rate", "speed_factor", "price")
    speed_factor = table.numbers("speed_factor", signed=True)
    table.reject(np.abs(speed_factor) > 0.5, "speed_factor", "{} is not per km/h")
    return table.numbers("rate") * table.numbers("price"), speed_factor
