"""Charger exports: layouts, guessing and dirt."""

import json

import pytest

from domain.errors import FleetbidError
from tests.warehouse.projects import SESSIONS, lines, parsed, reasons, stays, utc
from warehouse.ingest.load import ingest

DFT = "ChargingEvent,CPID,StartDate,StartTime,EndDate,EndTime,Energy,PluginDuration"
EXPORT = "Charger,Start,End,Energy"
NIGHT = ("2024-06-20 17:00", "2024-06-21 05:30")
LOCAL_NIGHT = "2024-06-20 18:00,2024-06-21 06:30"


@pytest.mark.parametrize(
    ("header", "row", "charger"),
    [
        (DFT, "1,AN1,2024-06-20,18:00:00,2024-06-21,06:30:00,12.5,12.5", "AN1"),
        (
            "CP ID,Connector,Start Date,Start Time,End Date,End Time,Total kWh",
            "50,2,2024-06-20T00:00:00,18:00,2024-06-21T00:00:00,06:30,12.5",
            "50/2",
        ),
        (
            "SDR ID,CP ID,Connector Type,Consum(kWh),Start,End",
            "7,APT5,ac,12.5,20/06/2024 18:00,21/06/2024 06:30",
            "APT5",
        ),
        (
            "Station_Name,Start_Date___Time,Start_Time_Zone,End_Date___Time,Energy__kWh_",
            "P 1,2024/06/20 17:00:00+00,MDT,2024/06/21 05:30:00+00,12.5",
            "P 1",
        ),
        (
            "Garage_ID;User_ID;Shared_ID;Start_plugin;End_plugout;El_kWh",
            "G;Share-1;Shared-2;20.06.2024 19:00;21.06.2024 07:30;12,5",
            "G/Shared-2",
        ),
        ("Ladepunkt;Kunde;Beginn;Ende;Energie (kWh)", "LP 3;Meier;20.06.2024 18:00;21.06.2024 06:30;12,5", "LP 3"),
        (
            "Borne;Date de début;Heure de début;Date de fin;Heure de fin;Énergie (Wh)",
            "B;20/06/2024;18h00;21/06/2024;06h30;12 500",
            "B",
        ),
        ("EVSE ID,Port,Date,Start Time,End Time,kWh delivered", "E,1,2024-06-20,6:00 PM,6:30 AM,12.5", "E/1"),
        ("Station,Start Time,Duration (min),Total Energy", "S,2024-06-20 18:00,750,12.5", "S"),
        (
            "Charge Point ID,Charge Point Name,Start UTC,Stop UTC,Energy kWh",
            "7.0,Yard,2024-06-20 17:00,2024-06-21 05:30,12.5 kWh",
            "7",
        ),
        ("charger_id,connected_at,disconnected_at,energy_wh", "C,1718902800,1718947800000,12500", "C"),
    ],
)
def test_an_export_is_recognised_or_guessed(header, row, charger):
    result = parsed(lines(header, row))
    assert stays(result) == [NIGHT]
    assert result.sessions[["charger", "energy_kwh"]].to_numpy().tolist() == [[charger, 12.5]]


def test_acn_and_the_older_ocpi():
    acn = {"stationID": "2-39", "connectionTime": "Thu, 20 Jun 2024 17:00:00 GMT", "kWhDelivered": 12.5, "userID": 9}
    acn["disconnectTime"] = "Fri, 21 Jun 2024 05:30:00 GMT"
    cdr = {"id": 1, "start_date_time": "2024-06-20T17:00:00", "stop_date_time": "2024-06-21T05:30:00"}
    cdr |= {"total_energy": 12.5, "location": {"evses": [{"uid": "32", "connectors": [{"id": "1"}]}]}}
    for document, charger in (([acn], "2-39"), ({"_items": [acn]}, "2-39"), ({"data": [cdr]}, "32/1"), (cdr, "32/1")):
        result = parsed(json.dumps(document), "fleet.timezone=Asia/Tokyo")
        assert (stays(result), result.sessions["charger"][0]) == ([NIGHT], charger)


def test_a_private_charger_is_not_stored_under_its_users_name():
    rows = [f"G;{user};NA;20.06.2024 19:00;21.06.2024 07:30;12,5" for user in ("Kari", "Ola")]
    chargers = parsed(lines("Garage_ID;User_ID;Shared_ID;Start_plugin;End_plugout;El_kWh", *rows)).sessions["charger"]
    assert chargers.nunique() == 2
    assert not chargers.str.contains("Kari|Ola").any()


