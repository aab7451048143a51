"""A solve as one row of a table, where a failure is a row too."""

from collections.abc import Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.errors import InputError, PigouError, suggestion
from pigou.results.output.words.headline import compared
from pigou.solvers.api import check_limits, solve

LIMITS = ("gap", "time_limit", "threads", "max_iterations")


def check_settings(settings: Mapping[str, Any]) -> None:
    """A setting that would fail every row is an error, and comes before any work."""
    known = [name for name in signature(solve).parameters if name not in ("problem", "solver")]
    for name in settings.keys() - known:
        raise InputError(f"there is no setting '{name}'{suggestion(name, known)}")
    check_limits(**{name: settings.get(name) for name in LIMITS})


def with_changes(table: pd.DataFrame, base: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
    """With a column `..._change` for each total; NaN where the base lacks it."""
    changes = {f"{key}_change": table[key] - base.get(key, np.nan) for key in compared(table)}
    return table.assign(**changes)


def failure_row(error: BaseException) -> dict[str, Any]:
    cause = str(error) if isinstance(error, PigouError) else f"{type(error).__name__}: {error}"
    return {"status": "failed", "message": cause}
