"""Fetching the publishers' load, wind and solar forecasts."""

from datetime import date

import pytest

from domain.timegrid import DAY, HOUR
from tests.warehouse.fetch import servers
from tests.warehouse.fetch.forecast_servers import LOAD, SOLAR, WIND, Elexon, Ercot, Neso, Pjm, value_of
from tests.warehouse.fetch.loopback import answering, unharmed
from tests.warehouse.ingest.publishers.helpers import generated_prices, utc
from warehouse.db.connection import connect
from warehouse.fetch.update import MOST_EMPTY_QUERIES, Status
from warehouse.read.outside import read_outside

ON = ("fetch.outside_forecasts=true", "market.reserves=[]")
NO_PRICES = generated_prices("2020-01-01", "2020-01-02", energy=60)


def assert_issued(project, series, day, issued):
    """The day's bid sees the whole day, from that issue."""
    settings = project.settings()
    grid = settings.market.day_grid(day)
    with connect(project.folder, settings) as con:
        rows = read_outside(con, settings.market, project.clock.now(), grid.start, grid.end)
    rows = rows[rows["series"] == series]
    assert [*rows["interval_start"], grid.end] == [grid.start, *rows["interval_end"]]
    assert rows["value"].tolist() == [value_of(series, issued, start) for start in rows["interval_start"]]


@pytest.mark.parametrize(
    ("market", "kinds", "long_day", "archived"),
    [
        ("ercot", [Ercot], date(2025, 11, 2), [LOAD, WIND, SOLAR]),
        ("pjm", [Pjm], date(2025, 11, 2), [LOAD, WIND, SOLAR]),
        ("gb", [Elexon, Neso], date(2025, 10, 26), [LOAD, WIND]),
    ],
)
def test_past_days_get_the_last_issue_before_their_gate_and_tomorrow_the_newest(
    project, market, kinds, long_day, archived
):
    project.market = market
    gate_of, tomorrow = project.settings().market.gate_of, long_day + DAY
    project.begin(market, gate_of(tomorrow) - HOUR, *ON)
    for kind in kinds:
        project.serve(kind, NO_PRICES)
    outcomes = [outcome for name, outcome in project.fetch(str(long_day)).items() if "forecast" in name]
    assert {(outcome.status, outcome.warnings) for outcome in outcomes} == {(Status.LOADED, ())}
    for series in archived:
        assert_issued(project, series, long_day, gate_of(long_day) - HOUR / 2)
    for series in (LOAD, WIND, SOLAR):
        assert_issued(project, series, tomorrow, gate_of(tomorrow) - 1.5 * HOUR)


def asked(server):
    return [call.query["publishDateTimeTo"] for call in server.calls if call.path == "/datasets/WINDFOR"]


def test_a_day_that_only_an_older_issue_covers_is_asked_for_and_a_finished_one_is_not(project):
    project.begin("gb", "2025-01-10 13:00", *ON)
    server = project.serve(Elexon, NO_PRICES)
    project.fetch("2025-01-09", "2025-01-09")
    project.fetch("2025-01-09", "2025-01-10")
    assert asked(server) == ["2025-01-08T14:00Z", "2025-01-09T14:00Z"]


def test_the_search_ends_with_the_archive(project):
    project.begin("gb", "2025-01-31 13:00", *ON, "fetch.history_days=8")
    server = project.serve(Elexon, NO_PRICES)
    server.archive_begins = utc("2025-01-31")
    [warning] = project.fetch()["wind forecast"].warnings
    assert "nothing is published" in warning and len(asked(server)) == 1 + MOST_EMPTY_QUERIES


@pytest.mark.parametrize(
    "fault",
    [
        answering({}, 403),
        answering({}, 503, {"Retry-After": "9999"}),
        answering({"data": [{"surprise": 1}]}),
        answering({"data": [{"dataset": "TSDF", "publishTime": 1, "startTime": 2, "demand": 3, "boundary": "N"}]}),
    ],
)
def test_a_failing_forecast_is_a_warning_and_costs_no_price(project, fault):
    project.begin("gb", "2025-01-20", *ON, 'market.reserves=["reserve_up","reserve_down"]')
    prices = generated_prices("2025-01-09 23:00", "2025-01-11", energy=30, imbalance=30, reserve_up=30, reserve_down=30)
    elexon = project.serve(Elexon, prices)
    project.serve(servers.Neso, prices)
    elexon.faults += [unharmed] * 3 + [fault] * 20
    outcomes = project.fetch("2025-01-10", "2025-01-10")
    assert [outcome.status for outcome in outcomes.values()][:5] == [Status.LOADED] * 3 + [Status.UNAVAILABLE] * 2
    assert not any(outcome.error for outcome in outcomes.values())
    assert "Bids do without" in outcomes["load forecast"].warnings[-1]
    assert set(project.query("FROM prices")["series"]) == set(prices["series"])