def test_unknown_columns_are_asked_for_and_can_be_mapped():
    content = lines("Report", "Box,Card,Start,End,Juice", f"B,0451,{LOCAL_NIGHT},12.5")
    with pytest.raises(FleetbidError, match=r"(?s)Box, Card, Start.*\[ingest.columns\]\n  charger = .*energy_kwh ="):
        parsed(content)
    assert stays(parsed(content, "ingest.columns.charger=Box", "ingest.columns.energy_kwh=juice")) == [NIGHT]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            lines("Charger,Start,End,Energy (kWh),Energy (Wh)", f"A,{LOCAL_NIGHT},1,900"),
            "no column was found for energy",
        ),
        (lines("Charger,Start,Duration,kWh", "A,2024-06-20 18:00,45,9"), "line 2: Duration is a number without a unit"),
        (lines(EXPORT, *["A,2024-06-20,2024-06-21,9"] * 2), "without a time of day"),
        (lines("Station_Name,Start_Date___Time,End_Date___Time,Energy__kWh_", f"A,{LOCAL_NIGHT},9"), "fleet.timezone"),
        (lines(SESSIONS, *[f"A,{LOCAL_NIGHT},12500"] * 3), "ingest.energy_unit"),
    ],
)
def test_what_would_be_a_guess_is_refused(content, message):
    with pytest.raises(FleetbidError, match=message):
        parsed(content)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Verbruik (Wh)", 900),
        ("Consum(Wh)", 900),
        ("Wh delivered", 900),
        ("EnergyWh", 900),
        ("MWh delivered", 0.0009),
        ("Energy (kilowatt-hours)", 0.9),
        ("energy_k_wh", 0.9),
        ("kWh w/o losses", 0.9),
    ],
)
def test_a_unit_is_not_joined_to_the_word_before_it(header, value):
    content = lines(f"Charger,Start,End,{header}", f"A,{LOCAL_NIGHT},{value}")
    result = parsed(content, f"ingest.columns.energy_kwh={header}")
    assert result.sessions["energy_kwh"].tolist() == [0.9]


@pytest.mark.parametrize("header", ["Peak (W)", "Maximum (W)", "MaxPowerW"])
def test_power_in_watts_is_converted(header):
    result = parsed(lines(f"{EXPORT},{header}", f"A,{LOCAL_NIGHT},5,7400"), f"ingest.columns.power_kw={header}")
    assert result.sessions["power_kw"].tolist() == [7.4]


@pytest.mark.parametrize(
    ("header", "value", "warns"),
    [
        ("Durée (heures)", 12.5, False),
        ("Duración (minutos)", 750, False),
        ("Duration sum (s)", 45000, False),
        ("Duration (milliseconds)", 45000000, False),
        ("DurationH", 12.5, False),
        ("Session length", 12.5, True),
    ],
)
def test_a_duration_is_in_the_unit_that_ends_its_header(header, value, warns):
    content = lines(f"Charger,Start,{header},kWh", f"A,2024-06-20 18:00,{value},5")
    result = parsed(content, f"ingest.columns.duration={header}")
    assert (stays(result), "Rename the column" in "".join(result.warnings)) == ([NIGHT], warns)


@pytest.mark.parametrize(
    ("header", "hour", "warns"),
    [("Début charge", 18, False), ("Start (GMT+1)", 18, True), ("startutc", 17, False), ("Start (UTC+00)", 17, False)],
)
def test_times_are_utc_only_if_the_header_says_so(header, hour, warns):
    content = lines(f"Charger,{header},End,kWh", f"A,2024-06-20 {hour}:00,2024-06-21T05:30Z,5")
    result = parsed(content, f"ingest.columns.plug_in={header}")
    assert (stays(result), "fleet.timezone" in "".join(result.warnings)) == ([NIGHT], warns)


def test_watt_hours_under_a_bare_header_are_converted_aloud():
    result = parsed(
        lines(EXPORT, *(f"{name},{LOCAL_NIGHT},{wh}" for name, wh in zip("ABC", (12500, 800, 7000), strict=True)))
    )
    assert result.sessions["energy_kwh"].tolist() == [12.5, 0.8, 7]
    assert any("read as Wh" in warning for warning in result.warnings)


def test_dirt_is_rejected_row_by_row_and_a_missing_end_is_an_open_session():
    result = parsed(
        lines(
            EXPORT,
            f"A,{LOCAL_NIGHT},12.5",
            "B,2024-06-20 18:00,,",
            "C,2024-06-20 18:00,1970-01-01 01:00,3",
            f"D,{LOCAL_NIGHT},0",
            f"E,{LOCAL_NIGHT},-4",
            f"F,{LOCAL_NIGHT},65535",
            f",{LOCAL_NIGHT},5",
            "G,2024-06-20 18:00,2024-06-20 17:00,5",
            "H,2024-06-20 18:00,2024-06-20 18:01,400",
            "I,2024-03-31 01:30,2024-03-31 08:00,5",
            "J,2024-06-20 18:00,soon,5",
            f"K,{LOCAL_NIGHT},NA",
            "L,2024-06-20 18:00,2025-06-20 18:00,5",
        )
    )
    assert stays(result) == [NIGHT, (NIGHT[0], None), (NIGHT[0], None)]
    expected = ["no energy", "negative", "max_session_kwh", "Charger is empty", "before it starts", "max_power_kw"]
    expected += ["clocks skipped", "'soon' is not a date", "Energy is empty", "max_stay_days"]
    assert [word in reasons(result)[line] for line, word in enumerate(expected, 5)] == [True] * 10


