"""Decodes text files."""

import codecs
import hashlib
import unicodedata
from pathlib import Path

from pigou.data.errors import InputError

MOST_BYTES = 2_000_000_000
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path) -> None:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if size > MOST_BYTES:
        raise InputError(f"{path}: has {size:,} bytes, and the limit is {MOST_BYTES:,}")


def digest(path: Path) -> bytes | None:
    """Of the content, since a script can rewrite a file within one tick of its clock."""
    try:
        check_file(path)
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except (InputError, OSError):
        return None


def read_text(path: Path, notes: list[str], encoding: str | None = None) -> str:
    """The whole file, with plain line ends. A guess at its encoding is added to the notes."""
    check_file(path)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), encoding)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f"{path}: there is no encoding '{encoding}'") from None
    except UnicodeDecodeError as error:
        row = raw.count(b"\n", 0, error.start) + 1
        readable = raw.decode("utf-8", errors="replace")
        strays = readable.count("\ufffd")
        # More whole characters than stray bytes: damaged UTF-8, and no code page.
        if encoding or len(readable) - len(readable.encode("ascii", "ignore")) > 2 * strays:
            raise InputError(f"{path}, row {row}: not valid {encoding or 'UTF-8'} text") from None
        text = raw.decode("cp1252", errors="backslashreplace")
        notes.append(
            f"warning: {path}, row {row}: not UTF-8, so it is read as Windows-1252; if names look "
            "wrong, save it as UTF-8 or give its 'encoding'"
        )
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r", "\n"))
