"""Sessions in the warehouse: repeats, later versions and as-of reads."""

import gzip
import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from tests.warehouse.projects import SESSIONS, lines, utc
from warehouse.db.connection import connect
from warehouse.ingest.load import load_reply
from warehouse.read.history import read_actuals

DATED = f"{SESSIONS},known_at"
NUMBERED = "Session ID,Charger,Start,End,kWh"
ARRIVAL = "2024-06-10T18:00Z"
STAY = f"{ARRIVAL},2024-06-11T06:00Z"
GATE, LATER = "2024-06-11 15:00", "2099-01-01"
ENERGIES = "SELECT energy_kwh FROM sessions ORDER BY ALL"


def needs(project, as_of):
    return project.history(as_of).sessions.need_kwh.tolist()


def cdr(number, energy=10, **more):
    times = {"start_date_time": "2024-06-10T18:00:00", "end_date_time": "2024-06-11T06:00:00Z"}
    place = {"cdr_location": {"evse_uid": "E1", "connector_id": "2"}, "cdr_token": {"uid": "CARD-77"}}
    return {"country_code": "NL", "party_id": "ABC", "id": number, "total_energy": energy, **times, **place, **more}


def page(*records):
    return json.dumps({"data": records, "status_code": 1000}).encode()


def test_a_session_is_known_from_its_plug_in_or_its_booking(project):
    project.load(lines(DATED, f"A,{STAY},10,", f"B,{STAY},20,2024-06-01T00:00Z"))
    assert (needs(project, "2024-06-10 17:59"), needs(project, "2024-06-10 18:00")) == ([20], [10, 20])


def test_a_later_export_closes_an_open_session(project):
    project.load(lines(SESSIONS, f"A,{ARRIVAL},,2"))
    assert (project.column(ENERGIES), needs(project, LATER)) == ([2], [])
    summary = project.load(lines(SESSIONS, f"A,{STAY},10"))
    assert (summary.stored, summary.corrected) == (1, 1)
    assert (project.column(ENERGIES), needs(project, GATE)) == ([10], [10])
    assert project.load(lines(SESSIONS, f"A,{ARRIVAL},1970-01-01T00:00Z,3")).duplicates == 1


def test_a_correction_does_not_rewrite_an_earlier_gate_and_a_stale_export_does_not_undo_it(project):
    for energy in ("10", "12", "10.0"):
        project.load(lines(SESSIONS, f"A,{STAY},{energy}"))
    assert (needs(project, GATE), needs(project, LATER), project.column(ENERGIES)) == ([10], [12], [12])
    project.load(lines(SESSIONS, f"A,{STAY},14"), replace=True)
    assert needs(project, GATE) == needs(project, LATER) == [14]


def test_two_sockets_under_one_name_are_two_sessions_and_a_repeat_is_none(project):
    summary = project.load(lines(SESSIONS, f"A,{STAY},10", f"A,{STAY},20", f"A,{STAY},10"))
    assert (summary.read, summary.stored, summary.duplicates) == (3, 2, 1)
    project.load(lines(SESSIONS, f"A,{STAY},10", f"A,{STAY},25"))
    assert project.column(ENERGIES) == [10, 25]
    project.load(lines(SESSIONS, f"A,{STAY},10", f"A,{STAY},25", f"A,{STAY},30"))
    assert (project.column(ENERGIES), needs(project, GATE)) == ([10, 25, 30], [10, 20, 30])


def test_record_numbers_tell_a_second_socket_from_a_correction(project):
    project.load(lines(NUMBERED, f"1,A,{STAY},10", f"2,A,{ARRIVAL},,1"))
    project.load(lines(NUMBERED, f"3,A,{STAY},30"))
    project.load(lines(NUMBERED, f"1,A,{STAY},11", f"2,A,{STAY},20"))
    assert project.column(ENERGIES) == [11, 20, 30]


def test_a_record_number_stays_the_same_with_thousands_separators(project):
    project.load(lines(NUMBERED, f"16673806,A,{STAY},10"))
    project.load(lines(NUMBERED, f'"16,673,806",A,{STAY},11'))
    assert project.column(ENERGIES) == [11]


def test_a_booking_gives_way_to_its_revision_and_then_to_what_happened(project):
    project.load(lines(DATED, f"A,{STAY},10,2024-06-01T00:00Z", f"A,{STAY},15,2024-06-05T00:00Z"))
    project.load(lines(SESSIONS, "A,2024-06-10T18:20Z,2024-06-11T05:50Z,17"))
    assert [needs(project, day) for day in ("2024-06-02", "2024-06-06", GATE)] == [[10], [15], [17]]
    assert project.column(ENERGIES) == [17]


def test_a_booking_loaded_after_the_session_is_its_earlier_version(project):
    project.load(lines(SESSIONS, f"A,{STAY},17"))
    project.load(lines(DATED, f"A,{STAY},10,2024-06-01T00:00Z"))
    assert (needs(project, "2024-06-02"), needs(project, GATE), project.column(ENERGIES)) == ([10], [17], [17])


