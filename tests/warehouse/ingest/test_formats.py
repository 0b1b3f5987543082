"""Files as people save them, and the limits on files."""

import gzip
import io
import json
import re
from datetime import datetime, time
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from domain.errors import FleetbidError
from tests.warehouse.projects import PRICES, SESSIONS, lines, parsed, reasons, stays, utc, zipped

ROWS = [
    ["Køge 1", "2024-06-20 18:00", "2024-06-21 06:30", "12.5"],
    ["007", "2024-07-02 09:15", "2024-07-02 11:00", "6.125"],
]
HEADER = SESSIONS.split(",")
CLEAN = lines(SESSIONS, *map(",".join, ROWS))
STAY = "2024-06-20 18:00,2024-06-21 06:30"


def workbook(*sheets, stray=None):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    if stray:
        sheet[stray] = 1
    book.save(buffer)
    return buffer.getvalue()


def typed(row):
    return [row[0], datetime.fromisoformat(row[1]), datetime.fromisoformat(row[2]), float(row[3])]


SAVED = {
    "byte-order mark": lambda: CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": lambda: CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda: CLEAN.encode("utf-16-be"),
    "windows": lambda: CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda: CLEAN.replace("\n", "\r"),
    "decimal commas": lambda: "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "capitals": lambda: CLEAN.replace(SESSIONS, "Charger,PLUG IN,Plug-Out,Energy (kWh)"),
    "title and empty rows": lambda: "Sessions, June 2024\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "quoted and padded": lambda: lines(*(", ".join(f'"{cell} "' for cell in row) for row in (HEADER, *ROWS))),
    "trailing separators": lambda: lines(SESSIONS, *(",".join(row) + ",," for row in ROWS)),
    "joined": lambda: lines(SESSIONS, ",".join(ROWS[0]), SESSIONS, ",".join(ROWS[1])),
    "no last line end": lambda: CLEAN.rstrip(),
    "aligned with spaces": lambda: lines(*("   ".join(row) for row in (HEADER, *ROWS))),
    "json lines": lambda: lines(*(json.dumps(dict(zip(HEADER, row, strict=True))) for row in ROWS)),
    "json arrays": lambda: json.dumps({"fields": [{"name": name} for name in HEADER], "data": ROWS}),
    "json columns": lambda: json.dumps(pd.DataFrame(ROWS, columns=HEADER).to_dict("list")),
    "gzip in zip": lambda: zipped(
        a=gzip.compress(CLEAN.encode()), readme="Thanks for downloading.", **{"__MACOSX/a": "x"}
    ),
    "parquet": lambda: pd.DataFrame(map(typed, ROWS), columns=HEADER).astype({"energy_kwh": "float32"}).to_parquet(),
    "sheets": lambda: workbook([["Notes"]], [["June"], [], HEADER, typed(ROWS[0])], [HEADER, typed(ROWS[1])]),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_resaved_file_gives_the_same_sessions(way):
    result = parsed(SAVED[way]())
    assert stays(result) == [("2024-06-20 17:00", "2024-06-21 05:30"), ("2024-07-02 08:15", "2024-07-02 10:00")]
    assert result.sessions[["charger", "energy_kwh"]].to_numpy().tolist() == [["Køge 1", 12.5], ["007", 6.125]]
    assert (result.read, len(result.rejected)) == (2, 0)


def test_a_guessed_code_page_is_named_and_can_be_set():
    content = lines(SESSIONS, f"Łódź,{STAY},5").encode("cp1250")
    assert "ingest.encoding" in parsed(content).warnings[0]
    assert parsed(content, "ingest.encoding=cp1250").sessions["charger"][0] == "Łódź"


def test_a_typed_duration_keeps_its_unit():
    row = {"Charger": "A", "Start": utc("2024-06-20 17:00"), "Duration": pd.Timedelta(minutes=750), "kWh": 3}
    assert stays(parsed(pd.DataFrame([row]).to_parquet())) == [("2024-06-20 17:00", "2024-06-21 05:30")]


def test_a_sheet_may_hold_dates_and_times_apart():
    header = ["Charger", "Start Date", "Start Time", "End Date", "End Time", "kWh"]
    day = datetime.fromisoformat
    result = parsed(workbook([header, [12, day("2024-06-20"), time(18), day("2024-06-21"), time(6, 30), 1.234]]))
    assert stays(result) == [("2024-06-20 17:00", "2024-06-21 05:30")]
    assert result.sessions[["charger", "energy_kwh"]].to_numpy().tolist() == [["12", 1.234]]


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-06-20T17:05:00Z",
        "2024-06-20 19:05:00.000+0200",
        "2024-06-20T12:05-05",
        "20240620T170500Z",
        "2024/6/20 18:05",
        "20/06/2024 18:05",
        "6/20/24 6:05 PM",
        "6/20/2024 6:05:00\u202fpm",
        "20.06.2024 18.05",
        "20-Jun-24 18:05",
        "20. Juni 2024 19:05 CEST",
        "June 20th, 2024 at 6:05 PM",
        "Thu, 20 Jun 2024 17:05:00 GMT",
        "45463.75347222",
        "1718903100",
    ],
)
def test_spellings_of_one_instant(stamp):
    assert parsed(lines(SESSIONS, f'A,"{stamp}",,1')).sessions["plug_in"].tolist() == [utc("2024-06-20 17:05")]


