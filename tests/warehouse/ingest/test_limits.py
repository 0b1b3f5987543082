"""Small files that would unpack to much, and files that are mostly empty cells."""

import io
import json
import re
import zipfile

import pyarrow as pa
import pyarrow.parquet
import pytest

from domain.errors import FleetbidError
from domain.settings import market_settings
from tests.warehouse.ingest.test_formats import HEADER, ROWS, STAY, typed, workbook
from tests.warehouse.projects import SESSIONS, lines, parsed, reasons, zipped
from warehouse.ingest.files import read_sessions
from warehouse.ingest.formats import workbooks
from warehouse.ingest.formats.containers import tables
from warehouse.ingest.scenario_file import read_scenarios

ROW = ["A", *STAY.split(","), "5"]


def parquet(rows=1, notes=None, **options):
    columns = {name: [cell] * rows for name, cell in zip(HEADER, ROW, strict=True)} | (notes or {})
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), buffer, compression="zstd", **options)
    return buffer.getvalue()


def rewritten(book, change):
    """A workbook as another writer would spell its sheets."""
    archive = zipfile.ZipFile(io.BytesIO(book))
    parts = {part: archive.read(part).decode() for part in archive.namelist()}
    return zipped(**{part: change(xml) if "worksheets/" in part else xml for part, xml in parts.items()})


def with_shared_text(text, uses):
    """Sessions whose charger is the one entry of the workbook's shared strings."""
    book = rewritten(
        workbook([HEADER, *[ROW] * uses]), lambda xml: xml.replace('"inlineStr"><is><t>A</t></is>', '"s"><v>0</v>')
    )
    archive = zipfile.ZipFile(io.BytesIO(book))
    parts = {part: archive.read(part) for part in archive.namelist()}
    return zipped(**parts | {"xl/sharedStrings.xml": f"<sst><si><t>{text}</t></si></sst>"})


def in_each_format(header, row):
    return {
        "csv": lambda: lines(",".join(header), ",".join(row)),
        "json": lambda: json.dumps([dict(zip(header, row, strict=True))]),
        "parquet": lambda: parquet(notes={name: [cell] for name, cell in zip(header, row, strict=True)}),
        "xlsx": lambda: rewritten(
            workbook([header, [*row[:-1], "last"]]), lambda xml: xml.replace(">last<", f">{row[-1]}<")
        ),
    }


FORMATS = in_each_format([], [])


@pytest.mark.parametrize("form", FORMATS)
def test_the_limit_on_columns_is_the_same_in_every_format(form):
    def of_width(width):
        return in_each_format([*HEADER, *(f"n{at}" for at in range(4, width))], [*ROW, *"x" * (width - 4)])[form]()

    assert len(parsed(of_width(2000)).sessions) == 1
    with pytest.raises(FleetbidError, match="more than 2,000 columns"):
        parsed(of_width(2001))


@pytest.mark.parametrize("form", FORMATS)
def test_the_limit_on_a_row_is_the_same_in_every_format(form):
    def of_length(length):
        return in_each_format([*HEADER, "note"], [*ROW, "x" * length])[form]()

    assert len(parsed(of_length(3_900_000)).sessions) == 1
    with pytest.raises(FleetbidError, match="longer than 4 MB"):
        parsed(of_length(4_100_000))


NOTE = "n" * 10_000
REPEATING = {
    "dictionary": lambda rows: parquet(rows, {"note": [NOTE] * rows}),
    "row groups": lambda rows: parquet(rows, {"note": [NOTE] * rows}, row_group_size=40),
    "large text": lambda rows: parquet(rows, {"note": pa.array([NOTE] * rows, pa.large_string())}),
    "categories": lambda rows: parquet(rows, {"note": pa.array([NOTE] * rows).dictionary_encode()}),
    "fixed width": lambda rows: parquet(rows, {"note": pa.array([NOTE.encode()] * rows, pa.binary(len(NOTE)))}),
    "in one list": lambda rows: parquet(1, {"note": [[NOTE] * rows]}),
    "in a record": lambda rows: parquet(rows, {"note": [{"id": 1, "text": NOTE}] * rows}),
    "in a map": lambda rows: parquet(
        rows, {"note": pa.array([[("k", NOTE)]] * rows, pa.map_(pa.string(), pa.string()))}
    ),
    "shared beginnings": lambda rows: parquet(
        rows, {"note": [NOTE] * rows}, use_dictionary=False, column_encoding={"note": "DELTA_BYTE_ARRAY"}
    ),
    "in a workbook": lambda rows: with_shared_text(NOTE, rows),
}


@pytest.mark.parametrize("way", REPEATING)
def test_a_text_that_is_stored_once_counts_each_time_it_is_used(way):
    assert len(parsed(REPEATING[way](80), "ingest.max_megabytes=1").sessions)
    content = REPEATING[way](120)
    assert len(content) < 100_000
    with pytest.raises(FleetbidError, match=r"more than 1 MB.*ingest.max_megabytes"):
        parsed(content, "ingest.max_megabytes=1")


def test_parquet_text_that_is_no_utf8_is_damage():
    broken = pa.array([b"2024-06-20 1\xff:00"]).view(pa.string())
    with pytest.raises(FleetbidError, match="Parquet file is damaged"):
        parsed(parquet(notes={"plug_in": broken}))


def test_a_file_that_memory_cannot_hold_is_not_called_damaged(monkeypatch):
    def fail(*arguments):
        raise pa.ArrowMemoryError("malloc failed")

    monkeypatch.setattr("warehouse.ingest.formats.parquet._measure", fail)
    with pytest.raises(FleetbidError, match="too large for the memory"):
        parsed(parquet())


