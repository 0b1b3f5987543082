"""Text tables: any separator, with or without a title above the header."""

import csv
import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from domain.errors import FleetbidError
from domain.timegrid import Ints
from warehouse.ingest.formats.cells import text_columns, trimmed
from warehouse.ingest.formats.limits import MAX_COLUMNS, MAX_ROW_MEGABYTES, refuse_wide
from warehouse.ingest.formats.raw_table import Findings
from warehouse.ingest.formats.table import Table

IsHeader = Callable[[Sequence[str]], bool]

HEADER_WITHIN_LINES = 100
_HEAD_BYTES = 2**18
_CELLS_PER_BYTE = 4  # only empty lines give a table more
_SEPARATORS = (",", ";", "\t", "|", " ")


def header_row(rows: Sequence[Sequence[str]], is_header: IsHeader) -> int:
    """The first row that a layout knows; failing that, the first of the widest rows without a number in it."""
    known = (number for number, row in enumerate(rows) if len(row) <= MAX_COLUMNS and is_header(row))
    return next(known, max(range(len(rows)), key=lambda number: _likeness(rows[number])))


def _likeness(row: Sequence[str]) -> int:
    return 0 if any(cell.strip()[:1].isdigit() for cell in row) else sum(bool(cell.strip()) for cell in row)


def text_table(name: str, content: bytes, is_header: IsHeader) -> Table:
    """The table in UTF-8 text."""
    head = content[:_HEAD_BYTES].splitlines(keepends=True)[:HEADER_WITHIN_LINES]
    lines = [line.decode(errors="replace").rstrip("\r\n") for line in head]
    candidates = [(number, mark, _split(line, mark)) for number, line in enumerate(lines) for mark in _SEPARATORS]
    # Any line splits at spaces, so in a file with another separator they count only for a known header.
    if any(len(cells) > 1 and mark != " " for _, mark, cells in candidates[-len(_SEPARATORS) :]):
        candidates = [candidate for candidate in candidates if candidate[1] != " " or is_header(candidate[2])]
    skipped, separator, names = candidates[header_row([cells for *_, cells in candidates], is_header)]
    refuse_wide(name, len(names))
    start = sum(map(len, head[: skipped + 1]))
    findings = Findings()
    if not is_header(names) or start == len(content):
        columns, numbers = text_columns([], len(names)), np.zeros(0, np.int64)
    elif separator == " ":
        rows = [_split(line.decode(), " ", len(names)) for line in content[start:].splitlines()]
        columns, numbers = _fitted(dict(enumerate(rows, skipped + 2)), len(names), findings)
    else:
        columns, numbers = _separated(name, content, start, skipped + 2, separator, len(names), findings)
    preamble = "\n".join(lines[:skipped])
    return data_rows(Table(name, names, columns, numbers, preamble=preamble, separator=separator, findings=findings))


def data_rows(table: Table) -> Table:
    """Without empty rows, and without the header again where files were joined."""
    for unwanted in ([""] * len(table.names), [name.strip(" \ufeff") for name in table.names]):
        rows = np.arange(len(table.lines))
        for text, cells in zip(unwanted, table.columns, strict=True):
            rows = rows[np.asarray(pc.equal(trimmed(cells if len(rows) == len(cells) else cells.take(rows)), text))]
            if not len(rows):
                break
        else:
            kept = np.ones(len(table.lines), bool)
            kept[rows] = False
            table.columns, table.lines = [cells.filter(kept) for cells in table.columns], table.lines[kept]
    return table


def _split(line: str, separator: str, width: int = 0) -> list[str]:
    if separator == " ":
        wide = re.split(r"\s{2,}", line.strip())
        return wide if len(wide) == width or (not width and len(wide) > 1) else line.split()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _fitted(
    rows: dict[int, list[str]], width: int, findings: Findings, writes_every_cell: bool = False
) -> tuple[list[pa.ChunkedArray], Ints]:
    """Rows of any length, by line. Empty cells at the end may be missing or spare; other misfits are broken.

    Where other rows show that the writer leaves no empty cell out, a short row has lost a cell somewhere, and in a
    long one two whole numbers may be the halves of one with a decimal comma.
    """
    kept = {}
    for line, cells in rows.items():
        if not "".join(cells).strip():
            continue
        fits = len(cells) * 2 > width and not "".join(cells[width:]).strip()
        may_be_split = any(left.lstrip("-").isdigit() and right.isdigit() for left, right in pairwise(cells))
        if fits and not (writes_every_cell and (len(cells) < width or may_be_split)):
            kept[line] = [*cells, *[""] * width][:width]
        else:
            findings.broken.append((line, f"the row has {len(cells)} cells, but the header has {width}"))
            findings.misfits[line] = cells
    return text_columns(list(kept.values()), width), np.array(list(kept), np.int64)


