"""How a command ends: plain errors and warnings, an exit status, and no solve thrown away."""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import typer

import pigou

UNSOLVED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextmanager
def plain_errors() -> Iterator[None]:
    def show(message: Any, *_: Any, **__: Any) -> None:
        print(f"warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    except BrokenPipeError:
        raise  # Typer ends quietly
    except (pigou.PigouError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def written(output: Any, folder: Path | None, *formats: Any) -> Iterator[None]:
    """Write to the folder after printing, even if that fails, as it does into `| head`."""
    try:
        yield
    finally:
        if folder:
            _write_or_rescue(output, folder, *formats)


def _write_or_rescue(output: Any, folder: Path, *formats: Any) -> None:
    """The folder was checked, but may have changed or filled up during the solve."""
    try:
        output.write(folder, *formats)
    except Exception:
        with suppress(pigou.PigouError, OSError):
            spare = tempfile.mkdtemp(prefix="pigou-")
            output.write(spare)
            print(f"Wrote {spare} in place of {folder}", file=sys.stderr)
        raise
    print(f"Wrote {folder}", file=sys.stderr)
