"""Tables in spreadsheets, one per sheet."""

import io
import re
import zipfile
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from domain.errors import FleetbidError
from warehouse.ingest.formats.cells import cell_text, text_columns
from warehouse.ingest.formats.delimited import HEADER_WITHIN_LINES, IsHeader, data_rows, header_row
from warehouse.ingest.formats.table import Table

MAX_CELLS = 100_000_000


def workbook_tables(name: str, content: bytes, is_header: IsHeader) -> list[Table]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {sheet: book.get_sheet_by_name(sheet).to_python(skip_empty_area=False) for sheet in book.sheet_names}
    except CalamineError as error:
        raise FleetbidError(f"{name}: the workbook is damaged or locked with a password ({error}).") from None
    filled = {sheet: rows for sheet, rows in sheets.items() if rows}
    return [
        _table(f"{name} [{sheet}]" if len(filled) > 1 else name, sheet, rows, is_header)
        for sheet, rows in filled.items()
    ]


def refuse_vast_sheets(name: str, archive: zipfile.ZipFile) -> None:
    """A sheet is read as a full rectangle, so one stray cell in its far corner would take all memory."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            sheet = archive.read(member)
            letters = max(
                set(re.findall(rb' r="([A-Z]+)\d', sheet)), key=lambda found: (len(found), found), default=b""
            )
            width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
            height = max(map(int, re.findall(rb'row r="(\d{1,12})"', sheet)), default=0)
            if width * height > MAX_CELLS:
                raise FleetbidError(f"{name}: a sheet spans more than {MAX_CELLS:,} cells. Delete its stray cells.")


def _table(name: str, sheet: str, cells: list[list[Any]], is_header: IsHeader) -> Table:
    rows = [[cell if type(cell) is str else _text(cell) for cell in row] for row in cells]
    top = header_row(rows[:HEADER_WITHIN_LINES], is_header)
    preamble = "\n".join(" ".join(row).strip() for row in rows[:top])
    columns = text_columns(rows[top + 1 :], len(rows[top]))
    return data_rows(Table(name, rows[top], columns, np.arange(top + 2, len(rows) + 1), sheet, preamble))


def _text(cell: Any) -> str:
    """Spreadsheets count in days, which leaves times a hair off the second."""
    if isinstance(cell, datetime):
        cell = (cell + timedelta(milliseconds=2)).replace(microsecond=0) if cell.microsecond > 998_000 else cell
        if cell.year > 1900:
            return str(cell)
        cell -= cell.replace(year=1899, month=12, day=31, hour=0, minute=0, second=0, microsecond=0)  # 24:00 and later
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return cell_text(cell)
