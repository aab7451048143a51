"""The names that other tools give to our columns."""

from pigou.data.errors import Findings
from pigou.data.tables import Table

_NAMES = {
    "links": {
        "link_id": "link linkid link_no id",
        "from_node": "from_node_id from fromnode init_node a_node anode tail source start_node i u",
        "to_node": "to_node_id to tonode term_node b_node bnode head target end_node j v",
        "capacity": "cap",
        "length": "distance dist len",
        "free_flow_time": "fft fftt ftime fftime ff_time freeflow_time freeflowtime t0",
        "b": "alpha bpr_alpha bpr_b",
        "power": "beta bpr_beta bpr_power",
        "toll": "tolls",
    },
    "nodes": {
        "node_id": "node nodeid id n",
        "x": "x_coord xcoord lon long longitude",
        "y": "y_coord ycoord lat latitude",
    },
    "trips": {
        "origin": "o orig o_zone_id orig_taz origin_zone origin_id from from_zone i",
        "destination": "d dest d_zone_id dest_taz destination_zone destination_id to to_zone j",
        "demand": "trips volume flow total ton value od_demand",
    },
}
ALIASES = {
    role: {name: words.split() for name, words in names.items()} for role, names in _NAMES.items()
}


def with_our_names(table: Table, role: str, findings: Findings) -> Table:
    have, sources = set(table.frame.columns), {}
    for name, aliases in ALIASES.get(role, {}).items():
        found = [alias for alias in aliases if alias in have]
        if len(found) > 1 and name not in have:
            both = " and ".join(f"'{table.labels.get(each, each)}'" for each in found)
            findings.fault(f"{table.source}: {both} could each be '{name}'; choose with 'columns'")
        if found and name not in have:
            sources[name] = found[0]
    # Cube calls a link's ends A and B, which must not pass for the BPR parameter.
    if role == "links" and {"a", "b"} <= have and not {"from_node", "to_node"} & {*have, *sources}:
        return with_our_names(
            _noted(table, {"from_node": "a", "to_node": "b"}, findings), role, findings
        )
    return _noted(table, sources, findings) if sources else table


def _noted(table: Table, sources: dict[str, str], findings: Findings) -> Table:
    pairs = ", ".join(f"{table.labels.get(old, old)} as {name}" for name, old in sources.items())
    findings.note(f"{table.source}: reading {pairs}")
    return table.renamed(sources)
