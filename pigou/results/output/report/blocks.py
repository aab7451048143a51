"""What pages are made of: cards, tables, bars and charts."""

import io
import re
import warnings
from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from pigou.results.output.report.html import Markup, joined, tag
from pigou.results.output.words.headline import Figure
from pigou.results.output.words.numbers import percent
from pigou.results.output.words.terms import Term, Terms, is_number

ROWS_SHOWN, MOST_NOTES = 30, 5
LONGEST_CELL = 80
WIDEST_CHART = 5.6  # in inches, that is still legible on a phone
CHOICE = re.compile(r"auto chose |\S+ (could not be used|fell short): ")
MONEY = {
    "travellers": "after paying any tolls",
    "revenue": "before the cost of collecting it",
    "welfare": "the net benefit",
}
SHARES = {"trips_gaining": "gain", "trips_unaffected": "little change", "trips_losing": "lose"}


def cards(figures: Mapping[str, Figure]) -> Markup:
    """A row for the traffic, and one for the money."""
    money = [key for key in MONEY if key in figures] if "welfare" in figures else []
    rows = [key for key in figures if key not in money], money
    return joined(tag("dl.cards", (_card(key, figures[key]) for key in row)) for row in rows if row)


def _card(key: str, figure: Figure) -> Markup:
    term, mood = figure.term, ""
    before, after = (term.amount(each, figure.places) for each in (figure.base, figure.value))
    before = before if term.has_symbol else term.text(figure.base, figure.places)
    if not is_number(figure.base):
        large, small = term.text(figure.value), term.unit
        if term.has_symbol:
            large, small = term.amount(figure.value), ""
    elif key in MONEY:
        large = figure.change_term.amount(figure.change, figure.places)
        small = f"{before} to {after}" if figure.has_level and figure.base else MONEY[key]
        if key != "revenue" and figure.change:
            mood = "good" if figure.change > 0 else "bad"
    elif figure.change:
        large = figure.share_text() or figure.change_text()
        small = f"{before} to {after}"
    else:
        large, small = "No change", after
    parts = tag("dt", term.label), tag(f"dd.large.{mood}", _minus(large)), tag("dd", small)
    return tag("div.card" + ".chief" * (key == "welfare"), parts)


def grid(headings: Sequence[Any], rows: Iterable[Sequence[Any]], numeric: Sequence[bool]) -> Markup:
    """A table that scrolls by itself where the page is too narrow for it."""
    kinds = [".number" * each for each in numeric]
    head = (tag(f"th{kind}", each, scope="col") for kind, each in zip(kinds, headings, strict=True))
    body = (
        tag(
            "tr",
            (
                tag(f"td{kind}", _minus(cell) if kind else cell)
                for kind, cell in zip(kinds, row, strict=True)
            ),
        )
        for row in rows
    )
    whole = tag("table", tag("thead", tag("tr", head)), tag("tbody", body))
    return tag("div.scroll" + ".slim" * (len(headings) < 4), whole, tabindex=0)


def heading(term: Term) -> Markup:
    return joined([term.label, term.unit and tag("small", term.unit)])


def table(terms: Terms, name: str, frame: pd.DataFrame, most: int = ROWS_SHOWN) -> Markup:
    """Any table's first rows, in words and units as far as they are known."""
    shown = frame.head(most)
    shown = shown.loc[:, shown.notna().any() | shown.empty]
    headings, columns, numeric = [], [], []
    for column, cells in shown.items():
        term = terms(str(column), name)
        places = term.places(cells)
        headings.append(heading(term))
        columns.append([_cut(term.text(cell, places)) for cell in cells])
        numeric.append(cells.dtype.kind in "if" and term.measure != "name")
    rest = f"The first {most:,} of {len(frame):,} rows." * (len(frame) > most)
    return joined([grid(headings, zip(*columns, strict=True), numeric), note(rest)])


def telling(frame: pd.DataFrame) -> pd.DataFrame:
    """Without a class or a period that is the same in every row."""
    alike = [name for name in ("class", "period") if name in frame and frame[name].nunique() < 2]
    return frame.drop(columns=alike)


def facts(rows: Iterable[tuple[str, Any]]) -> Markup:
    cells = [tag("tr", tag("th", label, scope="row"), tag("td", text)) for label, text in rows]
    return tag("table.facts", tag("tbody", cells)) if cells else Markup()


