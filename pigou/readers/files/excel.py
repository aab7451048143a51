"""Reads a sheet of an Excel workbook."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from pigou.data.errors import InputError, require, suggestion
from pigou.data.tables import Table
from pigou.readers.files.delimited import from_grid
from pigou.readers.files.numbers import decimal_mark
from pigou.readers.files.text import MOST_BYTES, check_file


def read_excel(path: Path, sheet: str | None, decimal: str | None) -> Table:
    check_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(each.file_size for each in archive.infolist())
        if size > MOST_BYTES:
            raise InputError(f"{path}: unpacks to {size:,} bytes, and the limit is {MOST_BYTES:,}")
        source, rows = _cells(path, sheet, computed=True)
        written = _cells(path, sheet, computed=False)[1]
    except InputError:
        raise
    except Exception as error:  # damage comes out as any of a dozen exceptions
        raise InputError(f"{path}: not a readable .xlsx workbook ({error})") from None
    for number, (values, formulas) in enumerate(zip(rows, written, strict=False), start=1):
        if any(
            one is None and other is not None for one, other in zip(values, formulas, strict=False)
        ):
            raise InputError(
                f"{source}, row {number}: a formula has no stored value; "
                "open the workbook in a spreadsheet and save it"
            )
    table = from_grid([["" if cell is None else cell for cell in row] for row in rows], source)
    texts = table.frame.map(lambda cell: cell if isinstance(cell, str) else "")
    return table.noting(decimal=decimal or decimal_mark(texts))


def _cells(path: Path, sheet: str | None, computed: bool) -> tuple[str, list[Any]]:
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        book = require("openpyxl", "excel").load_workbook(file, read_only=True, data_only=computed)
        for each in book.worksheets:
            each.reset_dimensions()  # the stated size may be false
        names = [each.title for each in book.worksheets]
        if sheet is None and len(names) > 1:
            names = [name for name in names if _has_table(book[name])] or names[:1]
        if sheet not in names and (sheet or len(names) > 1):
            raise InputError(
                f"{path}: 'sheet' must name one of its sheets{suggestion(sheet or '', names)}"
            )
        own = book[sheet or names[0]]
        return f"{path}, sheet '{own.title}'", list(own.iter_rows(values_only=True))


def _has_table(sheet: Any) -> bool:
    """An empty sheet has none, nor does one with a column of remarks."""
    rows = sheet.iter_rows(values_only=True)
    return any(sum(cell is not None for cell in row) > 1 for row in rows)
