"""Names the user's constraints that cannot hold together."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from pigou.solvers.backends.infeasibility import proves_infeasible
from pigou.solvers.backends.program import Program
from pigou.solvers.backends.values import without
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.edits.prices import Restated
from pigou.solvers.run import Run

Item = TypeVar("Item")


def minimal_conflict(items: Sequence[Item], conflict: Callable[[list[Item]], bool]) -> list[Item]:
    """Of items that conflict, a part that still does, but not without any one of its members.

    Items are dropped in ever shorter runs, so a few among thousands are found in few tests.
    """
    kept, size = list(items), len(items)
    while size:
        start = 0
        while start < len(kept):
            rest = kept[:start] + kept[start + size :]
            if conflict(rest):
                kept = rest
            else:
                start += size
        size = 0 if size == 1 else min(len(kept), size) // 2 or 1
    return kept


def model_conflicts(
    model: Any, edits: Edits, run: Run, proves: Callable[[], bool] | None = None
) -> list[str]:
    """For a model that is proven infeasible as it stands. A restricted variable counts too.

    `proves` may offer another proof for the model, with some of its constraints deactivated.
    """
    with Restated(model.pigou, edits) as restated:

        def conflict(kept: list[Any]) -> bool:
            staying = set(map(id, kept))
            with without(each for each in restated.rows if id(each) not in staying):
                return proves() if proves else proves_infeasible(Program(model), run)

        names = [restated.name(each) for each in minimal_conflict(restated.rows, conflict)]
    return list(dict.fromkeys(names))