WRITERS = {
    "usual": lambda xml: xml,
    "place last": lambda xml: re.sub(r'<(c|row) (r="\w+")([^>]*?)( ?/?)>', r'<\1 s="0"\3\n\2\4>', xml),
    "single quotes": lambda xml: xml.replace('"', "'"),
    "prefixed": lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
    "rows unnumbered": lambda xml: re.sub(r'<row r="\d+"', "<row", xml),
    "few places": lambda xml: re.sub(r' r="[A-D][12]"', "", xml),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_stray_cell_costs_nothing_up_to_the_limit_and_is_refused_beyond(writer, monkeypatch):
    book = rewritten(workbook([HEADER, *map(typed, ROWS)], stray="CV1000000"), WRITERS[writer])
    expected = parsed(workbook([HEADER, *map(typed, ROWS)])).sessions
    monkeypatch.setattr(workbooks, "_rows", lambda *_: pytest.fail("the sheet was read as a rectangle"))
    result = parsed(book)
    assert result.sessions.equals(expected) and result.warnings[0].startswith("Line 1000000 of the sheet")
    with pytest.raises(FleetbidError, match=r"more than 99,999,999 cells \(ingest.max_sheet_cells\)"):
        parsed(book, "ingest.max_sheet_cells=99999999")


def test_far_rows_keep_their_lines_and_a_cell_with_only_a_style_is_empty():
    book = workbook([[], [None, *HEADER], [None, *ROW]], stray="B900000")
    styled = rewritten(book, lambda xml: xml.replace("</sheetData>", '<row><c r="XFD999999" s="0"/></row></sheetData>'))
    assert list(reasons(parsed(styled))) == [900_000]
    assert list(reasons(parsed(workbook([[], [None, *HEADER], [None, *ROW]], stray="B4")))) == [4]


def test_a_sparse_sheet_that_is_cut_short_is_damaged():
    book = rewritten(
        workbook([HEADER, ROW, ROW], stray="Z9000"), lambda xml: xml.partition("</row></sheetData>")[0][:-9]
    )
    with pytest.raises(FleetbidError, match="damaged"):
        parsed(book)


def test_the_limit_on_a_sheet_holds_for_open_documents():
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    gap = '<table:table-row table:number-rows-repeated="999998"><table:table-cell/></table:table-row>'
    far = f'<table:table-row><table:table-cell table:number-columns-repeated="9999"/>{cell}</table:table-row>'
    sheet = f'<table:table table:name="a"><table:table-row>{cell}</table:table-row>{gap}{far}</table:table>'
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "META-INF/manifest.xml": "<m/>"}
    with pytest.raises(FleetbidError, match="spans more than 100,000,000 cells"):
        parsed(zipped(**parts, **{"content.xml": sheet}))


NOTES = [f"n{at}" for at in range(1000)]
MOSTLY_EMPTY = {
    "json": lambda: json.dumps([{"charger": "A"}] * 5000 + [dict.fromkeys(NOTES, "x")]),
    "csv": lambda: lines(",".join(NOTES), *[""] * 5000, ",".join("x" * 1000)),
    "parquet": lambda: parquet(5000, dict.fromkeys(NOTES, pa.nulls(5000, pa.float64()))),
    "xlsx": lambda: workbook([NOTES, *[["A"]] * 5000, ["x"] * 1000]),
}


@pytest.mark.parametrize("form", MOSTLY_EMPTY)
def test_five_million_empty_cells_take_no_memory(form):
    content, before = MOSTLY_EMPTY[form](), pa.total_allocated_bytes()
    content = content.encode() if isinstance(content, str) else content
    [table] = tables("f", content, market_settings("gb").ingest, lambda headers: "n0" in headers)
    assert pa.total_allocated_bytes() - before < 2_000_000
    assert table.text("n999").iloc[-1] == ("" if form == "parquet" else "x")
    assert table.lines[-1] == {"json": 5001, "parquet": 5000}.get(form, 5002)


def test_scenarios_are_refused_at_the_row_that_spans_too_long(tmp_path):
    rows = [f"a,1,{year}-01-01T00:00Z,{year}-01-01T01:00Z,5" for year in (2024, 2042, 2043)]
    (tmp_path / "s.csv").write_text(lines("scenario,probability,interval_start,interval_end,energy", *rows))
    with pytest.raises(FleetbidError, match=r"line 3: .* 6,575.0 days, over the limit of 92 \(ingest.max_scen"):
        read_scenarios(tmp_path / "s.csv", market_settings("gb"))
    with pytest.raises(FleetbidError, match="has no row for"):
        read_scenarios(tmp_path / "s.csv", market_settings("gb", ["ingest.max_scenario_days=9000"]))


def test_a_departure_in_the_year_9999_is_not_called_empty(tmp_path):
    (tmp_path / "s.csv").write_text(lines(SESSIONS, "A,2024-06-20 18:00,9999-01-01 00:00,5", "B,2024-06-20 18:00,,5"))
    with pytest.raises(FleetbidError, match=r"'9999-01-01 00:00' is out of range\n.*line 3: plug_out is empty"):
        read_sessions(tmp_path / "s.csv", market_settings("gb"))


def test_a_name_is_composed_however_it_was_typed():
    names = parsed(lines(SESSIONS, f"\u0141\xf3d\u017a,{STAY},5", f"\u0141o\u0301dz\u0301,{STAY},6")).sessions[
        "charger"
    ]
    assert set(names) == {"\u0141\xf3d\u017a"}