def test_the_batterys_content_may_stand_for_metered_energy():
    header = "charger,plug_in,plug_out,arrival_kwh,required_kwh,battery_kwh,power_kw"
    rows = ["10,25,30,7", "10,35,30,7", "10,,30,7", "10,25,30,0"]
    result = parsed(lines(header, *(f"A,{LOCAL_NIGHT},{row}" for row in rows)))
    assert (result.sessions["required_kwh"].tolist(), list(reasons(result))) == ([25], [3, 4, 5])


def test_elapsed_time_settles_the_repeated_hour():
    rows = [
        "01:30:00,2017-10-29,03:00:00,5,2.5",
        "01:30:00,2017-10-29,03:00:00,5,1.5",
        "00:30:00,2017-10-29,01:15:00,5,1.75",
    ]
    result = parsed(lines(DFT, *(f"{n},A,2017-10-29,{row}" for n, row in enumerate(rows))))
    assert [(start[11:], end[11:]) for start, end in stays(result)] == [
        ("00:30", "03:00"),
        ("01:30", "03:00"),
        ("23:30", "01:15"),
    ]


def test_without_a_duration_only_order_or_the_setting_settles_it():
    def starts(*stays_that_night, setting="unset"):
        rows = [f"A,2017-10-29 {start},2017-10-29 {end},5" for start, end in stays_that_night]
        result = parsed(lines(EXPORT, *rows), f"ingest.repeated_hour={setting}")
        return [start[11:] for start, _ in stays(result)]

    assert starts(("01:50", "01:10")) == ["00:50"]
    assert starts(("01:50", "05:00")) == []
    assert starts(("01:50", "05:00"), setting="second") == ["01:50"]
    in_order = [(start, "05:00") for start in ("00:40", "01:50", "01:10", "02:20")]
    assert starts(*in_order) == ["23:40", "00:50", "01:10", "02:20"]


def test_swapped_days_and_months_are_repaired_only_on_evidence():
    swapped = [("11-14", "11-15"), ("12-11", "11-13"), ("10-11", "11-11"), ("01-11", "02-11"), ("10-31", "01-11")]
    content = lines(EXPORT, *(f"A,2017-{start} 20:00,2017-{end} 07:00,5" for start, end in swapped))
    result = parsed(content)
    assert [start[5:10] for start, _ in stays(result)] == ["11-14", "11-12", "11-10", "11-01", "10-31"]
    assert any("swapped" in warning for warning in result.warnings)
    assert len(parsed(content, "ingest.swapped_dates=false").rejected) == 2
    monthly = lines(EXPORT, *(f"A,2017-0{month}-01 08:00,2017-0{month}-01 17:00,5" for month in range(1, 7)))
    assert [start[5:10] for start, _ in stays(parsed(monthly))] == [f"0{month}-01" for month in range(1, 7)]


@pytest.mark.parametrize(
    ("file", "rows", "session"),
    [
        ("acn_office001.json", 300, ("19-102-260-1633", "2019-03-25 16:24:42", "2019-03-26 01:32:12", 6.146)),
        ("boulder_2021-03.csv", 24081, ("BOULDER / BASELINE ST1", "2018-01-12 15:54", "2018-01-12 17:22", 6.706)),
        ("cdr_example_2.2.1.json", 1, ("3256/1", "2015-06-29 21:39:09", "2015-06-29 23:37:32", 15.342)),
        ("cdr_example_2.3.0.json", 1, ("3256/1", "2024-12-05 17:39:09", "2024-12-05 19:37:32", 15.342)),
        ("dft_domestics_2017_sample.csv", 5000, ("AN11719", "2017-12-31 14:46", "2017-12-31 18:00", 2.4)),
        ("dundee_2017-09_2017-12.csv", 15502, ("50269/2", "2017-12-01 12:07", None, None)),
        ("dundee_2021_h2.csv", 35871, ("51550", "2021-10-31 00:43", "2021-10-31 01:03", 13.74)),
        ("norway_2021.csv", 6878, ("UT9/Shared-12", "2019-04-25 13:25", "2019-04-25 15:58", 15.05)),
    ],
)
def test_every_row_of_a_published_export_is_accounted_for(shared, project, file, rows, session):
    [summary] = ingest(project.folder, project.settings(), [shared / "data/published/chargers" / file])
    [stored, rejected] = project.rows("SELECT (SELECT count(*) FROM sessions), (SELECT count(*) FROM rejected_rows)")[0]
    assert summary.read == rows == stored + rejected + summary.duplicates
    assert rejected < 0.1 * rows
    charger, start, end, energy = session
    found = project.rows(f"SELECT plug_in, plug_out, energy_kwh FROM sessions WHERE charger = '{charger}'")
    assert (utc(start), end and utc(end), energy) in found
