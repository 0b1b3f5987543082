"""Declarations, sites and `still_drawing`: reading them, and adding them to sessions already held."""

import json

import pytest

from tests.warehouse.projects import SESSIONS, lines, parsed, utc
from warehouse.db.loaded_tables import EXTRA_NAMES
from warehouse.ingest.chargers import rows

FULL = f"{SESSIONS},declared_plug_out,declared_kwh,site,still_drawing"
STAY = "2024-06-10T08:00Z,2024-06-10T16:00Z"
EXTRAS = f"SELECT {', '.join(EXTRA_NAMES)} FROM sessions ORDER BY charger"
DECLARED = (utc("2024-06-10 17:00"), 12, "depot", True)
NOTHING = (None, None, None, None)


def test_the_plain_layout_takes_them_row_by_row(project):
    assert project.load(lines(FULL, f"A,{STAY},9,2024-06-10 12:00,12,depot,yes", f"B,{STAY},9,,,,")).warnings == ()
    assert project.rows(EXTRAS) == [DECLARED, NOTHING]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("2024-06-10T07:00Z,,,", "is not after the plug-in"),
        ("2025-06-10T07:00Z,,,", "is over 90 days away"),
        ("soon,,,", "'soon' is not a date or time"),
        (",-3,,", "is negative"),
        (",0,,", "is zero"),
        (",5000,,", "is over the limit"),
        (",lots,,", "is not a number"),
        (f",,{'x' * 201},", "has over 200 characters"),
        (",,,perhaps", "is neither yes nor no"),
    ],
)
def test_nonsense_costs_the_cell_and_not_the_session(project, cells, cause):
    summary = project.load(lines(FULL, f"A,{STAY},9,2024-06-10T17:00Z,12,depot,1", f"B,{STAY},9,{cells}"))
    [warning] = summary.warnings
    assert "Line 3" in warning
    assert cause in warning
    assert project.rows(EXTRAS) == [DECLARED, NOTHING]


def test_acn_data_gives_the_first_declaration_and_the_last_draw():
    def record(done, *inputs):
        times = {"connectionTime": "Mon, 10 Jun 2024 08:00:00 GMT", "disconnectTime": "Mon, 10 Jun 2024 16:00:00 GMT"}
        asked = [{"requestedDeparture": f"Mon, 10 Jun 2024 {at}:00 GMT", "kWhRequested": kwh} for at, kwh in inputs]
        done = f"Mon, 10 Jun 2024 {done}:00 GMT"
        return times | {
            "stationID": done,
            "siteID": "0002",
            "kWhDelivered": 9,
            "doneChargingTime": done,
            "userInputs": asked or None,
        }

    found = parsed(json.dumps({"_items": [record("15:59", ("17:00", 12), ("16:00", 9)), record("11:00")]})).sessions
    assert tuple(found.loc[0, list(EXTRA_NAMES)]) == (utc("2024-06-10 17:00"), 12, "0002", True)
    assert found.loc[1, ["declared_plug_out", "declared_kwh"]].isna().all()
    assert not found.loc[1, "still_drawing"]


@pytest.mark.parametrize(
    ("headers", "overrides"),
    [
        ("Requested departure,Requested energy (Wh),Site name", ()),
        ("Back by,Wish Wh,Yard", ("declared_plug_out=Back by", "declared_kwh=Wish Wh", "site=Yard")),
    ],
)
def test_any_export_gives_them_by_guess_or_by_name(project, headers, overrides):
    content = lines(f"Charger ID,Start,End,Energy kWh,{headers}", f"A,{STAY},9,2024-06-10T17:00Z,12000,depot")
    project.load(content, *(f"ingest.columns.{override}" for override in overrides))
    assert project.rows(EXTRAS) == [(*DECLARED[:3], None)]


def test_they_outlast_an_export_that_leaves_them_out(project):
    project.load(lines(FULL, "A,2024-06-10T08:00Z,,,2024-06-10T17:00Z,12,depot,"))
    project.load(lines(SESSIONS, f"A,{STAY},9"))
    project.load(lines(SESSIONS, f"A,{STAY},10"))
    assert project.rows("SELECT energy_kwh, declared_kwh, site FROM sessions") == [(10, 12, "depot")]


def test_added_later_they_count_from_plug_in_but_a_change_counts_from_its_loading(project):
    project.load(lines(SESSIONS, f"A,{STAY},9"))
    assert project.load(lines(FULL, f"A,{STAY},9,2024-06-10T17:00Z,12,depot,1")).corrected == 1
    assert project.load(lines(FULL, f"A,{STAY},9,2024-06-10T17:00Z,20,depot,1")).corrected == 1
    assert project.history("2024-06-11").sessions.declared_kwh.tolist() == [12]
    assert project.column("SELECT declared_kwh FROM sessions") == [20]


def test_a_file_loaded_without_them_gains_them_and_keeps_its_corrections(project, monkeypatch):
    content = lines(FULL, *(f"{name},{STAY},9,2024-06-10T17:00Z,12,depot,1" for name in "AB"))
    with monkeypatch.context() as first_release:
        first_release.setattr(rows, "read_extras", lambda *_: {})
        project.load(content)
    project.load(lines(SESSIONS, f"B,{STAY},10"))
    assert project.load(content).corrected == 2
    assert project.rows(EXTRAS) == [DECLARED, (*DECLARED[:3], None)]
    assert project.column("SELECT energy_kwh FROM sessions ORDER BY charger") == [9, 10]
    assert project.load(content).already_loaded
