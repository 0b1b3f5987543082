"""Telling chargers apart, within a file and across files."""

import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.chargers.samples import LOCAL
from tests.warehouse.projects import SESSIONS, lines, parsed, zipped

SITED = "Site,Charger,Start,End,kWh"
NEXT = "2024-06-21 18:00,2024-06-22 06:30"


@pytest.mark.parametrize(
    ("header", "cells", "names"),
    [
        ("Site,Charger", ["N,1", "S,1", "S,2"], ["N/1", "S/1", "2"]),
        ("Site,Charger", ["Old name,AB12345", "New name,AB12345"], ["AB12345"] * 2),
        ("Standort,Ladestation,Ladepunkt", ["N,A,1", "N,B,1", "S,A,1"], ["N/A/1", "N/B/1", "S/A/1"]),
        ("Location,Station,Port", ["N,A,1", "S,A,1", "S,A,2", "S,B,"], ["N/A/1", "S/A/1", "A/2", "B"]),
        ("Station name,EVSE ID", ["Mill,", "Dock,7"], ["Mill", "7"]),
        ("Charger name,Charger ID", ["Mill,", "Mill,7", "Dock,"], ["7", "7", "Dock"]),
        ("Charger ID,EVSE", ["A,1", "A,2", "B,1"], ["A/1", "A/2", "B"]),
        ("Charger,Port", ["1.2E+01,1E+00", "7E+00,"], ["12/1", "7"]),
        ("Site,Connector", ["N,1", "S,1"], ["N/1", "S/1"]),
    ],
)
def test_a_name_has_the_parts_that_tell_it_from_the_others(header, cells, names):
    result = parsed(lines(f"{header},Start,End,kWh", *(f"{row},{LOCAL},9" for row in cells)))
    assert result.sessions["charger"].tolist() == names


def test_the_plain_layout_keeps_its_names():
    result = parsed(lines(f"{SESSIONS},site,connector", f"1,{LOCAL},9,N,1", f"1,{LOCAL},8,S,2"))
    assert result.sessions["charger"].tolist() == ["1", "1"]


def test_a_charger_keeps_one_name_whichever_files_it_comes_in(project):
    for rows in (["N,1"], ["S,1"], ["N,1", "S,1", "N,2", "S,2"], ["S,2"]):
        project.load(lines(SITED, *(f"{row},{LOCAL},9" for row in rows)))
    project.load(zipped(**{f"{site}.csv": lines(SITED, f"{site},3,{LOCAL},9") for site in "NS"}))
    assert project.column("SELECT charger FROM sessions ORDER BY ALL") == ["1", "N/2", "N/3", "S/1", "S/2", "S/3"]


def test_a_file_about_one_charger_loads_and_can_be_named():
    content = lines("My wallbox", "Start,End,kWh", f"{LOCAL},9", f"{NEXT},8")
    assert parsed(content).sessions["charger"].tolist() == ["charger"] * 2
    assert parsed(content, "ingest.charger=Home").sessions["charger"].tolist() == ["Home"] * 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["Start,End,kWh", f"{LOCAL},9", f"{LOCAL},8"], "line 3 overlaps.*ingest.columns.charger"),
        (["Stolpe,Start,End,kWh", f"A,{LOCAL},9", f"B,{NEXT},8"], "If it is Stolpe"),
        (["Start,End,kWh", *(f"2024-06-20 0{h}:00,2024-06-20 0{h + 1}:00,1" for h in range(4))], "a meter's intervals"),
    ],
)
def test_what_may_not_be_one_charger_is_refused(rows, message):
    with pytest.raises(FleetbidError, match=message):
        parsed(lines(*rows))