def test_a_file_read_again_in_the_right_zone_replaces_its_first_reading(project):
    content = lines(SESSIONS, "A,2024-06-10 18:00,2024-06-11 06:00,10", "B,,,")
    project.load(content)
    assert "replaces" in project.load(content, "fleet.timezone=Europe/Oslo").warnings[0]
    assert project.column("SELECT plug_in FROM sessions") == [utc("2024-06-10 16:00")]
    assert project.column("SELECT line FROM rejected_rows") == [3]


@pytest.mark.parametrize("pages", [[[0, 1, 2]], [[0], [1, 2]], [[1], [0, 2]], [[0], [1], [0, 2]]])
def test_a_credit_withdraws_the_record_it_names(project, pages):
    records = [cdr("a1"), cdr("a1-C", credit=True, credit_reference_id="a1"), cdr("a2", 8)]
    for numbers in pages:
        summary = load_reply(project.folder, project.settings(), "cpo", page(*(records[n] for n in numbers)))
        assert summary.read == summary.stored + summary.rejected + summary.duplicates
    assert project.rows("SELECT charger, plug_in, energy_kwh FROM sessions") == [("E1/2", utc("2024-06-10 18:00"), 8)]
    assert needs(project, GATE) == [8]


def test_no_card_is_stored_even_in_a_kept_reply(project):
    load_reply(project.folder, project.settings(), "cpo", page(cdr("a1"), cdr("a2", -1)))
    [body] = map(gzip.decompress, project.column("SELECT body FROM replies"))
    assert b"total_energy" in body
    assert "CARD" not in body.decode() + repr(project.contents())


def random_sessions(count, chargers):
    rng = np.random.default_rng(2)
    plug_in = utc("2024-06-01") + pd.to_timedelta(rng.integers(0, 20 * 24, count), "h")
    frame = pd.DataFrame({"charger": [f"C{n}" for n in rng.integers(chargers, size=count)], "plug_in": plug_in})
    stay = pd.to_timedelta(rng.choice([1, 3, 12, 100], count), "h")
    return frame.assign(plug_out=plug_in + stay, energy_kwh=rng.uniform(1, 80, count).round(3))


def test_inferred_power_and_battery_are_the_most_shown_up_to_each_session(project):
    frame = random_sessions(300, 12).drop_duplicates(["charger", "plug_in"])
    project.load(frame.to_csv(index=False))
    frame["kw"] = frame["energy_kwh"] / ((frame["plug_out"] - frame["plug_in"]) / pd.Timedelta(hours=1))
    sessions = project.history("2024-06-15", since="2024-06-08").sessions
    assert len(sessions) == ((frame["plug_out"] > utc("2024-06-08")) & (frame["plug_in"] <= utc("2024-06-15"))).sum()
    for n in range(len(sessions)):
        shown = frame[(frame["charger"] == sessions.charger[n]) & (frame["plug_in"] <= sessions.plug_in[n])]
        assert sessions.power_kw[n] == pytest.approx(max(shown["kw"].max(), 7))
        assert sessions.battery_kwh[n] == pytest.approx(max(shown["energy_kwh"].max(), 16))


@pytest.mark.parametrize("size", ["unset", "10"])
def test_a_read_depends_neither_on_the_order_of_loading_nor_on_the_future(project, size):
    frame = random_sessions(600, 40)
    other = type(project)(project.folder / "other")
    other.folder.mkdir()
    project.load(frame[frame["plug_in"] <= utc("2024-06-12")].to_csv(index=False))
    frame["charger"] = frame["charger"].mask(frame["plug_in"] > utc("2024-06-12"), frame["charger"] + "new")
    other.load(frame.sample(frac=1, random_state=1).to_csv(index=False))
    one, two = (each.history("2024-06-12", f"fleet.size={size}").sessions for each in (project, other))
    assert one.charger.nunique() == (40 if size == "unset" else 10)
    pd.testing.assert_index_equal(one.charger, two.charger)
    for name in ("plug_in", "plug_out", "need_kwh", "power_kw", "battery_kwh"):
        np.testing.assert_array_equal(getattr(one, name), getattr(two, name))
    assert one.plug_in.is_monotonic_increasing


def test_a_bid_and_its_settlement_see_the_same_share_of_the_fleet(project):
    project.load(random_sessions(2000, 30).to_csv(index=False))
    settings = project.settings("fleet.size=5")
    with connect(project.folder, settings) as con:
        actuals = read_actuals(con, settings, settings.market.day_grid(date(2024, 6, 12)))
    assert set(actuals.sessions.charger) == set(project.history(GATE, "fleet.size=5").sessions.charger)


def test_a_project_without_a_warehouse_reads_as_empty_and_stays_without(project):
    history = project.history(GATE)
    assert (len(history.sessions), len(history.prices), len(history.weather)) == (0, 0, 0)
    assert not list(project.folder.iterdir())
