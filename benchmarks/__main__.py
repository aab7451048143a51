"""Runs benchmark suites, each case in a process of its own, and prints Markdown tables."""

import argparse
from multiprocessing import get_context

from benchmarks.cases import SUITES
from benchmarks.measure import measure


def print_row(cells: list[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of: {', '.join(SUITES)}")
    chosen = parser.parse_args().suites or list(SUITES)
    if unknown := set(chosen) - set(SUITES):
        parser.error(f"no suite called {unknown.pop()}")
    for suite in chosen:
        print(f"\n{suite}\n")
        print_row(["Case", "Solver", "Gap", "Solve, s", "Peak MB", "Also"])
        print_row(["---"] * 6)
        for number, _ in enumerate(SUITES[suite]()):
            with get_context("spawn").Pool(1) as pool:
                print_row(pool.apply(measure, (suite, number)))


if __name__ == "__main__":
    main()
