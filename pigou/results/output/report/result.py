"""The report on one result: what was run and what it did first, and the solver last."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from pigou.results.output.plots.catalogue import available
from pigou.results.output.report import blocks
from pigou.results.output.report.html import Markup, joined, page, tag
from pigou.results.output.report.inputs import foot, inputs
from pigou.results.output.report.link_map import link_map
from pigou.results.output.words.account import Account
from pigou.results.output.words.numbers import counted
from pigou.results.output.words.scheme import behaviour
from pigou.results.output.words.terms import DUST, table_title

CAPTIONS = {
    "arrivals": "Who arrives when, and what they meet",
    "convergence": "The gap as the solve went on",
    "counts": "Modelled against counted vehicles",
    "curve": "The toll curve, over the trips that pay it",
    "deciles": "From those who value time least to those who value it most",
    "frontier": "The trade between time and toll",
    "gain_by_links": "What each further tolled link gains",
    "gains": "Gain per trip",
    "queue": "The queue",
    "tolls": "The toll through the peak",
}
# Tables that have a place of their own, or are only for looking things up. Any other, known or
# not, belongs to the scheme.
PLACED = (
    *("links", "class_links", "od", "paths", "totals", "tolls", "nodes", "history", "deciles"),
    *("missed_links", "counts", "count_fit", "gains", "zone_gains", "turns"),
    *("groups", "flows", "arrivals", "curves", "roads"),
)
RANKED_BY = {"charges": "charge", "ramp_pairs": "revenue", "targets": ["missed", "toll"]}
TRADE = ("bought", "payment")
FEW = 10
MIDNIGHT = "The clock reads 00:00 at the time 0 of the scenario's preferences."
GAINS = (
    "A gain is the fall in what a trip costs in time and tolls together, in money, before any "
    "revenue is handed back."
)
WELFARE = (
    "The travellers' gain is the worth of the time that they save, less the tolls that they pay "
    "and the worth of any trips that they give up. Welfare adds the revenue"
)


def result_page(result: Any) -> str:
    report = Report(result)
    opening = tag("p.lede", report.scheme), blocks.note(report.size), map(caution, report.cautions)
    notes = result.summary["notes"]
    solve = blocks.facts(report.solve), blocks.notes(notes, of_solver=True)
    sections: list[tuple[str, Any]] = []
    if report.has_answer:
        sections += [
            ("What it does" if report.baseline else "Results", report.headline()),
            ("The scheme", report.details()),
            *(report.network() if result.kind == "network" else report.peak()),
        ]
    sections += [
        ("Notes", blocks.notes(notes)),
        ("Inputs and tables", [inputs(result.settings), report.has_answer and report.tables()]),
        ("Solver", blocks.pair(solve, len(result.history) > 2 and report.chart("convergence"))),
    ]
    return page(
        "Road pricing study", report.title, opening, sections, foot(report.terms, result.settings)
    )


def caution(text: str) -> Markup:
    return tag("p.caution", text, role="alert")


class Report(Account):
    @property
    def size(self) -> str:
        result = self.result
        if result.kind == "network":
            zones = pd.concat([result.od["origin"], result.od["destination"]]).nunique()
            parts = [counted(result.links["link_id"].nunique(), "link"), counted(zones, "zone")]
            for name, plural in (("class", "classes"), ("period", "periods")):
                if 1 < len(names := result.totals[name].unique()) <= FEW:
                    parts.append(f"{plural}: {', '.join(map(str, names))}")
                elif len(names) > 1:
                    parts.append(counted(len(names), name, plural))
            parts += behaviour(self.settings)
        else:
            roads = (
                counted(len(result.roads), "road")
                if result.kind == "corridor"
                else "One bottleneck"
            )
            parts = [roads, counted(len(result.groups), "group") + " of commuters"]
        return " \N{MIDDLE DOT} ".join(parts)

    def chart(self, name: str, caption: str = "") -> Markup:
        draw = available(self.result).get(name)
        return (
            blocks.chart(caption or CAPTIONS[name], partial(draw, self.result))
            if draw
            else Markup()
        )

    def table(
        self, name: str, frame: Any = None, title: str = "", most: int = blocks.ROWS_SHOWN
    ) -> Markup:
        frame = getattr(self.result, name) if frame is None else frame
        if not len(frame):
            return Markup()
        shown = blocks.table(
            self.terms, name, frame if name == "links" else blocks.telling(frame), most
        )
        return joined([tag("h3", title or table_title(name)), shown])

    def headline(self) -> Iterator[Any]:
        yield tag("p.finding", " ".join(self.effects))
        yield blocks.cards(self.figures)
        if "welfare" in self.figures:
            emissions = ", and counts the cost of emissions" * ("emission_cost" in self.figures)
            yield blocks.note(f"{WELFARE}{emissions}.")

    def details(self) -> Iterator[Any]:
        result = self.result
        if result.kind == "bottleneck":
            head, *steps = self.timetable
            shown = bool(steps) and [
                tag("h3", "Timetable"),
                blocks.grid(head, steps, [False, False, True]),
                result.summary["peak_start"] < 0 and blocks.note(MIDNIGHT),
            ]
            yield blocks.pair([shown, blocks.facts(self.particulars)], self.chart("tolls"))
        else:
            charts = self.chart("curve"), self.chart("gain_by_links")
            yield blocks.pair(blocks.facts(self.particulars), charts)
        for name in sorted(result.table_names, key=RANKED_BY.__contains__):
            if name not in (*PLACED, "timetable"):
                frame = getattr(result, name)
                most = FEW if len(frame) > 2 * FEW and name in RANKED_BY else 2 * FEW
                frame = _chief_first(name, frame)
                if name == "curve":
                    frame = frame.rename(columns={"amount": result.summary["attribute"]})
                if name == "credits":  # the market clears only to within the gap
                    traded = frame["bought"].abs() > DUST * frame["used"]
                    frame = frame.assign(**{key: frame[key] * traded for key in TRADE})
                yield self.table(name, frame, most=most)

    def network(self) -> Iterator[tuple[str, Any]]:
        if "nodes" in self.result.table_names:
            yield "Map", link_map(self.terms, {"": self.result})
        yield "Who gains and who loses", self._zones()
        if "deciles" in self.result.table_names:
            yield "Who pays", [self.chart("deciles"), self.table("deciles"), self.chart("frontier")]
        yield "Roads", self._roads()
        yield "Fit to counts", self._counts()

    def _zones(self) -> Iterator[Any]:
        if not self.who_gains:
            return
        result, gains = self.result, blocks.telling(self.result.gains)
        yield tag("p.finding", self.who_gains)
        who = [name for name in ("class", "period") if name in gains] or ["class"]
        yield blocks.gains_table(self.terms, result.gains, who)
        yield blocks.note(GAINS)
        zones = result.zone_gains.dropna(subset="gain_per_trip")
        if len(zones) > 1:
            listed = zones[["origin", "trips", "gain_per_trip", "gain"]]
            chart = self.chart("gains", "Gain per trip, by origin zone")
            yield blocks.pair(chart, self._ranked("zone_gains", listed, "origin zone"))

    def _ranked(self, name: str, rows: pd.DataFrame, noun: str) -> Markup:
        rows = rows.sort_values("gain_per_trip", ascending=False)
        if len(rows) <= FEW:
            return self.table(name, rows, f"By {noun}")
        ends = pd.concat([rows.head(FEW // 2), rows.tail(FEW // 2)])
        return self.table(name, ends, f"The {noun}s that fare best and worst")

    def _roads(self) -> Iterator[Any]:
        links = self.result.links
        roads = links[~links["connector"]] if "connector" in links else links
        wanted = (
            *("link_id", *[name for name in links if name.lower() == "name"][:1]),
            *("from_node", "to_node", "period", "flow", "flow_change", "saturation", "speed"),
            *("time", *["toll"] * bool(links["toll"].any()), "shadow_price_money"),
        )
        roads = roads[[name for name in wanted if name in roads]]
        roads = blocks.telling(roads)
        few = len(roads) <= 2 * FEW
        yield self.table(
            "links",
            roads if few else roads.nlargest(FEW, "flow"),
            "All roads" if few else "The busiest roads",
        )
        for name, title in (
            ("flow_change", "The largest changes in flow"),
            ("toll", "The highest tolls"),
            ("shadow_price_money", "The links that the edits bear on most"),
        ):
            if name in roads and not few:
                size = roads[name].abs()
                if len(rows := roads.loc[size[size > 0].nlargest(FEW).index]):
                    yield blocks.folded(title, blocks.table(self.terms, "links", rows))
        if "turns" in self.result.table_names:
            turns = blocks.telling(self.result.turns).nlargest(FEW, "vehicles")
            yield blocks.folded("The busiest turns", blocks.table(self.terms, "turns", turns))
        if len(self.result.totals) > 1:
            yield self.table(
                "totals", self.result.totals.drop(columns=["consumer_surplus", "welfare"])
            )

    def _counts(self) -> Iterator[Any]:
        if not self.fit:
            return
        counts, fit = self.result.counts, self.result.count_fit
        if "baseline_geh" in counts:
            counts, fit = _of_baseline(counts), _of_baseline(fit)
        yield tag("p.finding", self.fit)
        yield blocks.pair(self.chart("counts"), self.table("count_fit", fit))
        yield blocks.note(
            "GEH weighs a difference against the size of the flow; for hourly flows, below 5 is "
            "a good match. %RMSE is the root mean square difference, as a share of the mean count."
        )
        worst = counts.nlargest(FEW, "geh").drop(columns="difference")
        yield self.table("counts", worst, "The counts that are missed most")

    def peak(self) -> Iterator[tuple[str, Any]]:
        result, groups = self.result, self.result.groups
        roads = result.kind == "corridor" and self.table("roads")
        yield "The peak", [self.chart("arrivals"), self.chart("queue"), roads]
        finding = self.who_gains and tag("p.finding", self.who_gains)
        if not groups["gain"].abs().max() > DUST:
            groups = groups.drop(columns=["trip_cost_no_toll", "gain"])
            yield "Commuters", [finding, self.table("groups", groups, most=2 * FEW)]
            return
        each = groups[["group", "demand"]].assign(gain_per_trip=groups["gain"])
        chart = self.chart("gains", "Each group's gain, against its value of time")
        ranked = blocks.pair(chart, self._ranked("groups", each, "group"))
        listed = self.table("groups", most=2 * FEW)
        yield "Who gains and who loses", [finding, chart and ranked, listed, blocks.note(GAINS)]

    def tables(self) -> Iterator[Markup]:
        for name, frame in self.result.tables.items():
            about = tag("small", f"{name}.csv, {counted(len(frame), 'row')}")
            yield blocks.folded(
                [table_title(name), " ", about], blocks.table(self.terms, name, frame)
            )


def _of_baseline(frame: pd.DataFrame) -> pd.DataFrame:
    """With the baseline's columns in place of the scheme's."""
    before = frame.filter(regex="^baseline_")
    own = before.rename(columns=lambda name: name.removeprefix("baseline_"))
    return frame.drop(columns=before.columns).assign(**own)


def _chief_first(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """A long table is cut short, and most of its charges or ramp pairs may take nothing."""
    if len(frame) <= 2 * FEW or name not in RANKED_BY:
        return frame
    return frame.sort_values(RANKED_BY[name], ascending=False, kind="stable")
