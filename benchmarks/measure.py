"""Measures the cases of a suite in `cases.py`."""

import resource
from collections.abc import Iterator

import pigou
from benchmarks.cases import SUITES
from benchmarks.process import alone, peak_megabytes

HEADER = ["Case", "Solver", "Gap", "Solve, s", "Peak MB", "Also"]
# Figures that only some results have.
EXTRAS = ("exists", "deviation", "max_toll", "gain_share", "removal_rate")


def measure(suite: str, number: int) -> list[str]:
    name, make, settings = list(SUITES[suite]())[number]
    if settings is None:
        return [name, "", "", f"{make():.2f}", "", ""]
    problem = make()
    if suite not in ("cities", "million"):
        # In a quick case, importing the libraries would take longer than solving.
        pigou.solve(problem, **settings | {"time_limit": 0.05, "progress": False})
    result = pigou.solve(problem, progress=False, **settings)
    summary, history = result.summary, result.history
    extras = [f"{key} {summary[key]:.6g}" for key in EXTRAS if summary.get(key) is not None]
    if suite == "value-of-time":
        for gap in (1e-4, 1e-6):
            seconds = history["seconds"][history["gap"] <= gap]
            extras += [f"{gap:.0e} at {seconds.min():.2f} s"] * bool(len(seconds))
    if suite == "corridor":
        extras.append(f"residual {summary['certificate']['demand_residual']:.0e}")
    if suite in ("cities", "million", "agency", "cores"):
        seconds = summary["solve_seconds"] / len(history)
        extras.append(f"{len(history)} iterations of {seconds:.3g} s")
    extras += [summary["status"]] * (summary["status"] != "converged")
    megabytes = peak_megabytes(resource.getrusage(resource.RUSAGE_SELF))
    figures = f"{summary['gap']:.0e}", f"{summary['solve_seconds']:.2f}", f"{megabytes:,.0f}"
    return [name, summary["solver"], *figures, ", ".join(extras)]


def rows(suite: str) -> Iterator[list[str]]:
    return (alone(measure, suite, number) for number, _ in enumerate(SUITES[suite]()))
