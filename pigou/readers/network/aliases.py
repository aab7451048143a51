"""Gives a table's columns our names."""

from pigou.data.errors import Findings
from pigou.data.tables import Table
from pigou.readers.files.headers import ALIASES, split_unit


def with_our_names(table: Table, role: str, findings: Findings) -> Table:
    have, sources = list(table.frame.columns), {}
    for name, (usual, rare) in ALIASES.get(role, {}).items():
        if name in have:
            continue
        found = [each for each in usual if each in have] or [each for each in rare if each in have]
        if len(found) > 1:
            both = " and ".join(f"'{table.label(each)}'" for each in found)
            findings.fault(f"{table.source}: {both} could each be '{name}'; choose with 'columns'")
        found += [each for each in have if split_unit(each, name)[0] in (name, *usual)]
        if found:
            sources[name] = found[0]
    # Cube calls a link's ends A and B, which must not pass for the BPR parameter.
    if (
        role == "links"
        and {"a", "b"} <= {*have}
        and not {"from_node", "to_node"} & {*have, *sources}
    ):
        ends = renamed(table, {"from_node": "a", "to_node": "b"}, findings)
        return with_our_names(ends, role, findings)
    return renamed(table, sources, findings) if sources else table


def renamed(table: Table, sources: dict[str, str], findings: Findings) -> Table:
    pairs = ", ".join(f"{table.label(old)} as {name}" for name, old in sources.items())
    findings.note(f"{table.source}: reading {pairs}")
    return table.renamed(sources)
