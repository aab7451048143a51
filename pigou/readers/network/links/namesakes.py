"""Columns that have one of our names, but mean something else."""

import re

from pigou.data.errors import suggestion
from pigou.data.tables import as_id
from pigou.readers.columns import FALSE, TRUE, Columns
from pigou.readers.files.headers import ALIASES, plain_name
from pigou.readers.network.aliases import renamed
from pigou.readers.network.reading import Reading

YES_OR_NO = {*TRUE, *FALSE} - {"0", "1"}
HEADING = re.compile(
    r"([nsew]{1,2}|((north|south|east|west)[ -]?){1,2})[ /-]?(b|bound)?"
    r"|(in|out)(bound)?|[io]b|(anti|counter)?-?clockwise"
)
# An unused column of such a name probably ought to change the answer.
TELLING = {
    "toll|^cost$|charge": "see 'periods' and a class's 'uses', or let 'columns' make it 'toll'",
    "preload|background|base_vol": "'columns' can make it 'preload'",
    r"^vdf_(fftt|cap|alpha|beta|plf|phf)_?p?\d": "the scenario needs more 'periods'",
    "^vdf_(type|code)$|^vdf$": "'columns' can make it 'delay', for the names in 'network.delays'",
    "^vdf_(fftt|cap|alpha|beta|plf|phf)|^(bpr_)?(alpha|beta)$": "'columns' can give it our name",
    "penalty": "add it to 'free_flow_time', or use it in 'network.delays'",
    "closed|restrict|prohibit|^banned|allowed_uses": "see a class's 'banned_links'",
}
OPTIONAL = ("toll", "preload", "length", "power", "delay", "capacity", "link_id")


def without_ignored(reading: Reading, links: Columns) -> Columns:
    names = {plain_name(links.table.label(name)): name for name in links.headers}
    ignored = [plain_name(each) for each in reading.settings.network.ignore]
    for name in ignored:
        if name not in names:
            hint = suggestion(name, names)
            reading.fault("network.ignore", f"the links have no column '{name}'{hint}")
    return links.changed(links.table.without(*{names[each] for each in ignored if each in names}))


def without_namesakes(reading: Reading, links: Columns) -> Columns:
    def set_aside(name: str, cause: str) -> Columns:
        links.warn(name, f"is not used: {cause}")
        return links.changed(links.table.without(name))

    own = [str(as_id(name)).lower() for name in reading.settings.network.delays]
    for name in links.headers:
        if not re.search("toll|^(direction|dir|delay)$", name):
            continue
        words = set(links.texts(name)) - {""}
        if "toll" in name and words & YES_OR_NO and words <= {*YES_OR_NO, "0"}:
            links = set_aside(name, "it says yes or no, and no amount; see 'pricing.tolls'")
        elif name[:3] == "dir" and words and all(map(HEADING.fullmatch, words)):
            links = set_aside(name, "it holds headings, and each row is one direction")
        elif name == "delay" and words.isdisjoint(own) and links.numeric(name) is not None:
            links = set_aside(name, "its numbers name nothing in 'network.delays'")
    if "a" not in links or "b" not in links:
        return links
    ends = (("a", "from_node"), ("b", "to_node"))
    if all((links.texts(name) == links.texts(end)).all() for name, end in ends):
        return set_aside("b", "with 'a', it repeats the links' ends")
    return links if own else _bpr_as_a_and_b(links)


def _bpr_as_a_and_b(links: Columns) -> Columns:
    a, b = links.numeric("a"), links.numeric("b")
    usual, _ = ALIASES["links"]["b"]
    if a is None or b is None or any(name in links for name in ("power", *usual)):
        return links
    if (b[a > 0] >= 1).all() and (a > 0).any():
        return links.changed(renamed(links.table, {"b": "a", "power": "b"}, links.findings))
    links.warn("a", "is not used, and 'b' is the BPR coefficient; if not, choose with 'columns'")
    return links


def warn_of_unused(links: Columns) -> None:
    """For columns that look misspelt, or as if they should count."""
    for name in links.headers:
        if links.is_used(name):
            continue
        hint = suggestion(name, [each for each in OPTIONAL if each not in links])
        advice = [each for words, each in TELLING.items() if re.search(words, name)]
        if "did you mean" in hint and name[:3] in hint and name != "link_type":
            links.warn(name, f"is not used{hint}")
        elif advice and set(links.texts(name)) - {"", *FALSE}:
            links.warn(name, f"is not used; {advice[0]}")
