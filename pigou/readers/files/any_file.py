"""Reads a table from a file of any format."""

import re
from pathlib import Path

from pigou.data.errors import InputError
from pigou.data.tables import Table
from pigou.readers.files import tntp
from pigou.readers.files.delimited import parse_csv, refuse_totals
from pigou.readers.files.excel import read_excel
from pigou.readers.files.omx import read_omx
from pigou.readers.files.text import read_text

TNTP_SIGNS = re.compile(r"^[ \t]*(<[A-Za-z ]+>|~|origin +\S+ *$|origin\t\d+\s*$)", re.I | re.M)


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
    if suffix in (".xls", ".ods"):
        raise InputError(f"{path}: save this workbook as .xlsx or .csv")
    is_omx, is_excel = suffix in (".omx", ".h5"), suffix in (".xlsx", ".xlsm")
    spare = {"sheet": None if is_excel else sheet}
    spare |= {} if is_omx else {"matrix": matrix, "lookup": lookup}
    notes = [
        f"warning: {path}: '{key}' is not used for this kind of file"
        for key, value in spare.items()
        if value is not None
    ]
    try:
        if is_omx and role != "trips":
            raise InputError(
                f"{path}: an OMX file holds trips, where {role or 'a table'} were expected"
            )
        is_tntp = False
        if is_omx:
            table = read_omx(path, matrix, lookup)
        elif is_excel:
            table = read_excel(path, sheet, decimal)
        else:
            text = read_text(path, notes, encoding)
            marked = suffix == ".tntp" or (suffix != ".csv" and TNTP_SIGNS.search(text[:5000]))
            if is_tntp := bool(marked) and role in tntp.READERS:
                table = tntp.READERS[role](text, str(path))
            else:
                table = parse_csv(text, str(path), decimal)
        if role != "trips" and not is_tntp:  # a pivot table may keep its totals
            refuse_totals(table)
    except InputError as error:
        raise InputError(error.faults, notes) from None
    table.notes.extend(notes)
    return table
