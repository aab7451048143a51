"""What a header says: the names that other tools give to our columns, and their units."""

import re
from typing import Any

from pigou.data.units import LENGTH_WORDS, SPEED_WORDS, TIME_WORDS

# Names after the bar often mean something else, so they give way to those before it.
_NAMES = {
    "links": {
        "link_id": "link linkid link_no | id",
        "from_node": "from_node_id from fromnode init_node a_node anode tail tail_node start_node "
        "| from_id source i u",
        "to_node": "to_node_id to tonode term_node b_node bnode head head_node end_node "
        "| to_id target j v",
        "capacity": "cap | total_capacity",
        "length": "distance dist len |",
        "free_flow_time": "fft fftt ftime fftime ff_time freeflow_time freeflowtime t0 "
        "| free_flow_travel_time",
        "b": "alpha bpr_alpha bpr_b |",
        "power": "beta bpr_beta bpr_power |",
        "toll": "tolls |",
    },
    "nodes": {
        "node_id": "node nodeid | id n",
        "x": "x_coord xcoord | lon long longitude",
        "y": "y_coord ycoord | lat latitude",
    },
    "trips": {
        "origin": "o orig o_zone_id orig_taz origin_zone origin_id from from_zone | i origins otaz",
        "destination": "d dest d_zone_id dest_taz destination_zone destination_id to to_zone "
        "| j destinations dtaz",
        "demand": "trips volume flow total ton od_demand | value",
    },
}
_NAMES["costs"] = {end: _NAMES["trips"][end] for end in ("origin", "destination")} | {
    "cost": "other_cost generalised_time generalized_time | time value"
}
_NAMES["counts"] = {
    **{name: _NAMES["links"][name] for name in ("link_id", "from_node", "to_node")},
    "count": "counts observed observed_flow obs_volume | volume flow",
}
ALIASES = {
    role: {name: [part.split() for part in words.split("|")] for name, words in names.items()}
    for role, names in _NAMES.items()
}
UNITS: dict[str, dict[str, str]] = {
    "length": LENGTH_WORDS,
    "free_flow_time": TIME_WORDS,
    "speed": SPEED_WORDS,
    "capacity": dict.fromkeys(("vph", "veh/h", "veh/hr", "pcu/h", "pce/h"), "veh/h"),
}


def plain_name(header: Any) -> str:
    return re.sub(r"[\s-]+", "_", str(header).strip().lower())


def our_name(header: Any, role: str) -> str | None:
    name = plain_name(header)
    for ours, (usual, rare) in ALIASES[role].items():
        if name in (ours, *usual, *rare):
            return ours
    return None


def split_unit(header: Any, quantity: str) -> tuple[str, str | None]:
    """`Length (km)` or `length_km` as the name and the unit; None if it states no known unit."""
    name = plain_name(header)
    stem, _, word = re.sub(r"_?[(\[]", "_", name.rstrip(")]")).rpartition("_")
    unit = UNITS.get(quantity, {}).get(word)
    return (stem, unit) if stem and unit else (name, None)
