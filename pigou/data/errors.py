"""The errors that users see."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

SHOWN = 5


class PigouError(Exception):
    """Base of every error that pigou raises on purpose."""


class InputError(PigouError, ValueError):
    """The input is wrong. `faults` lists everything that was found.

    `warnings` are those given before the input was refused, since they often hold the cause.
    """

    def __init__(self, faults: str | Iterable[str], warnings: Iterable[str] = ()) -> None:
        self.faults = [faults] if isinstance(faults, str) else list(faults)
        self.warnings = list(warnings)
        super().__init__(self.faults)

    def __str__(self) -> str:
        count = [f"{len(self.faults)} faults in the input:"] if len(self.faults) != 1 else []
        return "\n".join(["\n  - ".join([*count, *self.faults]), *self.warnings])


class SolverError(PigouError):
    """The solver is missing, or cannot handle this problem or model."""


class EditError(SolverError):
    """A model holds an edit that cannot be honoured."""


class Findings:
    """Collects faults, so that one error lists them all, and notes on what was assumed."""

    def __init__(
        self, notes: Iterable[str] = (), columns: dict[str, dict[str, bool]] | None = None
    ) -> None:
        self.faults: list[str] = []
        self.notes = list(notes)
        self.clues: list[str] = []
        self.columns = {} if columns is None else columns  # by table and header: whether read

    def fault(self, message: str) -> None:
        if message not in self.faults:
            self.faults.append(message)

    def faults_of_a_kind(self, messages: Iterable[str], count: int) -> None:
        """Record the first few of `count` like faults, and how many more there are."""
        for place, message in zip(range(1, SHOWN + 1), messages, strict=False):
            rest = count - SHOWN if place == SHOWN else 0
            self.fault(f"{message} (and {rest:,} more like it)" if rest else message)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def clue(self, message: str) -> None:
        """A note that is no warning, but could explain a fault."""
        self.note(message)
        self.clues.append(message)

    def error(self) -> InputError:
        telling = [each for each in self.notes if each.startswith("warning") or each in self.clues]
        return InputError(self.faults, telling)

    def stop_on_faults(self) -> None:
        if self.faults:
            raise self.error()


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence ending that offers the nearest known word, or lists the known words."""
    import difflib

    words = [str(each) for each in known]
    nearest = difflib.get_close_matches(str(word).lower().replace(" ", "_"), words, n=1)
    if nearest:
        return f"; did you mean '{nearest[0]}'?"
    return f"; choose from {', '.join(words)}" if words else ""


def require(module: str, extra: str) -> Any:
    """An optional dependency, or an error that says how to get it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"this needs {module}; install pigou with its extra '{extra}'") from None
