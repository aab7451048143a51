"""How a solve ended, as Pyomo's `SolverResults`."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pigou.solvers.backends.values import restore
from pigou.solvers.edits.baseline import present

logger = logging.getLogger("pyomo.solvers")


@dataclass(eq=False)
class Outcome:
    condition: Any
    message: str
    values: list[tuple[Any, float]] = field(default_factory=list)
    suffixes: dict[str, list[tuple[Any, float]]] = field(default_factory=dict)
    objective: float | None = None
    iterations: int = 0
    result: Any = None  # pigou's own

    def as_results(self, model: Any, name: str, load: bool) -> Any:
        """The solution goes into the model, or else into the results for `load_from`."""
        results, optimal = SolverResults(), self.condition == Condition.optimal
        solver = results.solver
        solver.name, solver.message, solver.iterations = name, self.message, self.iterations
        solver.termination_condition = self.condition
        solver.status = SolverStatus.ok if optimal else SolverStatus.warning
        if self.condition == Condition.internalSolverError:
            solver.status = SolverStatus.error
        self._describe(results.problem, model, optimal)
        vars(results)["pigou"] = self.result
        if load and not optimal:
            logger.warning("%s did not solve '%s': %s", name, model.name, self.message)
        if load and self.values:
            self._load(model)
        elif self.values:
            self._store(results, optimal)
        return results

    def _describe(self, problem: Any, model: Any, optimal: bool) -> None:
        objectives = list(members(model, pyo.Objective))
        problem.name = model.name
        problem.number_of_objectives = len(objectives)
        problem.number_of_variables = len(self.values) or sum(1 for _ in members(model, pyo.Var))
        problem.number_of_constraints = sum(1 for _ in members(model, pyo.Constraint))
        for objective in objectives:
            problem.sense = objective.sense
            # An optimum may be local, so it bounds the best from one side only.
            if optimal and self.objective is not None:
                side = "upper_bound" if objective.is_minimizing() else "lower_bound"
                setattr(problem, side, self.objective)

    def _load(self, model: Any) -> None:
        StaleFlagManager.mark_all_as_stale()
        restore(self.values)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        for block in model.block_data_objects(active=True):
            for name, suffix in active_import_suffix_generator(block):
                if name in self.suffixes:
                    suffix.clear()
                    suffix.update(
                        each for each in self.suffixes[name] if _within(each[0], block, model)
                    )

    def _store(self, results: Any, optimal: bool) -> None:
        solution, symbols = Solution(), pyo.SymbolMap(pyo.NumericLabeler("s"))
        solution.status = SolutionStatus.optimal if optimal else SolutionStatus.stoppedByLimit
        entries = ComponentMap((variable, {"Value": value}) for variable, value in self.values)
        for name, pairs in self.suffixes.items():
            for item, value in pairs:
                entries.setdefault(item, {})[name[0].upper() + name[1:]] = value
        for item, entry in entries.items():
            section = solution.variable if item.ctype is pyo.Var else solution.constraint
            section[symbols.getSymbol(item)] = entry
        solution._cuid = False
        results.solution.insert(solution)
        results._smap = symbols


def members(block: Any, kind: Any) -> Iterator[Any]:
    """The active ones. Pyomo's own walk would make all of a city's paths."""
    for component in present(block, active=True):
        for each in component.values() if component.ctype in (kind, pyo.Block) else ():
            if each.active:
                yield from (each,) if component.ctype is kind else members(each, kind)


def _within(item: Any, block: Any, model: Any) -> bool:
    """The solved model's own suffixes take everything, even variables from outside it."""
    while block is not model and item is not None and item is not block:
        item = item.parent_block()
    return item is not None