def gains_table(terms: Terms, gains: pd.DataFrame, who: list[str]) -> Markup:
    """Each row's gain, and a bar of the shares of its trips that gain and lose."""
    shown, figures = gains.head(ROWS_SHOWN), ["gain_per_trip", "gain", "trips"]
    columns: list[list[str]] = [[str(each) for each in shown[name]] for name in who]
    for name in figures:
        places = terms(name).places(shown[name])
        columns.append([terms(name).text(each, places) for each in shown[name]])
    key = (tag(f"span.key.{name}", word) for name, word in SHARES.items())
    headings = [heading(terms(name)) for name in (*who, *figures)]
    headings.insert(len(who), joined(["Trips that", tag("small", key)]))
    columns.insert(len(who), list(map(_bar, shown[list(SHARES)].to_dict("records"))))
    numeric = [*[False] * len(who), False, True, True, True]
    rest = f"The first {ROWS_SHOWN} of {len(gains):,} rows." * (len(gains) > ROWS_SHOWN)
    return joined([grid(headings, zip(*columns, strict=True), numeric), note(rest)])


def _bar(trips: Mapping[str, float]) -> Markup:
    total = sum(trips.values())
    shares = {name: each / total for name, each in trips.items() if each > 0} if total > 0 else {}
    parts = (
        tag(
            f"span.{name}",
            f"{share:.0%}" * (share >= 0.15),
            style=f"flex:{share:.4f}",
            title=f"{percent(share)} {SHARES[name]}",
        )
        for name, share in shares.items()
    )
    return tag("div.bar", parts)


def note(text: str) -> Markup:
    return tag("p.note", text) if text else Markup()


def notes(lines: Iterable[str], of_solver: bool = False) -> Markup:
    """Warnings first. The notes on which solver was used go apart from the others."""
    lines = [each for each in lines if bool(CHOICE.match(each)) == of_solver]
    warned = [tag("li.warning", f"W{each[1:]}") for each in lines if each.startswith("warning")]
    rest = [tag("li", each) for each in lines if not each.startswith("warning")]
    if len(rest) > MOST_NOTES:
        more = folded(f"{len(rest):,} notes on the inputs and the solve", tag("ul.notes", rest))
        return joined([warned and tag("ul.notes", warned), more])
    return tag("ul.notes", warned, rest) if lines else Markup()


def folded(title: Any, *content: Any) -> Markup:
    return tag("details", tag("summary", title), content)


def pair(*halves: Any) -> Markup:
    """Side by side where there is room."""
    filled = [tag("div", half) for each in halves if (half := joined(each))]
    return tag("div.pair", filled) if len(filled) > 1 else joined(filled)


def chart(caption: str, draw: Callable[[], Any]) -> Markup:
    """A plot as a picture. A wide one is drawn again for narrow screens, its panels in a column."""
    from pigou.results.output.plots.style import stacked, styled

    try:
        with styled():
            figure, narrow = draw(), None
            if figure.get_figwidth() > WIDEST_CHART:
                token = stacked.set(True)
                try:
                    narrow = tag("source", media="(max-width: 640px)", srcset=_svg(draw()))
                finally:
                    stacked.reset(token)
            picture = tag("picture", narrow, tag("img", alt=caption, src=_svg(figure)))
    except Exception as error:  # a picture is not worth the tables
        fault = f"the plot '{caption}' could not be drawn: {error!r}"
        warnings.warn(fault, RuntimeWarning, stacklevel=2)
        return note(fault)
    return tag("figure", tag("figcaption", caption), picture)


def _svg(figure: Any) -> str:
    """The browser sets the text, so that any script will show."""
    from matplotlib import rc_context

    text = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "pigou"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(text, format="svg", dpi=150, metadata={"Date": None})
    svg = re.sub("'DejaVu Sans'[^;\"]*", "system-ui, sans-serif", text.getvalue())
    svg = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", svg)
    return f"data:image/svg+xml;base64,{b64encode(svg.encode(errors='replace')).decode()}"


def _minus(number: str) -> str:
    return re.sub(r"(?<!\w)-", "\N{MINUS SIGN}", number)


def _cut(text: str) -> str:
    return (
        text if len(text) <= LONGEST_CELL else f"{text[: LONGEST_CELL - 1]}\N{HORIZONTAL ELLIPSIS}"
    )
