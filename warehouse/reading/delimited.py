"""Text tables: any separator, with or without a title above the header."""

import csv
import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from domain.errors import FleetbidError
from domain.timegrid import Ints
from warehouse.reading.cells import trimmed
from warehouse.reading.table import Findings, Table

IsHeader = Callable[[Sequence[str]], bool]

HEADER_WITHIN_LINES = 100
MAX_COLUMNS = 2000
_HEAD_BYTES = 2**18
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
    if any(len(cells) > 1 and mark != " " for _, mark, cells in candidates[-len(_SEPARATORS) :]):
        candidates = [candidate for candidate in candidates if candidate[1] != " " or is_header(candidate[2])]
    skipped, separator, names = candidates[header_row([cells for *_, cells in candidates], is_header)]
    if len(names) > MAX_COLUMNS:
        raise FleetbidError(f"{name}: it has more than {MAX_COLUMNS:,} columns.")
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


def text_columns(rows: Sequence[Sequence[str]], width: int) -> list[pa.ChunkedArray]:
    return [pa.chunked_array([pa.array([row[column] for row in rows], pa.string())]) for column in range(width)]


def _split(line: str, separator: str, width: int = 0) -> list[str]:
    if separator == " ":
        wide = re.split(r"\s{2,}", line.strip())
        return wide if len(wide) == width or (not width and len(wide) > 1) else line.split()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _fitted(rows: dict[int, list[str]], width: int, findings: Findings) -> tuple[list[pa.ChunkedArray], Ints]:
    """Rows of any length, by line. Empty cells at the end may be missing or spare; other misfits are broken."""
    kept = {}
    for line, cells in rows.items():
        if not "".join(cells).strip():
            continue
        if len(cells) * 2 > width and not "".join(cells[width:]).strip():
            kept[line] = [*cells, *[""] * width][:width]
        else:
            findings.broken.append((line, f"the row has {len(cells)} cells, but the header has {width}"))
    return text_columns(list(kept.values()), width), np.array(list(kept), np.int64)


def _separated(
    name: str, content: bytes, start: int, first_line: int, separator: str, width: int, findings: Findings
) -> tuple[list[pa.ChunkedArray], Ints]:
    """The rows from byte `start` on, with their lines. Arrow reads the regular rows and hands back the others."""
    if f'{separator} "'.encode() in content[start : start + _HEAD_BYTES]:
        content, start = _without_space_before_quotes(content[start:], separator), 0
    misfits: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        misfits[row.number - 1] = row.text
        return "skip"

    labels = [str(column) for column in range(width)]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content).slice(start)),
            pyarrow.csv.ReadOptions(column_names=labels, use_threads=False, block_size=2**22),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(labels, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        raise FleetbidError(f"{name}: a row is longer than 4 MB, or a quotation mark is never closed.") from None
    regular = np.delete(np.arange(len(cells) + len(misfits)), list(misfits))
    spans = np.ones(len(cells) + len(misfits), np.int64)
    unfinished = not content.endswith((b"\n", b"\r"))
    if content.find(b'"', start) >= 0 and content.count(b"\n", start) + unfinished > len(spans):
        spans[regular] += sum(np.asarray(pc.count_substring(column, "\n")) for column in cells.columns)
        spans[list(misfits)] += np.array([text.count("\n") for text in misfits.values()], np.int64)
    lines = first_line + np.cumsum(spans) - spans
    for row in np.flatnonzero(spans > 1).tolist():
        texts = (
            [misfits[row]] if row in misfits else cells.slice(np.searchsorted(regular, row), 1).to_pylist()[0].values()
        )
        if row in misfits or any(line.count(separator) >= width - 1 for text in texts for line in text.split("\n")[1:]):
            raise FleetbidError(f"{name}, line {lines[row]}: a quotation mark is not closed, and swallows later rows.")
    if not misfits:
        return cells.columns, lines
    others = {int(lines[row]): _split(text, separator) for row, text in misfits.items()}
    if unfinished and len(others.get(lines[-1], labels)) < width and len(others) == 1:
        findings.broken.append((others.popitem()[0], "the file ends in the middle of this row"))
    fitted, fitted_lines = _fitted(others, width, findings)
    lines = np.concatenate([lines[regular], fitted_lines])
    order = np.argsort(lines, kind="stable")
    if not len(fitted_lines):
        return cells.columns, lines
    joined = [pa.chunked_array([*old.chunks, *new.chunks]) for old, new in zip(cells.columns, fitted, strict=True)]
    return [column.take(order) for column in joined], lines[order]


def _without_space_before_quotes(content: bytes, separator: str) -> bytes:
    """Arrow takes a quotation mark for text unless it opens the cell."""
    mark = re.escape(separator).encode()
    return re.sub(rb'(?m)(^|%s) *("(?:[^"]|"")*")' % mark, rb"\1\2", content)