@pytest.mark.parametrize(
    "stamp",
    ["2024-06-20 25:00", "2024-06-20 18:61", "2024-06-20 13:00 PM", "2024-06-20 18:00 XYZ", "17", "9999-12-31 00:00"],
)
def test_an_impossible_time_is_rejected(stamp):
    assert stamp in reasons(parsed(lines(SESSIONS, f"A,{stamp},,1")))[2]


def test_day_against_month_is_settled_by_the_file_or_by_a_setting_and_never_guessed():
    doubtful = lines(SESSIONS, "A,01/02/2024 10:00,01/02/2024 12:00,1")
    with pytest.raises(FleetbidError, match=r"f.csv, line 2: plug_in '01/02/2024 10:00'.*ingest.date_order"):
        parsed(doubtful)
    assert stays(parsed(doubtful, "ingest.date_order=mdy"))[0][0] == "2024-01-02 10:00"
    settled = doubtful + "B,12/02/2024 22:00,13/02/2024 06:00,1\n"
    assert stays(parsed(settled, "ingest.date_order=mdy"))[0][0] == "2024-02-01 10:00"
    with pytest.raises(FleetbidError, match="both ways"):
        parsed(settled + "C,13/02/2024 10:00,,1\nD,02/14/2024 10:00,,1\n")


def test_a_publishers_habit_decides_aloud_and_yields_to_dots_and_to_days_in_a_row():
    def read(*days):
        header = "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
        result = parsed(lines(header, *(f"{day},12:00,HB_HUBAVG,30,N" for day in days)), market="ercot")
        return f"{result.values['interval_start'][0]:%m-%d}", "ingest.date_order" in "".join(result.warnings)

    assert read("09/03/2026") == ("09-03", True)
    assert read("03.09.2026") == read("09/03/2026", "09/04/2026") == ("09-03", False)
    with pytest.raises(FleetbidError, match=r"ingest\.date_order"):
        read("03/09/2026", "04/09/2026")


def values(*cells, separator=";", setting="unset"):
    rows = [f"2024-06-10T{n:02}:00Z|2024-06-10T{n:02}:30Z|energy|{cell}" for n, cell in enumerate(cells)]
    content = lines(PRICES.replace(",", "|"), *rows).replace("|", separator)
    return parsed(content, f"ingest.decimal={setting}").values["value"].tolist()


def test_spellings_of_numbers():
    assert values("1.234,5", "1.234", "−3,5", "1 234,5", "1,5E2", "€ 7") == [1234.5, 1234, -3.5, 1234.5, 150, 7]
    assert values("1,234.5", "1,234", "(3.5)", "$-2", "+.5", "1'234.5") == [1234.5, 1234, -3.5, -2, 0.5, 1234.5]
    assert values("1.234", "2.500", separator=",") == [1.234, 2.5]
    assert values("1,2,3", "1..2", "12abc", "5") == [5]


