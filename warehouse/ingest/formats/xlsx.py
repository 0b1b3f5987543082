"""Measuring an xlsx file's sheets before calamine reads them.

Calamine holds a sheet as a full rectangle, at 32 bytes a cell. Sheets that are mostly empty are therefore rewritten
as lists of their filled cells, a row for each: its place, then the cell itself.
"""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from functools import cache

from domain.errors import FleetbidError
from warehouse.ingest.formats.limits import Allowance

PLACES_PER_ROW = 2**20  # more than a sheet has columns
_CELLS_PER_FILLED = 10  # up to here the rectangle is the cheaper way
_SHORT_TEXT_BYTES = 100  # about what a cell itself takes in XML, which is already counted

_PREFIX = rb"(?:[\w.-]+:)?"
_SHEET_DATA = re.compile(rb"<(%s)sheetData\b[^>]*(?<!/)>" % _PREFIX)
_ROW_OR_CELL = re.compile(rb"<%s(row|c)(?=[\s/>])([^>]*)>" % _PREFIX)
_CELL_END = re.compile(rb"</%sc\s*>" % _PREFIX)
_VALUE = re.compile(rb"<%s(?:v|t)(?:\s[^>]*)?(?<!/)>(?!</)" % _PREFIX)
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']\$?([A-Za-z]{0,4})\$?(\d{1,12})["']""")
_SHARED_TEXT = re.compile(rb"<%ssi[\s/>]" % _PREFIX)
_SHARED_USE = re.compile(rb"""\st\s*=\s*["']s["'][^>]*>\s*<%sv\b[^>]*>\s*(\d{1,12})""" % _PREFIX)


def too_vast(name: str, most: int) -> FleetbidError:
    return FleetbidError(
        f"{name}: a sheet spans more than {most:,} cells (ingest.max_sheet_cells). Delete its stray cells."
    )


def listed_if_sparse(name: str, parts: dict[str, bytes], allowance: Allowance) -> bytes | None:
    """The workbook of these zip members with its sheets as lists, or None if it is best read as it is."""
    sheets = {part: found for part, xml in parts.items() if (found := _SHEET_DATA.search(xml))}
    allowance.spend(name, _repeated_text_bytes(parts, [parts[part] for part in sheets]))
    most = allowance.settings.max_sheet_cells
    if all(_is_dense(opening, most) for opening in sheets.values()):
        return None
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for part, xml in parts.items():
            archive.writestr(part, b"".join(_listed(name, sheets[part], most)) if part in sheets else xml)
    return buffer.getvalue()


def _repeated_text_bytes(parts: dict[str, bytes], sheets: list[bytes]) -> int:
    """A text is stored once for all the cells that hold it, and copied for each when read."""
    shared = b"".join(xml for part, xml in parts.items() if "sharedstrings" in part.lower())
    sizes = [len(text) for text in _SHARED_TEXT.split(shared)[1:]]
    if max(sizes, default=0) <= _SHORT_TEXT_BYTES:
        return 0
    uses = Counter(int(use[1]) for xml in sheets for use in _SHARED_USE.finditer(xml))
    return sum(sizes[text] * (count - 1) for text, count in uses.items() if text < len(sizes))


def _is_dense(opening: re.Match[bytes], most: int) -> bool:
    """Whether every cell names its place the usual way, and their rectangle is within the limit and well filled."""
    xml, prefix = opening.string, opening[1]
    cell = re.escape(b"<%sc" % prefix)
    references = re.findall(cell + rb'''(?:\s[^>]*?)??\sr="([A-Z]{1,4})(\d{1,12})"''', xml)
    width = max(map(_column_number, {letters for letters, _ in references}), default=0)
    height = max(map(int, {digits for _, digits in references}), default=0)
    all_named = len(references) == len(re.findall(cell + rb"[\s/>]", xml))
    filled = xml.count(b"</%sv>" % prefix) + xml.count(b"</%st>" % prefix)
    return all_named and width * height <= min(most, _CELLS_PER_FILLED * filled)


def _listed(name: str, opening: re.Match[bytes], most: int) -> Iterator[bytes]:
    xml, prefix = opening.string, opening[1]
    yield xml[: opening.start()] + b"<%ssheetData>" % prefix
    height = width = 0
    for row, column, cell in _filled_cells(xml, opening.end()):
        height, width = max(height, row), max(width, column)
        if height * width > most or width >= PLACES_PER_ROW:
            raise too_vast(name, most)
        yield b"<row><c><v>%d</v></c>%s</row>" % (row * PLACES_PER_ROW + column, cell)
    # A sheet that was cut short stays so, for calamine to report.
    yield xml[end:] if (end := xml.rfind(b"</%ssheetData" % prefix)) >= 0 else b"<row><c"


def _filled_cells(xml: bytes, position: int) -> Iterator[tuple[int, int, bytes]]:
    """Each one's row and column from 1, and its XML without them. What names no place follows the one before."""
    row = column = 0
    while tag := _ROW_OR_CELL.search(xml, position):
        position, reference = tag.end(), _REFERENCE.search(tag[2])
        if tag[1] == b"row":
            row, column = int(reference[2]) if reference else row + 1, 0
            continue
        row, column = (int(reference[2]), _column_number(reference[1])) if reference else (row, column + 1)
        if tag[2].endswith(b"/"):
            continue
        if not (end := _CELL_END.search(xml, position)):
            return
        if _VALUE.search(xml, position, end.start()):
            yield row, column, _REFERENCE.sub(b"", tag[0]) + xml[position : end.end()]
        position = end.end()


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper())))
