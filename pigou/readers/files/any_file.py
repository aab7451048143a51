"""Reads a table from a file of any format."""

import re
from pathlib import Path

from pigou.data.errors import InputError
from pigou.data.tables import Table
from pigou.readers.files import tntp
from pigou.readers.files.delimited import parse_csv
from pigou.readers.files.excel import read_excel
from pigou.readers.files.omx import read_omx
from pigou.readers.files.text import read_text

TNTP_SIGNS = re.compile(r"^\s*(<[A-Za-z ]+>|~|origin\s+\S+\s*$)", re.IGNORECASE | re.MULTILINE)


def read_table(
    path: Path,
    role: str = "",
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    matrix: str | None = None,
    lookup: str | None = None,
) -> Table:
    """`role` is "links", "nodes" or "trips" for the tables that TNTP has a format for."""
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm"):
        return read_excel(path, sheet, decimal)
    if suffix in (".xls", ".ods"):
        raise InputError(f"{path}: save this workbook as .xlsx or .csv")
    if suffix in (".omx", ".h5"):
        if role != "trips":
            raise InputError(
                f"{path}: an OMX file holds trips, where {role or 'a table'} were expected"
            )
        return read_omx(path, matrix, lookup)
    notes: list[str] = []
    text = read_text(path, notes, encoding)
    if role in tntp.READERS and (
        suffix == ".tntp" or (suffix != ".csv" and TNTP_SIGNS.search(text[:5000]))
    ):
        table = tntp.READERS[role](text, str(path))
    else:
        table = parse_csv(text, str(path), decimal)
    table.notes.extend(notes)
    return table
