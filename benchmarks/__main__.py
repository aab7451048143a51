"""Runs benchmark suites, each case in a process of its own, and prints Markdown tables."""

import argparse
from functools import partial
from itertools import chain

from benchmarks import choice, designs, editing, measure, peers, rationing, start_up, turns
from benchmarks.cases import SUITES
from benchmarks.networks import CHICAGO

# The module that has each suite's `HEADER` and `rows`, and the arguments of `rows`.
TABLES = {
    "start-up": (start_up,),
    "designs": (designs,),
    "turns": (turns,),
    "rationing": (rationing,),
    "choice": (choice,),
    "editing": (editing, (CHICAGO, "Austin")),
    "editing-million": (editing, ("Philadelphia",)),
} | {name: (measure, name) for name in SUITES}


def main() -> None:
    known = ["peers", *TABLES]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of: {', '.join(known)}")
    parser.add_argument("--tap-b", metavar="PATH", help="the TAP-B executable")
    parser.add_argument("--aequilibrae", metavar="PYTHON", help="a Python that has AequilibraE")
    given = parser.parse_args()
    if unknown := set(given.suites) - set(known):
        parser.error(f"no suite called {unknown.pop()}")
    tables = TABLES | {"peers": (peers, given.tap_b, given.aequilibrae)}
    show = partial(print, flush=True)
    for suite in given.suites or known:
        module, *arguments = tables[suite]
        show(f"\n{suite}\n")
        for row in chain([module.HEADER, ["---"] * len(module.HEADER)], module.rows(*arguments)):
            show("| " + " | ".join(row) + " |")


if __name__ == "__main__":
    main()