@pytest.mark.parametrize(("cell", "by_point", "by_comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_a_mark_that_could_be_either_names_the_setting(cell, by_point, by_comma):
    with pytest.raises(FleetbidError, match=r"line 3: value .*ingest.decimal"):
        values("5", cell)
    assert (values(cell, setting="point"), values(cell, setting="comma")) == ([by_point], [by_comma])


def test_lines_are_counted_past_titles_gaps_and_line_breaks_in_cells():
    content = lines(
        "Title",
        f"{SESSIONS},note",
        f'A,{STAY},1,"two\nlines"',
        "",
        f"B,{STAY},x,",
        f"C,{STAY},2,",
        "D",
        f"E,{STAY},-1,",
    )
    result = parsed(content)
    assert (result.sessions["charger"].tolist(), list(reasons(result))) == (["A", "C"], [6, 8, 9])


def test_a_row_whose_cells_may_have_shifted_is_not_taken():
    header = f"{SESSIONS},power_kw"
    assert parsed(lines(header, f"A,{STAY},12.5,7", f"B,{STAY},9")).sessions["energy_kwh"].tolist() == [12.5, 9]
    result = parsed(lines(header, f"A,{STAY},12.5,", f"B,{STAY},7", f"C,{STAY},12,5,", f"D,{STAY},3.5,7,"))
    assert (result.sessions["energy_kwh"].tolist(), list(reasons(result))) == ([12.5, 3.5], [3, 4])


def test_a_row_cut_short_by_the_end_of_the_file_is_not_taken():
    result = parsed(f"{SESSIONS},power_kw\nA,{STAY},12.5,7\nB,{STAY},1")
    assert reasons(result) == {3: "the file ends in the middle of this row"}


def nested(depth):
    return CLEAN.encode() if depth == 0 else gzip.compress(nested(depth - 1))


REFUSED = {
    "more than 1 MB": lambda: gzip.compress(b"0" * 3_000_000),
    "raise ingest.max_megabytes": lambda: zipped(a=zipped(b="0" * 600_000), c=zipped(d="0" * 600_000)),
    "nested more than 4": lambda: nested(5),
    "nested more than 32": lambda: "[" + '{"a":' * 5000 + "1" + "}" * 5000 + "]",
    "stray cells": lambda: workbook([HEADER], stray="XFD1048576"),
    "2,000 columns": lambda: "a," * 3000 + "\n",
    "zip file is damaged": lambda: zipped(a=CLEAN)[:-30],
    "gzip file is damaged": lambda: nested(1)[:-12],
    "Parquet file is damaged": lambda: SAVED["parquet"]()[:-20],
    "line 1: the JSON is broken": lambda: SAVED["json arrays"]()[:-9],
    "the JSON is broken": lambda: "// saved on Monday\n" + SAVED["json lines"](),
    "line 2: a quotation mark is not closed": lambda: lines(SESSIONS, f'A,{STAY},"1', f"B,{STAY},2", f"C,{STAY},3"),
    "two different columns are named energy_kwh": lambda: lines(f"{SESSIONS},energy_kwh", f"A,{STAY},1,2"),
    "looks like prices, but has no column value": lambda: "interval_start,interval_end,series,price\n",
    "it is empty": lambda: "\n",
    "holds no CSV": lambda: bytes(range(256)) * 9,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_is_refused_with_the_cause(cause):
    with pytest.raises(FleetbidError, match=f"f.csv.*{cause}"):
        parsed(REFUSED[cause](), "ingest.max_megabytes=1")


@pytest.mark.parametrize("way", ["decimal commas", "quoted and padded", "json arrays", "parquet", "gzip in zip"])
@given(
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 9), st.binary(max_size=4) | st.sampled_from([b'"', b"\n", b",", b"-"])
        ),
        max_size=3,
    )
)
def test_damage_gives_a_message_or_a_full_account_and_never_a_crash(way, edits):
    content = SAVED[way]()
    content = content.encode() if isinstance(content, str) else content
    for share, removed, added in edits:
        at = int(share * len(content))
        content = content[:at] + added + content[at + removed :]
    try:
        result = parsed(content)
    except FleetbidError as error:
        assert str(error).startswith("f.csv")
    else:
        assert result.read == len(result.sessions) + len(result.rejected)


def test_the_examples_in_the_docs_load():
    page = (Path(__file__).parents[3] / "docs/files.md").read_text("utf-8")
    results = [parsed(example) for example in re.findall(r"```csv\n(.*?)```", page, re.DOTALL)]
    assert [(*result.layouts, result.usable) for result in results] == [
        ("prices", 2),
        ("outside forecasts", 3),
        ("awards", 2),
        ("meter readings", 1),
        ("sessions", 1),
    ]
    mapping = [f"ingest.columns.{line}" for line in re.findall(r'^\w+ = ".*"$', page, re.MULTILINE)]
    export = lines("Box;Tag;Von;Standzeit (min);Menge", "B;20.06.2024;18:00;750;12,5")
    assert stays(parsed(export, *mapping)) == [("2024-06-20 17:00", "2024-06-21 05:30")]
