"""A result in a notebook's cell. It is plain HTML, since code hosts strip styles and scripts."""

from typing import Any

from pigou.results.output.report.html import Markup, tag
from pigou.results.output.words.account import Account
from pigou.results.output.words.headline import Rows
from pigou.results.output.words.studies import policy_rows, shortfalls
from pigou.results.output.words.terms import Terms


def result_html(result: Any) -> str:
    account = Account(result)
    warnings = [each for each in result.summary["notes"] if each.startswith("warning")]
    return str(
        tag(
            "div",
            tag("p", tag("strong", account.title), ": ", account.scheme),
            (tag("p", tag("strong", each)) for each in account.cautions),
            tag("p", " ".join(filter(None, [*account.effects, account.who_gains, account.fit]))),
            account.baseline and plain_table(account.figure_rows),
            plain_table(account.timetable),
            account.particulars and plain_table([["", ""], *map(list, account.particulars)]),
            (tag("p", each) for each in warnings),
            tag(
                "p",
                tag(
                    "small", f"Solver: {account.verdict}. Tables: {', '.join(result.table_names)}."
                ),
            ),
        )
    )


def policies_html(terms: Terms, table: Any) -> str:
    short = (tag("p", tag("strong", each)) for each in shortfalls(table, ["policy"]))
    return str(tag("div", plain_table(policy_rows(terms, table)), short))


def plain_table(rows: Rows) -> Markup:
    """The first row holds the headings."""
    if len(rows) < 2:
        return Markup()
    head = any(rows[0]) and tag("thead", tag("tr", (tag("th", each) for each in rows[0])))
    body = (
        tag("tr", tag("td", first, style="text-align:left"), (tag("td", each) for each in rest))
        for first, *rest in rows[1:]
    )
    return tag("table", head, tag("tbody", body))
