"""A link table as it stands in one period, with plain columns for what other tools spread out."""

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Mask
from pigou.data.tables import as_id
from pigou.readers.columns import Columns
from pigou.readers.files.headers import plain_name, split_unit
from pigou.readers.network.links import units
from pigou.readers.network.links.access import names_of
from pigou.readers.network.links.defaults import gap_hint
from pigou.readers.network.links.folder import Folder
from pigou.readers.network.reading import Reading

VDF = {
    **{"capacity": "cap", "free_flow_time": "fftt", "b": "alpha", "power": "beta"},
    **{"toll": "toll", "preload": "preload"},
}
PEAK_FACTORS = ("plf", "peak_load_factor", "phf")
PER_LANE = ("capacity_per_lane", "lane_capacity")
TIMES = ("travel_time", "traveltime", "time")
TIME_OF_DAY = ("capacity", "free_speed", "lanes", "toll")


class PeriodReader:
    def __init__(self, reading: Reading, folder: Folder, is_gmns: bool, idle: Mask) -> None:
        self.reading, self.folder, self.is_gmns = reading, folder, is_gmns
        self.idle = idle  # links that nobody may use, and that therefore need no values
        self.name, self.number = "", 0  # of the period that is being read
        self.changes = folder.table("link_tod.csv", "link_id")
        self.pending = np.ones(len(self.changes or ()), dtype=bool)

    def read(self, links: Columns, ids: pd.Index) -> list[tuple[Columns, Floats]]:
        """For each period, the table and the tolls by class. Periods that are alike share them."""
        found: list[tuple[Columns, Floats]] = []
        plain = None
        for number in range(self.reading.period_count):
            self.name = plain_name((self.reading.periods or ["all"])[number])
            self.number = number + 1
            changed = self._at_time_of_day(links, ids)
            special = changed is not links or any(
                f"_{self.name}" in name or (number and name.endswith(str(self.number)))
                for name in links.headers
            )
            if special or plain is None:
                found.append(self._resolved(changed))
            else:
                found.append(plain)
            plain = plain if special else found[-1]
        if self.changes is not None and self.pending.any():
            self.reading.findings.note(
                f"warning: {self.changes.table.source}: {self.pending.sum():,} row(s) are not "
                "used: their 'timeday_id' or 'time_day' is none of the scenario's 'periods'"
            )
        return found

    def _resolved(self, links: Columns) -> tuple[Columns, Floats]:
        values: dict[str, Floats] = {}
        for name, word in VDF.items():
            special = self._present(links, [f"{name}_{self.name}", *self._vdf(word)])
            if name == "free_flow_time":
                values[name] = self._times(links, special, values["capacity"])
            elif name == "capacity":
                values[name] = self._capacity(links, special)
            elif name == "toll":
                values[name] = self._tolls(links, special)
            elif special:
                values[name] = _first(links, [*special, name])
        tolls = self._class_tolls(links)
        known = {name: each for name, each in values.items() if not np.isnan(each).all()}
        return links.changed(links.table.having(**known)), tolls

    def _vdf(self, word: str) -> list[str]:
        """Path4GMNS and DTALite number the periods. The first stands in for those that lack one."""
        ends = [f"{joint}{number}" for number in (self.number, 1) for joint in ("", "_p")]
        return [f"vdf_{word}{end}" for end in (*ends, "")] if self.is_gmns else []

    @staticmethod
    def _present(links: Columns, names: list[str]) -> list[str]:
        return [name for name in dict.fromkeys(names) if name in links]

    def _capacity(self, links: Columns, special: list[str]) -> Floats:
        source = links.table.source
        per_lane = ["capacity"] if self.is_gmns else [] if "capacity" in links else PER_LANE
        capacity = _first(links, ["capacity", *per_lane])
        if "lanes" in links and (found := self._present(links, [*per_lane])):
            capacity *= links.numbers("lanes", 1.0, needed=~np.isnan(capacity))
            links.findings.note(
                f"{source}: '{found[0]}' is per lane{', as in GMNS' * self.is_gmns}"
            )
        given = _first(links, special)
        capacity = np.where(np.isnan(given), capacity, given)
        names = [name for word in PEAK_FACTORS for name in self._vdf(word)]
        for name in self._present(links, names)[:1]:
            factor = links.numbers(name, np.nan, signed=True)
            if (factor > 1).any():
                links.warn(name, "is not used where it is above 1; see 'network.capacity_factor'")
            if (peaked := (factor > 0) & (factor < 1)).any():
                capacity[peaked] *= factor[peaked]
                links.findings.note(
                    f"{source}: capacity is multiplied by '{links.table.label(name)}', as a peak "
                    "factor; 'network.ignore' would leave that out"
                )
        return capacity

    def _times(self, links: Columns, special: list[str], capacity: Floats) -> Floats:
        """A stated free-flow time, or else length over a free speed, or whatever there is."""
        reading, time = self.reading, np.full(len(links), np.nan)
        for name in self._present(links, [*special, "free_flow_time"]):
            given = units.read_times(reading, links, name, "min" if name[:3] == "vdf" else None)
            time = np.where(np.isnan(time), given, time)
        lacking = np.isnan(time) & ~self.idle
        if lacking.any():
            # A cell that was refused takes any time, so that it is not refused twice.
            time[lacking & ~links.blank("free_flow_time")] = 0.0
            lacking &= np.isnan(time)
        speed = units.speed_column(links)
        if not lacking.any() or (
            reading.settings.network.delays and not self.is_gmns and not speed
        ):
            return time
        is_free = speed and "length" in links and speed.startswith(units.FREE_SPEEDS)
        stated = [each for each in links.headers if split_unit(each, "free_flow_time")[0] in TIMES]
        for name in stated[: not is_free]:
            time[lacking] = units.read_times(reading, links, name)[lacking]
            links.findings.note(
                f"{links.table.source}: '{links.table.label(name)}' is taken as the free-flow time"
            )
            lacking &= np.isnan(time)
        if not lacking.any() or not speed or "length" not in links:
            return time
        needed = lacking & (capacity != 0)
        if reading.settings.network.delays:  # a formula may do without
            needed &= ~links.blank(speed)
        hint = gap_hint(links, needed & links.blank(speed))
        pace = links.numbers(speed, needed=needed, hint=hint)
        links.reject(needed & (pace == 0), speed, "must be above 0")
        length = links.numbers("length", needed=needed)
        unit = units.speed_unit(reading, self.folder, links, speed)
        driven = units.driving_times(reading, length, np.where(pace > 0, pace, np.nan), unit)
        if not self.is_gmns:
            links.findings.note(
                f"{links.table.source}: free-flow time is length over '{links.table.label(speed)}'"
            )
        return np.where(lacking, np.where(needed, np.nan_to_num(driven), driven), time)

    def _tolls(self, links: Columns, special: list[str]) -> Floats:
        names = [*special, "toll"]
        if self.is_gmns and "toll" not in links and np.nansum(_first(links, ["cost"], True)):
            names.append("cost")
            links.findings.note(
                f"{links.table.source}: 'cost' is taken as a toll; if not, see 'network.ignore'"
            )
        return self._toll_scale() * _first(links, names, True)

    def _toll_scale(self) -> float:
        """A `toll_factor` that the user gives is for the tolls as they are written."""
        section = self.reading.settings.network
        if section.toll_scale is not None:
            return section.toll_scale
        return 0.01 if self.folder.in_cents and section.toll_factor is None else 1.0

    def _class_tolls(self, links: Columns) -> Floats:
        """NaN where a class pays the link's general toll."""
        classes, source = self.reading.settings.classes, links.table.source
        tolls = np.full((len(classes), len(links)), np.nan)
        for row, section in zip(tolls, classes, strict=True):
            names = []
            for use in map(plain_name, [section.name, *names_of(section)]):
                names += [f"toll_{use}_{self.name}", f"toll_{self.name}_{use}"]
                names += [*self._vdf(f"toll_{use}"), *self._vdf(f"toll{use}")]
                names += [f"toll_{use}", f"{use}_toll"]
            if found := self._present(links, names):
                row[:] = self._toll_scale() * _first(links, found, True)
                links.findings.note(
                    f"{source}: class '{section.name}' pays '{links.table.label(found[0])}' "
                    "in place of 'toll'"
                )
        return tolls

    def _at_time_of_day(self, links: Columns, ids: pd.Index) -> Columns:
        """With the rows of GMNS's `link_tod.csv` that name this period."""
        table = self.changes
        if table is None:
            return links
        rows = np.zeros(len(table), dtype=bool)
        for name in self._present(table, ["timeday_id", "time_day"]):
            rows |= np.array(
                [plain_name(as_id(each)) == self.name for each in table.cells(name)], bool
            )
        self.pending &= ~rows
        if not rows.any():
            return links
        if not table.blank("allowed_uses")[rows].all():
            table.warn("allowed_uses", "is not used: a class's links are the same in every period")
        named = table.ids("link_id")
        ahead, back = ids.get_indexer(named), ids.get_indexer([f"{each}_reverse" for each in named])
        if unknown := np.sum(rows & (ahead < 0)):
            table.warn("link_id", f"names no road in {unknown:,} row(s) of '{self.name}'")
        columns = {}
        for name in self._present(table, [*TIME_OF_DAY]):
            new = table.numbers(name, np.nan, signed=name == "toll")
            columns[name] = links.numbers(name, np.nan, signed=name == "toll")
            for place in (ahead, back):
                given = rows & (place >= 0) & ~np.isnan(new)
                columns[name][place[given]] = new[given]
        return links.changed(links.table.having(**columns))


def _first(links: Columns, names: list[str], signed: bool = False) -> Floats:
    """In each row, the first of these columns that has a value."""
    values = np.full(len(links), np.nan)
    for name in filter(links.__contains__, names):
        values = np.where(np.isnan(values), links.numbers(name, np.nan, signed=signed), values)
    return values
