"""HTML in which all text is escaped unless it is marked as markup, and the page around it."""

import hashlib
import re
from base64 import b64encode
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

GENERATOR = '<meta name="generator" content="pigou">'
VOID = ("meta", "img", "source")


class Markup(str):
    """Text that is HTML already."""


def tag(element: str, *children: Any, **attributes: Any) -> Markup:
    """`element` may carry classes, as in "p.lede". Empty children and attributes are left out."""
    name, *classes = element.split(".")
    attributes = {"class": " ".join(filter(None, classes)) or None} | attributes
    opening = "".join(
        f' {key.replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{opening}>" + ("" if name in VOID else f"{joined(children)}</{name}>"))


def joined(children: Any) -> Markup:
    if isinstance(children, Markup):
        return children
    if isinstance(children, str):
        return Markup(escape(children, quote=False))
    return Markup("".join(map(joined, children or ())))


def asset(name: str) -> Markup:
    return Markup(Path(__file__).with_name(name).read_text(encoding="utf-8"))


def page(
    kicker: str, title: str, opening: Any, sections: Iterable[tuple[str, Any]], foot: str
) -> str:
    """An empty section is left out. The page may run the map's script, and load nothing."""
    filled = [(name, body) for name, parts in sections if (body := joined(parts))]
    anchors = [re.sub(r"\W+", "-", name.lower()) for name, _ in filled]
    has_map = any('<div class="map"' in body for _, body in filled)
    script = asset("map.js")
    digest = b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    head = (
        tag("meta", charset="utf-8"),
        Markup(GENERATOR),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("title", title),
        tag("style", asset("style.css")),
    )
    links = (tag("a", name, href=f"#{at}") for (name, _), at in zip(filled, anchors, strict=True))
    content = (
        tag("header", tag("p.kicker", kicker), tag("h1", title), opening),
        tag("nav", links, aria_label="Contents"),
        tag(
            "main",
            (
                tag("section", tag("h2", name), parts, id=at)
                for (name, parts), at in zip(filled, anchors, strict=True)
            ),
        ),
        tag("footer", foot),
        has_map and tag("script", script, type="module"),
    )
    return f"<!doctype html>\n{tag('html', tag('head', head), tag('body', content), lang='en')}\n"
