"""OCPI's Sessions beside its CDRs."""

import json

import pytest

from tests.warehouse.fetch.loopback import answering, unharmed
from tests.warehouse.fetch.servers import Ocpi
from tests.warehouse.fetch.test_sources import assert_clean, cdr, everything_kept
from tests.warehouse.projects import Project, parsed, utc
from warehouse.db.connection import connect
from warehouse.fetch.open_sessions import last_heard, ocpi_session_id
from warehouse.fetch.update import Status

DAY = "2025-06-20"
HELD = "SELECT charger, strftime(plug_out, '%H:%M'), energy_kwh FROM sessions ORDER BY plug_in, charger"


def session(number, status="ACTIVE", kwh=2.0, start="08:00:00", updated="09:00:00", **changes):
    return {
        **{"country_code": "DK", "party_id": "CPO", "id": f"s/{number}", "status": status, "kwh": kwh},
        **{"start_date_time": f"{DAY}T{start}Z", "last_updated": f"{DAY}T{updated}Z"},
        **{"location_id": "L1", "evse_uid": f"E{number}", "connector_id": "1", "cdr_token": {"uid": "CARD-0451"}},
        **changes,
    }


def test_open_sessions_are_fetched_updated_and_closed_by_their_cdr(project):
    project.begin("dk2", f"{DAY} 10:00", "fetch.history_days=3")
    server = project.serve(Ocpi, [], page_rows=2)
    project.overrides.append(f"fetch.ocpi_url={server.url}/cdrs")
    server.sessions = [session(1), session(2, kwh=0), session(3, "PENDING"), session(4)]
    assert_clean(project.fetch(), server)
    held = project.query("FROM session_versions ORDER BY charger")
    assert [ocpi_session_id(record) for record in held.record_id] == ["s/1", "s/2", "s/4"]
    assert (list(held.energy_kwh), held.plug_out.isna().all()) == ([2, 0, 2], True)

    project.clock.sleep(4 * 3600)
    server.sessions = [session(1, kwh=9), session(2, kwh=5), session(4, "INVALID")]
    server.records = [cdr(1, DAY)]
    for _ in range(2):
        assert_clean(project.fetch(), server)
        project.clock.sleep(900)
    assert project.query(HELD).fillna("").to_numpy().tolist() == [["E1/1", "12:00", 11.5], ["E2/1", "", 5]]
    server.calls.clear()
    assert list(project.fetch(only_sessions=True)) == ["open sessions"]
    assert {call.path for call in server.calls} == {"/sessions"}
    with connect(project.folder, project.settings()) as con:
        assert last_heard(con) == utc(f"{DAY} 14:30")
    assert b"CARD" not in everything_kept(project)


def test_an_operator_without_the_module_fails_a_fetch_only_if_it_was_named(project):
    project.begin("dk2", f"{DAY} 10:00", "fetch.history_days=3")
    server = project.serve(Ocpi, [])
    project.overrides.append(f"fetch.ocpi_url={server.url}/cdrs")
    for named, status in (((), Status.UNAVAILABLE), ((f"fetch.ocpi_sessions_url={server.url}/s",), Status.FAILED)):
        server.faults += [unharmed, answering({}, 404)]
        assert project.fetch(None, None, *named)["open sessions"].status is status
    assert "open sessions" not in project.fetch(None, None, 'fetch.ocpi_sessions_url=""')


@pytest.mark.parametrize("cdr_first", [False, True])
@pytest.mark.parametrize(
    "running",
    [
        session(1),
        session(1, start="07:58:10"),
        session(1, start="08:20:00"),
        session(1, "COMPLETED", 11.2, start="07:30:00", end_date_time=f"{DAY}T11:59:00Z"),
        session(1, "COMPLETED", 11.2),
    ],
)
def test_a_cdr_and_its_session_are_one_in_either_order(tmp_path, running, cdr_first):
    project = Project(tmp_path, "dk2")
    later = session(1, start="12:01:00", id="next")
    files = [json.dumps([running, later]), json.dumps([cdr(1, DAY)])]
    for content in files[:: -1 if cdr_first else 1]:
        project.load(content)
    assert project.rows(HELD) == [("E1/1", "12:00", 11.5), ("E1/1", None, 2)]


def test_a_cdr_closes_the_session_that_it_names_and_a_moved_start_is_no_second_session(tmp_path):
    project = Project(tmp_path, "dk2")
    project.load(json.dumps([session(1, start="06:00:00")]))
    project.load(json.dumps([session(1, start="06:30:00")]))
    assert project.rows(HELD) == [("E1/1", None, 2)]
    project.load(json.dumps([cdr(1, DAY, session_id="S/1")]))
    project.load(json.dumps([session(1, start="06:30:00", kwh=3)]))
    assert project.rows(HELD) == [("E1/1", "12:00", 11.5)]


def test_a_session_that_took_nothing_is_withdrawn(tmp_path):
    project = Project(tmp_path, "dk2")
    project.load(json.dumps([session(1, kwh=0)]))
    project.load(json.dumps([session(1, "COMPLETED", 0, end_date_time=f"{DAY}T08:10:00Z")]))
    assert project.rows(HELD) == []


def test_the_specifications_examples(shared):
    folder = shared / "data/schemas/ocpi/examples"
    pending, finished = (parsed(path.read_bytes(), market="dk2") for path in sorted(folder.iterdir()))
    assert (len(pending.sessions), pending.skipped) == (0, 1)
    assert finished.sessions[["charger", "energy_kwh", "site"]].to_numpy().tolist() == [["3256/1", 41.12, "LOC1"]]
