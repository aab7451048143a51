"""Runs benchmark suites, each case in a process of its own, and prints Markdown tables."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from multiprocessing import get_context

from benchmarks import designs, editing, peers, rationing, start_up, turns
from benchmarks.cases import SUITES
from benchmarks.measure import measure
from benchmarks.networks import CHICAGO

EDITING = {"editing": (CHICAGO, "Austin"), "editing-million": ("Philadelphia",)}


def print_row(cells: list[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def print_table(name: str, header: list[str], rows) -> None:
    print(f"\n{name}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        print_row(row)


def measured(suite: str):
    for number, _ in enumerate(SUITES[suite]()):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            yield pool.submit(measure, suite, number).result()


def main() -> None:
    known = ["peers", "start-up", "designs", "turns", "rationing", *EDITING, *SUITES]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of: {', '.join(known)}")
    parser.add_argument("--tap-b", metavar="PATH", help="the TAP-B executable")
    parser.add_argument("--aequilibrae", metavar="PYTHON", help="a Python that has AequilibraE")
    given = parser.parse_args()
    if unknown := set(given.suites) - set(known):
        parser.error(f"no suite called {unknown.pop()}")
    for suite in given.suites or known:
        if suite == "peers":
            print_table(suite, peers.HEADER, peers.rows(given.tap_b, given.aequilibrae))
        elif suite in EDITING:
            print_table(suite, editing.HEADER, editing.rows(EDITING[suite]))
        elif suite == "turns":
            print_table(suite, turns.HEADER, turns.rows())
        elif suite == "rationing":
            print_table(suite, rationing.HEADER, rationing.rows())
        elif suite == "designs":
            print_table(suite, designs.HEADER, designs.rows())
        elif suite == "start-up":
            print_table(suite, start_up.HEADER, start_up.rows())
        else:
            print_table(
                suite, ["Case", "Solver", "Gap", "Solve, s", "Peak MB", "Also"], measured(suite)
            )


if __name__ == "__main__":
    main()
