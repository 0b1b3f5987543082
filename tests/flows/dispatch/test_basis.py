"""What dispatch rests on: reported awards, the prices that can be known, and the open sessions."""

import io
import json

import pandas as pd
import pytest

from domain.timegrid import DAY, HOUR
from flows.dispatch import set_points
from tests.flows.projects import DAYS
from tests.warehouse.fetch.projects import Project as Fetching
from tests.warehouse.fetch.servers import FakeClock, Ocpi

AT = pd.Timestamp("2024-11-01T02:00", tz="America/Chicago").tz_convert("UTC")
MINUTE = pd.Timedelta(minutes=1)


@pytest.fixture
def dispatch(project, command):
    """Ten cars that could each take anything from nothing to 10 kW."""
    cars = pd.DataFrame({"charger": range(10), "plug_in": AT, "plug_out": AT + 20 * HOUR, "energy_kwh": 40})
    cars.assign(power_kw=10).to_csv(project.folder / "cars.csv", index=False)

    def dispatch(*options):
        result = command(project.folder, "dispatch", "cars.csv", "--at", AT.isoformat(), *options)
        total_kw = None if result.exit_code else pd.read_csv(io.StringIO(result.stdout))["power_kw"].sum()
        return total_kw, result.stderr

    return dispatch


def report(project, *awards):
    rows = pd.DataFrame(awards, columns=["product", "service", "awarded_mw"])
    project.load(rows.assign(interval_start=AT, interval_end=AT + HOUR))


def test_reported_awards_replace_the_worked_out_ones_service_by_service(project, dispatch):
    project.bid(DAYS[0], "bid.strategy=energy-only", 'market.services=["regulation","ecrs"]')
    assert "Awards are worked out from the bids and prices for energy." in dispatch()[1]
    report(project, ("energy", "", 0.05), ("reserve_up", "regulation", 0.01), ("reserve_up", "ecrs", 0.02))

    total_kw, said = dispatch()
    assert total_kw == pytest.approx(50, abs=0.01)
    assert "Awards are as reported for energy, regulation reserve_up, ecrs reserve_up." in said
    assert dispatch("--activation-up=0.5")[0] == pytest.approx(50 - 5 - 10, abs=0.01)
    assert dispatch("--activation-up=0.5", "--activation=ecrs:up=1")[0] == pytest.approx(50 - 5 - 20, abs=0.01)
    for call, message in (("rrs:up=1", "not on sale"), ("ecrs:down=1", "no downward"), ("ecrs:up=2", "from 0 to 1")):
        total_kw, said = dispatch(f"--activation={call}")
        assert total_kw is None and message in said
    report(project, ("reserve_up", "ecrs", 0.5), ("reserve_up", "rrs", 0.1))
    assert "An award of rrs reserve_up is reported" in dispatch()[1]
    assert "less upward reserve than was awarded. The lack falls on ecrs" in dispatch()[1]


def test_the_newest_bid_is_followed_unless_a_strategy_is_named(project, dispatch):
    project.bid(DAYS[0], "bid.strategy=energy-only", "fleet.size=5")
    first_kw, _ = dispatch()
    project.bid(DAYS[0], "bid.strategy=arrival")
    assert dispatch()[0] == 100 != first_kw
    assert dispatch("--strategy=energy-only")[0] == dispatch("--set=bid.strategy=energy-only")[0] == first_kw


def test_a_withdrawn_day_has_no_bids_and_a_late_ones_awards_are_hypothetical(project, dispatch, command):
    project.bid(DAYS[0], "bid.strategy=energy-only", late=True)
    assert "hypothetical" in dispatch()[1]
    report(project, ("energy", "", 0.02))
    total_kw, said = dispatch()
    assert total_kw == pytest.approx(20, abs=0.01) and "hypothetical" not in said
    assert command(project.folder, "withdraw", "--day", DAYS[0]).exit_code == 0
    total_kw, said = dispatch()
    assert total_kw == 100 and f"The bids for {DAYS[0]} were withdrawn" in said


@pytest.mark.parametrize("is_index", [False, True])
def test_a_missing_price_is_a_warning_only_if_a_fetch_could_have_brought_it(project, dispatch, is_index):
    project.bid(DAYS[0], "bid.strategy=energy-only")
    assert project.value(f"SELECT count(price) FROM bids WHERE interval_start = '{AT}'")
    project.change(f"DELETE FROM series_versions WHERE series = 'energy' AND interval_end > '{AT}'")
    if is_index:  # As Great Britain's market index does, each price came after its interval.
        project.change("UPDATE series_versions SET known_at = interval_end WHERE series = 'energy'")
    assert ("published but not loaded" in dispatch()[1]) != is_index


def test_an_auction_that_bought_nothing_is_not_held_or_answered(project, dispatch):
    project.bid(DAYS[0])
    assert dispatch("--activation-up=1")[0] < dispatch()[0]
    nothing = {"series": "procured_up", "interval_start": AT, "interval_end": AT + HOUR, "value": 0.0}
    project.load(pd.DataFrame([nothing]))
    assert dispatch("--activation-up=1")[0] == dispatch()[0]


def test_without_a_file_the_open_sessions_are_dispatched(project, command):
    result = command(project.folder, "dispatch", "--at", AT.isoformat())
    assert result.exit_code == 1 and "no open sessions" in result.stderr
    sessions = [
        ("half", AT - HOUR, None, 7, 10),
        ("gone", AT - 3 * HOUR, AT - HOUR, 7, 10),
        ("forgotten", AT - 5 * DAY, None, 1, 10),
        ("forgotten", AT - 2 * DAY, AT - DAY, 5, 10),
        ("later", AT + HOUR, None, 0, 10),
    ]
    rows = pd.DataFrame(sessions, columns=["charger", "plug_in", "plug_out", "energy_kwh", "declared_kwh"])
    project.load(rows.assign(power_kw=11, declared_plug_out=AT + 5 * HOUR))
    result = command(project.folder, "dispatch", "--at", AT.isoformat())
    assert pd.read_csv(io.StringIO(result.stdout))[["charger", "power_kw"]].to_numpy().tolist() == [["half", 3]]
    assert "1 open session, as of" in result.stderr and "old" not in result.stderr


def test_fetched_sessions_get_ocpi_profiles_and_their_age_is_told(tmp_path, monkeypatch):
    session = {
        **{"country_code": "DK", "party_id": "ABC", "id": "Sess-1", "status": "ACTIVE", "kwh": 2.5},
        **{"location_id": "L", "evse_uid": "E1", "connector_id": "2"},
        **{"start_date_time": f"{AT - HOUR:%FT%TZ}", "last_updated": f"{AT - 30 * MINUTE:%FT%TZ}"},
    }
    with Fetching(tmp_path, monkeypatch) as fetching:
        fetching.begin("dk2", AT - 4 * MINUTE, "fetch.history_days=1")
        server = fetching.serve(Ocpi, [])
        server.sessions.append(session)
        fetching.overrides.append(f"fetch.ocpi_sessions_url={server.url}/sessions")
        fetching.fetch()
        settings = fetching.settings()
    fresh, stale = (
        set_points(tmp_path, settings, at, None, protocol="ocpi", clock=FakeClock(at)) for at in (AT, AT + 3 * HOUR)
    )
    [line] = map(json.loads, fresh.profiles)
    assert (line["charger"], line["session_id"]) == ("E1/2", "Sess-1")
    assert fresh.notes == ["1 open session, as of 2024-11-01 07:56 CET, 4 min ago."]
    assert "old" not in " ".join(fresh.warnings) and "3 hours old" in " ".join(stale.warnings)