def _separated(
    name: str, content: bytes, start: int, first_line: int, separator: str, width: int, findings: Findings
) -> tuple[list[pa.ChunkedArray], Ints]:
    """The rows from byte `start` on, with their lines."""
    if f'{separator} "'.encode() in content[start : start + _HEAD_BYTES]:
        content, start = _without_space_before_quotes(content[start:], separator), 0
    if width > _CELLS_PER_BYTE and width * _line_ends(content) > _CELLS_PER_BYTE * len(content):
        content, start = _empty_lines_as_spaces(content[start:]), 0
    columns, misfits = _regular_rows(name, pa.py_buffer(content).slice(start), separator, width)
    spans = np.ones(len(columns[0]) + len(misfits), np.int64)
    regular = np.delete(np.arange(len(spans)), list(misfits))
    unfinished = not content.endswith((b"\n", b"\r"))
    if content.find(b'"', start) >= 0 and content.count(b"\n", start) + unfinished > len(spans):
        spans[regular] += sum(np.asarray(pc.count_substring(cells, "\n")) for cells in columns)
        spans[list(misfits)] += np.array([text.count("\n") for text in misfits.values()], np.int64)
    lines = first_line + np.cumsum(spans) - spans
    for row in np.flatnonzero(spans > 1).tolist():
        if row in misfits or _swallows_rows(columns, int(np.searchsorted(regular, row)), separator):
            raise FleetbidError(f"{name}, line {lines[row]}: a quotation mark is not closed, and swallows later rows.")
    if not misfits:
        return columns, lines
    others = {int(lines[row]): _split(text, separator) for row, text in misfits.items()}
    if unfinished and list(others) == [lines[-1]] and len(others[lines[-1]]) < width:
        findings.misfits |= others
        findings.broken.append((others.popitem()[0], "the file ends in the middle of this row"))
    ends_empty = pc.and_(pc.not_equal(columns[0], ""), pc.equal(columns[-1], ""))
    fitted, fitted_lines = _fitted(others, width, findings, bool(pc.any(ends_empty).as_py()))
    lines = np.concatenate([lines[regular], fitted_lines])
    if not len(fitted_lines):
        return columns, lines
    order = np.argsort(lines)
    joined = [pa.chunked_array([*old.chunks, *new.chunks]) for old, new in zip(columns, fitted, strict=True)]
    return [cells.take(order) for cells in joined], lines[order]


def _regular_rows(
    name: str, text: pa.Buffer, separator: str, width: int
) -> tuple[list[pa.ChunkedArray], dict[int, str]]:
    """The columns of the rows that have `width` cells, and the text of the others by their place among all rows."""
    misfits = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        misfits[row.number - 1] = row.text
        return "skip"

    labels = [str(column) for column in range(width)]
    try:
        rows = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                column_names=labels, use_threads=False, block_size=2**22
            ),  # threads lose the numbers
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(labels, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        raise FleetbidError(
            f"{name}: a row is longer than {MAX_ROW_MEGABYTES} MB, or a quotation mark is never closed."
        ) from None
    return rows.columns, misfits


def _swallows_rows(columns: list[pa.ChunkedArray], row: int, separator: str) -> bool:
    later_lines = (line for cells in columns for line in cells[row].as_py().split("\n")[1:])
    return any(line.count(separator) >= len(columns) - 1 for line in later_lines)


def _line_ends(content: bytes) -> int:
    return content.count(b"\n") + content.count(b"\r")


def _empty_lines_as_spaces(content: bytes) -> bytes:
    """Arrow gives an empty line all the table's cells, but sets a line of one space aside."""
    return (
        b"".join(line if line.strip(b"\r\n") else b" \n" for line in content.rstrip(b"\r\n").splitlines(True)) + b"\n"
    )


def _without_space_before_quotes(content: bytes, separator: str) -> bytes:
    """Arrow takes a quotation mark for text unless it opens the cell."""
    mark = re.escape(separator).encode()
    return re.sub(rb'(?m)(^|%s) *("(?:[^"]|"")*")' % mark, rb"\1\2", content)
