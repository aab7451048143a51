"""Brings other tools' link tables into our form: one row a direction, with a free-flow time."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.errors import suggestion
from pigou.data.tables import as_id
from pigou.data.units import HOURS, KILOMETRES, LENGTH_WORDS, SPEEDS
from pigou.readers.columns import Columns
from pigou.readers.network.aliases import with_our_names
from pigou.readers.network.reading import Reading
from pigou.readers.sources import read_columns

VDF = {"fftt": "free_flow_time", "cap": "capacity", "alpha": "b", "beta": "power", "toll": "toll"}
SIDED = re.compile(r"(?:(ab|ba)_)?(.+?)(?:_(ab|ba))?")
MOTOR_USES = re.compile(r"\b(all|auto|car|sov|hov\d?\+?|truck|drive|motor\w*)(?!\w)", re.IGNORECASE)
TRUE, FALSE = ("true", "t", "yes", "y", "1", "1.0"), ("false", "f", "no", "n", "0", "0.0")
OPTIONAL = ("toll", "preload", "length", "power", "delay", "capacity", "link_id")


def read_links(reading: Reading) -> Columns | None:
    """Also settles `reading.length_unit` and `reading.nodes`, which a GMNS folder may give."""
    section = reading.settings.network
    source, config = section.links, {}
    if isinstance(source, str | Path) and _is_folder(reading, Path(source)):
        folder = Path(source)
        source, config = folder / "link.csv", _config(reading, folder / "config.csv")
        reading.nodes = reading.nodes or folder / "node.csv"
    raw = read_columns(reading.scenario, source, "network.links", reading.findings, "links")
    if raw is None:
        return None
    is_gmns = "from_node_id" in raw
    links = _one_way_rows(raw, is_gmns) if len(raw) else raw
    links = Columns(with_our_names(links.table, "links", reading.findings), reading.findings)
    if "length_unit" not in section.model_fields_set and "long_length" in config:
        reading.length_unit = config["long_length"]
    elif "length_unit" not in section.model_fields_set and "length" in links:
        reading.default("network.length_unit", section.length_unit)
    if "time_unit" not in section.model_fields_set:
        reading.default("network.time_unit", section.time_unit)
    if "a0" in links and "free_flow_time" not in links:
        table = links.table.renamed({"free_flow_time": "a0"})
        links = Columns(
            table if "delay" in links else table.having(delay="polynomial"), reading.findings
        )
    if is_gmns:
        links = _from_gmns(reading, links, config.get("speed"))
    if "free_flow_time" not in links and {"origin", "demand", "o_zone_id", "trips", "o"} & set(
        links.table.frame
    ):
        reading.findings.fault(
            f"{links.table.source}: this is a trip table, where a network was expected"
        )
        return None
    for name in links.table.frame.columns:
        hint = suggestion(name, [each for each in OPTIONAL if each not in links])
        if (
            name not in OPTIONAL
            and "did you mean" in hint
            and name[:3] in hint
            and name != "link_type"
        ):
            reading.findings.note(
                f"warning: {links.table.source}: column '{name}' is not used{hint}"
            )
    timed = () if section.delays else ("free_flow_time",)
    return links if links.require("from_node", "to_node", *timed) else None


def _is_folder(reading: Reading, path: Path) -> bool:
    known = str(path / "link.csv") in reading.scenario.files
    return known or (
        str(path) not in reading.scenario.files and (reading.scenario.folder / path).is_dir()
    )


def _config(reading: Reading, path: Path) -> dict[str, Any]:
    if str(path) not in reading.scenario.files and not (reading.scenario.folder / path).exists():
        return {}
    table = reading.columns(path, "network.links", ())
    units: dict[str, Any] = {}
    for name, known in (("long_length", LENGTH_WORDS), ("speed", SPEEDS)):
        if table and not table.blank(name)[0]:
            word = table.words(name, known, "")[0]
            units |= {name: known[word]} if word in known else {}
    return units


def _from_gmns(reading: Reading, links: Columns, speed_unit: float | None) -> Columns:
    """Capacity is per lane, and time follows from length and speed, unless VDF columns say."""
    source, hours = links.table.source, HOURS[reading.settings.network.time_unit]
    values = {name: links.numbers(name, np.nan) for name in VDF.values()}
    if "capacity" in links and "lanes" in links:
        values["capacity"] *= links.numbers("lanes", 1.0)
        reading.findings.note(f"{source}: 'capacity' is per lane, as in GMNS")
    for word, name in VDF.items():
        for column in (f"vdf_{word}", f"vdf_{word}1"):
            given = links.numbers(column, np.nan) * (HOURS["min"] / hours if word == "fftt" else 1)
            values[name] = np.where(np.isnan(given), values[name], given)
    if "vdf_cap2" in links or "vdf_fftt2" in links:
        reading.findings.note(
            f"warning: {source}: only the first period's VDF columns are read; "
            "give others in 'network.by_period'"
        )
    if "toll" not in links and "cost" in links:
        values["toll"] = np.where(
            np.isnan(values["toll"]), links.numbers("cost", np.nan), values["toll"]
        )
    timeless = np.isnan(values["free_flow_time"])
    if timeless.any() and links.require("length", "free_speed"):
        speed, length = (links.numbers(name, needed=timeless) for name in ("free_speed", "length"))
        links.reject(timeless & (speed == 0), "free_speed", "must be above 0")
        if speed_unit is None:
            reading.findings.note(
                f"{source}: 'free_speed' is taken as {reading.length_unit} an hour"
            )
        scale = KILOMETRES[reading.length_unit] / (speed_unit or KILOMETRES[reading.length_unit])
        time = np.nan_to_num(scale * length / np.where(speed > 0, speed, 1) / hours)
        values["free_flow_time"][timeless] = time[timeless]
    known = {name: each for name, each in values.items() if not np.isnan(each).all()}
    return Columns(links.table.having(**known), links.findings)


def _one_way_rows(links: Columns, is_gmns: bool) -> Columns:
    """A two-way row becomes two links. The reverse one's id ends in `_reverse`."""
    table, findings = links.table, links.findings
    forward, backward = np.ones(len(links), dtype=bool), np.zeros(len(links), dtype=bool)
    if "direction" in links and not is_gmns:
        direction = links.numbers("direction", 1.0, signed=True)
        links.reject(
            ~np.isin(direction, (-1, 0, 1)) & ~np.isnan(direction),
            "direction",
            "{} is not 1, 0 or -1",
        )
        forward, backward = direction != -1, direction <= 0
    elif "directed" in links:
        backward = np.isin(links.words("directed", TRUE + FALSE, "true"), FALSE)
    if is_gmns and (unsaid := links.blank("directed")).any():
        findings.note(f"{table.source}: 'directed' is taken as true in {unsaid.sum():,} rows")
        if (unsaid & np.isin(links.numbers("dir_flag", np.nan, signed=True), (0, 2))).any():
            findings.note(
                f"warning: {table.source}: 'dir_flag' makes no link two-way; use 'directed'"
            )
    if is_gmns and "allowed_uses" in links:
        uses = [bool(MOTOR_USES.search(str(cell))) for cell in table.frame["allowed_uses"]]
        if not (road := links.blank("allowed_uses") | uses).all():
            findings.note(
                f"{table.source}: {np.sum(~road):,} links closed to motor traffic are left out"
            )
        forward, backward = forward & road, backward & road

    sides = []
    for side, rows in (("ab", forward), ("ba", backward)):
        matches = {name: SIDED.fullmatch(name) for name in table.frame.columns}
        own = {
            match[2]: name
            for name, match in matches.items()
            if match and side in (match[1], match[3])
        }
        sides.append(replace(table, frame=table.frame[rows]).renamed(own))
    if not backward.any():
        return Columns(sides[0], findings)
    ahead, back = (with_our_names(each, "links", findings) for each in sides)
    if not Columns(back, findings).require("from_node", "to_node"):
        return links
    back = back.renamed({"from_node": "to_node", "to_node": "from_node"})
    if "link_id" in back.frame:
        both = zip(back.frame["link_id"], forward[backward], strict=True)
        back = back.having(
            link_id=[f"{as_id(name)}_reverse" if twice else name for name, twice in both]
        )
    frame = pd.concat([ahead.frame, back.frame]).sort_index(kind="stable")
    return Columns(replace(ahead, frame=frame), findings)
