"""Which column is which, by header and by value."""

import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.chargers.samples import LOCAL, NIGHT
from tests.warehouse.projects import lines, parsed, reasons, stays

FLOW = "2024-06-20 23:00,2024-06-21 01:00"


def says(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Charger,Start,End,Connected time,kWh", f"A,{LOCAL},12:30:00,9"),
        ("Charger,Start,End,ConnectionTime,kWh", f"A,{LOCAL},45000,9"),
        ("Charger,Date,Start time,End time,Connected time,kWh", "A,2024-06-20,18:00,06:30,12:30,9"),
        ("Charger,Start date,End date,Start hour,End hour,kWh", f"A,{LOCAL},7,7,9"),
        (
            "Borne,Date de début,Heure de début,Minute de début,Date de fin,Heure de fin,Minute de fin,kWh",
            "A,2024-06-20,18,0,2024-06-21,6,30,9",
        ),
        ("Charger,Start,End,Plugged in at,Unplugged at,kWh", f"A,{FLOW},{LOCAL},9"),
        ("Ladepunkt,Ladebeginn,Ladeende,Angesteckt,Abgesteckt,Energie", f"A,{FLOW},{LOCAL},9"),
        ("Laadpaal,Start laden,Einde laden,Aangesloten,Losgekoppeld,Verbruik (kWh)", f"A,{FLOW},{LOCAL},9"),
        ("Laddare,Starttid,Sluttid,Laddningstid,Energi (kWh)", f"A,{LOCAL},2:00,9"),
        ("Latauspiste,Aloitusaika,Lopetusaika,Kesto,Energia (kWh)", f"A,{LOCAL},2:00,9"),
        ("Punto de recarga,Fecha de inicio,Fecha de fin,Energía (kWh)", f"A,{LOCAL},9"),
        ("Charger,Plug in time,Charge end,Plug duration (h),kWh", "A,2024-06-20 18:00,2024-06-20 20:00,12.5,9"),
        ("Charger,Start,Charging time,Total duration,kWh", "A,2024-06-20 18:00,2:00,12:30,9"),
        ("Charger,Start,Duration,Last updated,kWh", "A,2024-06-20 18:00,12:30,2024-07-01 09:00,9"),
        ("Charger,Start,End,Energy (Wh),Energy (kWh),Energy (€)", f"A,{LOCAL},9000,9,3"),
        ("Charger,Başlangıç,Bitiş,Miktar (kWh)", f"A,{LOCAL},9"),
        ("Charger,Charge start,Charge end,Takıldı,Çıkarıldı,kWh", f"A,{FLOW},{LOCAL},9"),
        ("Charger,Bitiş,Başlangıç,kWh", "A,2024-06-21 06:30,2024-06-20 18:00,9"),
    ],
)
def test_the_stay_is_the_time_plugged_in(header, row):
    result = parsed(lines(header, row))
    assert (stays(result), result.sessions["energy_kwh"].tolist()) == ([NIGHT], [9])
    assert not says(result, "understated")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Charger,Charging start,Charging end,kWh", f"A,{LOCAL},9"),
        ("Ladepunkt,Beginn,Ladedauer,kWh", "A,2024-06-20 18:00,12 Std. 30 Min.,9"),
        ("Station Name,Start Date,Charging Time (hh:mm:ss),Energy (kWh)", "A,2024-06-20 18:00,12:30:00,9"),
    ],
)
def test_charging_times_alone_are_said_to_understate_flexibility(header, row):
    result = parsed(lines(header, row))
    assert (stays(result), says(result, "flexibility will be understated")) == ([NIGHT], True)


def test_a_row_without_its_plug_in_takes_the_start_of_charging():
    rows = ["A,2024-06-20 18:00,2024-06-20 23:00,2024-06-21 06:30,9", f"B,,{LOCAL},9"]
    result = parsed(lines("Charger,Plugged in,Started,Ended,kWh", *rows))
    assert (stays(result), says(result, "in 1 of the rows")) == ([NIGHT] * 2, True)


def test_an_unknown_stamp_beside_a_shorter_duration_is_for_the_user_to_decide():
    content = lines("Charger,Start,Bitiş,Duration,kWh", f"A,{LOCAL},2:00,9")
    with pytest.raises(FleetbidError, match=r"(?s)Bitiş and Duration disagree.*plug_out ="):
        parsed(content)
    assert stays(parsed(content, "ingest.columns.plug_out=Bitiş")) == [NIGHT]
    assert stays(parsed(content, "ingest.columns.duration=Duration")) == [(NIGHT[0], "2024-06-20 19:00")]


@pytest.mark.parametrize(
    "end",
    [
        "0001-01-01T00:00:00Z",
        "0000-00-00 00:00:00",
        "2099-12-31 23:59",
        "2000-01-01 00:00",
        "-1",
        "In progress",
        "läuft",
    ],
)
def test_a_placeholder_for_not_ended_is_an_open_session(end):
    result = parsed(lines("Charger,Start,End,kWh", f"A,{LOCAL},9", f"B,2024-06-20 18:00,{end},0"))
    assert (stays(result), reasons(result)) == ([NIGHT, (NIGHT[0], None)], {})


def test_unknown_stamps_around_the_session_are_for_the_user_to_decide():
    with pytest.raises(FleetbidError, match=r"(?s)Start and Takıldı disagree.*plug_in ="):
        parsed(lines("Charger,Start,End,Takıldı,Çıkarıldı,kWh", f"A,{FLOW},{LOCAL},9"))


@pytest.mark.parametrize("end", ["", "1970-01-01 00:00"])
def test_the_duration_so_far_does_not_end_a_session(end):
    assert stays(parsed(lines("Charger,Start,End,Duration,kWh", f"A,2024-06-20 18:00,{end},2:00,4"))) == [
        (NIGHT[0], None)
    ]
