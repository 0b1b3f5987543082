"""Zone columns, zones in headers, and false labels."""

import json

import pytest

from domain.errors import FleetbidError
from domain.settings import market_settings
from tests.warehouse.projects import SESSIONS, lines, parsed, reasons, stays, utc
from warehouse.ingest.load import parse

ZONED = "Charger,Start,End,kWh,Time zone"
DAY = "2024-06-20 12:00,2024-06-20 15:00"


def hours(result):
    return [start[11:] for start, _ in stays(result)]


@pytest.mark.parametrize("header", [ZONED, f"{SESSIONS},tz", "Ladepunkt,Beginn,Ende,kWh,Zeitzone"])
def test_each_row_is_in_its_own_zone(header):
    zones = {"Europe/Oslo": "10:00", "EDT": "16:00", "UTC": "12:00", "+05:30": "06:30", "UTC-3": "15:00", "": "11:00"}
    zones |= {"Pacific Time (US & Canada)": "19:00", "W. Europe Standard Time": "10:00", "CET": "10:00"}
    result = parsed(lines(header, *(f"A,{DAY},9,{zone}" for zone in [*zones, "Mars"])))
    assert hours(result) == list(zones.values())
    assert "'Mars' is no known time zone" in reasons(result)[11]


def test_abbreviations_settle_the_repeated_hour_and_an_offset_beats_the_column():
    header = "Charger,Start,Start time zone,End,End time zone,kWh"
    rows = ["A,2024-11-03 01:30,EDT,2024-11-03 01:10,EST,4", "B,2024-11-03 01:30Z,EST,2024-11-03 04:00Z,EST,4"]
    assert stays(parsed(lines(header, *rows))) == [
        ("2024-11-03 05:30", "2024-11-03 06:10"),
        ("2024-11-03 01:30", "2024-11-03 04:00"),
    ]


def test_a_label_out_of_season_is_the_local_clock_unless_it_could_be_true():
    assert hours(parsed(lines(ZONED, "A,2024-01-20 12:00,2024-01-20 15:00,9,MDT"))) == ["19:00"]
    with pytest.raises(FleetbidError, match=r"line 2: MST in summer.*ingest.timezone"):
        parsed(lines(ZONED, f"A,{DAY},9,MST"))
    assert hours(parsed(lines(ZONED, f"A,{DAY},9,MST"), "ingest.timezone=America/Phoenix")) == ["19:00"]


def test_a_header_may_name_the_zone_and_a_car_parks_zone_is_none():
    assert hours(parsed(lines("Charger,Start (Central Time),End,kWh", f"A,{DAY},9"))) == ["17:00"]
    assert hours(parsed(lines("Charger,Start,End,kWh,Zone", f"A,{DAY},9,Central"))) == ["11:00"]


def test_the_setting_overrides_a_false_z_in_every_time_of_a_file():
    rows = [
        f"A,2024-{month}-20T18:00Z,2024-{month}-20T22:00Z,9,2024-{month}-20T23:00Z,2024-{month}-20T08:00Z"
        for month in ("01", "06")
    ]
    result = parsed(lines(f"{SESSIONS},declared_plug_out,known_at", *rows), "ingest.timezone=Europe/Oslo")
    assert hours(result) == ["17:00", "16:00"]
    assert result.sessions.loc[1, ["declared_plug_out", "known_at"]].tolist() == [
        utc("2024-06-20 21:00"),
        utc("2024-06-20 06:00"),
    ]


def test_it_leaves_an_apis_reply_alone():
    cdr = {"id": 1, "start_date_time": "2024-06-20T17:00Z", "end_date_time": "2024-06-20T19:00Z", "total_energy": 9}
    content = json.dumps(cdr | {"cdr_location": {"evse_uid": "E"}}).encode()
    settings = market_settings("gb", ["ingest.timezone=Europe/Oslo"])
    assert [hours(parse(settings, "f", content, is_reply=reply)) for reply in (True, False)] == [["17:00"], ["15:00"]]
