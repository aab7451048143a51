"""Puts files into a folder without losing any: the user's, the run's inputs, or a result's."""

import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pigou.data.errors import InputError

SUMMARY = "summary.json"
RESULT, COMPARISON = "result", "comparison"
ASIDE = ".writing-"

Writers = Mapping[str, Callable[[Path], Any]]


def check_folder(
    folder: Path, files: Iterable[str], kind: str = RESULT, inputs: Iterable[Path] = ()
) -> None:
    """Refuse a folder unless all that would be replaced is earlier output of the same kind."""
    check_writable(folder)
    with _alone_in(folder):
        _repair(folder)
        _replaceable(folder, files, kind, inputs)


def check_writable(folder: Path) -> None:
    """Find out, by trying, whether files can go there. Nothing is left behind."""
    try:
        nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
        if not nearest.is_dir():
            raise InputError(f"{nearest}: is not a folder, so results cannot go into it")
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as trial:
            trial.write(b"0")
        for name in folder.relative_to(nearest).parts:
            (nearest / name).exists()  # raises if the name is too long
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to ({error.strerror})") from None


def check_unread(paths: Iterable[Path], inputs: Iterable[Path]) -> None:
    read = [each for each in inputs if each.exists()]
    for path in paths:
        if path.exists() and any(path.samefile(each) for each in read):
            raise InputError(
                f"{path}: the problem was read from this file, which would be lost; "
                "write somewhere else"
            )


def write_folder(
    folder: Path, writers: Writers, kind: str = RESULT, inputs: Iterable[Path] = ()
) -> None:
    """Everything is written aside first, so that a failure leaves an earlier result whole.

    The summary lists the files. It is written last, leaves first and arrives last: a folder that
    has one is whole, and one that still lies aside marks moves to be undone.
    """
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with _alone_in(folder):
        _repair(folder)
        earlier = _replaceable(folder, writers, kind, inputs)
        aside = Path(tempfile.mkdtemp(dir=folder, prefix=ASIDE))
        try:
            (aside / "old").mkdir()
            files = sorted(writers, key=SUMMARY.__eq__)
            for file in files:
                writers[file](aside / file)
            for file in sorted(earlier, key=SUMMARY.__ne__):
                (folder / file).replace(aside / "old" / file)
            for file in files:
                (aside / file).replace(folder / file)
        finally:
            _clear_away(aside)


def write_file(path: Path, write: Callable[[Path], Any]) -> None:
    """The file appears whole or not at all. The next write takes over what a killed one left."""
    aside = path.with_name(f"{ASIDE}{path.name}")
    try:
        write(aside)
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)


def _replaceable(folder: Path, files: Iterable[str], kind: str, inputs: Iterable[Path]) -> set[str]:
    """The earlier output's files, which are all to go."""
    found, listed = _listing(folder)
    if found not in (None, kind):
        raise InputError(
            f"{folder}: holds a {found}, which a {kind} would replace; choose another folder"
        )
    earlier = {name for name in listed if (folder / name).is_file()}
    check_unread((folder / name for name in sorted({*files, *earlier})), inputs)
    for name in sorted({SUMMARY, *files} - earlier):
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name}: exists and is not from an earlier {kind}; choose another folder"
            )
    return earlier


def _listing(folder: Path) -> tuple[str | None, set[str]]:
    """The kind of output that a folder's summary describes, and the names of its files."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        names = {name for name in summary["files"] if re.fullmatch(r"\w+\.\w+", name)}
        if summary["format_version"]:
            return RESULT if "tables" in summary else COMPARISON, {SUMMARY, *names}
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return None, set()


def _repair(folder: Path) -> None:
    """Undo any write that was killed."""
    for aside in folder.glob(f"{ASIDE}{'?' * 8}"):
        ours = aside.is_dir() and ((aside / "old").is_dir() or not any(aside.iterdir()))
        if ours and not (aside.is_symlink() or (aside / "old").is_symlink()):
            _clear_away(aside)


def _clear_away(aside: Path) -> None:
    """Put the earlier files back, unless the write was finished. Safe to repeat if cut short."""
    folder, old = aside.parent, aside / "old"
    if names := _listing(aside)[1]:
        for name in names:
            if (folder / name).is_file() and not (aside / name).exists():
                (folder / name).replace(aside / name)
        for path in sorted(old.iterdir(), key=lambda path: path.name == SUMMARY):
            if not os.path.lexists(folder / path.name):
                path.replace(folder / path.name)
    (aside / SUMMARY).unlink(missing_ok=True)
    for path in aside.glob("*.*"):
        path.unlink()
    shutil.rmtree(aside)


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Wait for other writers, whose work would look like a killed one's. Death frees the lock."""
    if sys.platform == "win32" or not folder.is_dir():
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network drives have no locks
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
