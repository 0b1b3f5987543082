"""Tables in spreadsheets, one per sheet. Only filled cells are kept."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from domain.errors import FleetbidError
from warehouse.ingest.formats.cells import cell_text, sparse_columns
from warehouse.ingest.formats.delimited import HEADER_WITHIN_LINES, IsHeader, data_rows, header_row
from warehouse.ingest.formats.limits import Allowance, refuse_wide
from warehouse.ingest.formats.table import Table
from warehouse.ingest.formats.xlsx import PLACES_PER_ROW, listed_if_sparse, too_vast

Rows = dict[int, dict[int, str]]
"""The filled cells, by line and by column."""


def workbook_tables(
    name: str, content: bytes, parts: dict[str, bytes], allowance: Allowance, is_header: IsHeader
) -> list[Table]:
    """`parts` are the members of a workbook that is a zip file."""
    listed = listed_if_sparse(name, parts, allowance) if "xl/workbook.xml" in parts else None
    try:
        book = _opened(listed or content, parts)
        sheets = {
            sheet.name: _listed_rows(sheet) if listed else dict(_rows(name, sheet, allowance.settings.max_sheet_cells))
            for sheet in map(book.get_sheet_by_name, book.sheet_names)
        }
    except CalamineError as error:
        if own_limit := re.search(r"Cell limit exceeded.*max (\d+)", str(error)):
            raise too_vast(name, min(int(own_limit[1]), allowance.settings.max_sheet_cells)) from None
        raise FleetbidError(f"{name}: the workbook is damaged or locked with a password ({error}).") from None
    filled = {sheet: rows for sheet, rows in sheets.items() if rows}
    return [
        _table(f"{name} [{sheet}]" if len(filled) > 1 else name, sheet, rows, is_header)
        for sheet, rows in filled.items()
    ]


def _opened(content: bytes, parts: dict[str, bytes]) -> CalamineWorkbook:
    if "xl/workbook.xml" in parts or "xl/workbook.bin" in parts:
        return CalamineWorkbook.from_filelike(io.BytesIO(content))
    # These two are read whole on opening, and without a file's ending calamine reports any fault as an unknown format.
    with TemporaryDirectory(prefix="fleetbid-") as folder:
        path = Path(folder, "book.ods" if parts else "book.xls")
        path.write_bytes(content)
        return CalamineWorkbook.from_path(path)


def _rows(name: str, sheet: CalamineSheet, most: int) -> Iterator[tuple[int, dict[int, str]]]:
    if sheet.end is None:
        return
    if (sheet.end[0] + 1) * (sheet.end[1] + 1) > most:
        raise too_vast(name, most)
    for line, row in enumerate(sheet.iter_rows(), 1):
        if row.count("") < len(row):
            yield line, {at: cell if type(cell) is str else _text(cell) for at, cell in enumerate(row) if cell != ""}


def _listed_rows(sheet: CalamineSheet) -> Rows:
    rows: Rows = defaultdict(dict)
    entries: list[list[Any]] = sheet.to_python()
    for place, *cells in entries:
        if cells and (text := _text(cells[0])):
            line, column = divmod(int(place), PLACES_PER_ROW)
            rows[line][column] = text
    return dict(sorted(rows.items()))


def _table(name: str, sheet: str, rows: Rows, is_header: IsHeader) -> Table:
    filled = sorted(set().union(*rows.values()))
    refuse_wide(name, len(filled))
    head = [[rows.get(line, {}).get(at, "") for at in filled] for line in range(1, HEADER_WITHIN_LINES + 1)]
    top = header_row(head, is_header)
    preamble = "\n".join(" ".join(row).strip() for row in head[:top])
    # No layout can ask for a column without a header.
    headers = {at: header for at, header in zip(filled, head[top], strict=True) if header} or {filled[0]: ""}
    below = {line: row for line, row in rows.items() if line > top + 1}
    kept = {line: row for line, row in below.items() if any(at in headers for at in row)}
    columns = sparse_columns(list(kept.values()), list(headers))
    table = Table(name, list(headers.values()), columns, np.array(list(kept), np.int64), sheet, preamble)
    if strays := below.keys() - kept.keys():
        more = f", like {len(strays) - 1:,} more" * (len(strays) > 1)
        table.warn(
            f"Line {min(strays)} of the sheet {sheet} was passed over{more}: none of its cells is under a header."
        )
    return data_rows(table)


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
