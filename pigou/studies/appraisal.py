"""A result against its baseline: the same scenario with no pricing."""

from copy import copy
from typing import TYPE_CHECKING, Any

from pigou.data.errors import InputError
from pigou.data.problem import Problem
from pigou.readers.load import from_scenario
from pigou.results.gains import check_threshold, default_threshold, gains_of
from pigou.results.network.counts import fit_table
from pigou.results.output.words.headline import compared, flat
from pigou.results.result import INFEASIBLE, Result
from pigou.solvers.api import solve
from pigou.studies.path_sets import on_one_set

if TYPE_CHECKING:
    from pyomo.core import ConcreteModel

NO_PRICING = {"pricing": {"scheme": "none"}}
# What a summary keeps of its baseline's, besides the totals.
KEPT = ("status", "solver", "gap")


def appraise(
    scheme: "Problem | ConcreteModel | Result",
    baseline: "Problem | ConcreteModel | Result | None" = None,
    *,
    threshold: float | None = None,
    **settings: Any,
) -> Result:
    """The scheme's result, with its changes from a baseline and who gains and loses by them.

    Args:
        baseline: by default the same scenario, with no pricing and no edits.
        threshold: the money a trip must gain or lose to count; by default 2% of the median cost.
        settings: passed on to `solve`, for whichever of the two is not yet solved.
    """
    check_threshold(threshold)
    result = scheme if isinstance(scheme, Result) else solve(scheme, **settings)
    if result.summary["status"] == INFEASIBLE:
        return result
    name = "the baseline"
    if baseline is None:
        baseline = _unpriced(result)
        name = "no pricing and no edits" if result._edits else "no pricing"
        if not isinstance(scheme, Result):
            settings = for_baseline(getattr(scheme, "pigou", scheme), settings)
    base = baseline if isinstance(baseline, Result) else solve(baseline, **settings)
    if base.summary["status"] == INFEASIBLE:
        raise InputError("the baseline is infeasible, so nothing can be set against it")
    given = {"the scheme": scheme, "the baseline": baseline}
    result, base = on_one_set(
        dict(zip(given, (result, base), strict=True)), given, settings
    ).values()
    return against(result, base, name, threshold)


def _unpriced(result: Result) -> Problem:
    if result._scenario is None:
        raise InputError("this result no longer has its scenario, so give the baseline too")
    return from_scenario(result._scenario, NO_PRICING)


def for_baseline(scheme: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """A solver that was chosen for a design may not apply to a plain equilibrium."""
    if scheme.task in ("equilibrium", "corridor", "queue"):
        return settings
    return {key: each for key, each in settings.items() if key not in ("solver", "options")}


def against(result: Result, base: Result, name: str, threshold: float | None) -> Result:
    """A copy of the result that holds its changes from the base, which is called `name`."""
    own, base = result._as_solved, base._as_solved
    before, after = flat(base.summary), flat(result.summary)
    threshold = default_threshold(base) if threshold is None else float(threshold)
    tables = gains_of(base, own, threshold)
    if result.kind == "network":
        tables |= _beside(own, base)
    totals = [key for key in compared(after) if key in before]
    kept = [*KEPT, *totals, *(key for key in before if key.startswith("count_fit_"))]
    appraised = copy(result._as_solved)
    appraised._private = False
    appraised.summary = {key: each for key, each in result.summary.items() if key != "notes"} | {
        "baseline": {"name": name} | {key: before[key] for key in kept},
        "change": {key: after[key] - before[key] for key in totals},
        "gain_threshold": threshold,
        "notes": list(result.summary["notes"]),
    }
    appraised._keep({**own._kept, **tables})
    appraised.table_names = tuple(dict.fromkeys([*own.table_names, *tables]))
    return appraised


def _beside(result: Result, base: Result) -> dict[str, Any]:
    """The tables that take columns of the baseline's. A link that it lacks had no flow."""
    key = ["link_id", "period"]
    links, before = result.links, base.links.set_index(key)
    before = before.reindex(links.set_index(key).index)
    flow = before["flow"].fillna(0).to_numpy()
    tables = {
        "links": links.assign(
            baseline_flow=flow,
            flow_change=links["flow"] - flow,
            baseline_time=before["time"].to_numpy(),
        )
    }
    if "counts" in result.table_names and "counts" in base.table_names:
        key = [*key, "class"]
        counted = base.counts.set_index(key).reindex(result.counts.set_index(key).index)
        tables["counts"] = result.counts.assign(
            baseline_modelled=counted["modelled"].to_numpy(), baseline_geh=counted["geh"].to_numpy()
        )
        fit = fit_table(
            result.counts.assign(**{name: counted[name].to_numpy() for name in ("modelled", "geh")})
        )
        own = fit.drop(columns=["volume_group", "counts", "mean_count"]).add_prefix("baseline_")
        tables["count_fit"] = result.count_fit.assign(**own)
    return tables
