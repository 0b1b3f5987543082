from datetime import time

import pandas as pd
import pytest

from domain.errors import FleetbidError, NotEnoughHistoryError
from domain.settings import market_settings
from domain.timegrid import DAY, HOUR
from flows.daily import FeedError, cron_expression, missed_todays_run, run_daily, start_time, worth_retrying
from flows.planning.days import tomorrow
from tests.flows.projects import DAYS, Project, open_shell, webhook
from tests.warehouse.fetch.loopback import answering
from tests.warehouse.fetch.servers import Energinet, FakeClock, serving
from warehouse.db.connection import WarehouseBusyError
from warehouse.fetch.replies import waiting_replies
from warehouse.results.temporary_copy import catch_up
from warehouse.send.webhook import call_webhook

FETCHING = ('fetch.sources=["energinet"]', "fetch.history_days=10", "fetch.retries=0")


@pytest.fixture(scope="module")
def danish(tmp_path_factory):
    """A `dk2` project whose prices end four days before the first of `DAYS`."""
    project = Project.generated(tmp_path_factory.mktemp("dk2"), "dk2", overrides=["bid.strategy=energy-only"])
    prices = project.source("prices")
    early = prices["interval_start"] < project.settings().market.day_begins(DAYS[0] - 4 * DAY)
    project.reload(prices[early & ~prices["series"].str.startswith("activation")], project.source("sessions"))
    return project


def daily(project, day, *overrides, clock=None, down=False):
    clock = clock or project.before_gate(day)
    with serving(Energinet(project.source("prices"), clock)) as feed, webhook() as (url, messages):
        feed.faults.extend([answering({}, 503)] * 20 * down)
        settings = project.settings(*FETCHING, *feed.overrides, f"serve.webhook={url}", *overrides)
        return run_daily(project.folder, settings, clock=clock), messages


def test_a_good_run_fetches_bids_and_stays_quiet_and_one_after_downtime_catches_up(danish, copy_of):
    project = copy_of(danish)
    for day in DAYS[:2]:
        run, messages = daily(project, day)
        assert (run.status, run.day, messages) == ("ok", day, [])
        assert run.bid.file == project.folder / "out" / str(day) / "bids.csv"
    assert project.sql("FROM settlements").empty

    after_the_gate = FakeClock(project.settings().market.gate_of(DAYS[2] + DAY + DAY) + HOUR)
    run, [message] = daily(project, None, clock=after_the_gate)
    assert [row["day"] for row in run.settled.settlements] == DAYS[:2]
    assert message["status"] == "degraded" and "late" in message["text"]
    assert project.sql("FROM current_runs")["late"].tolist() == [False, False, True]


def test_bids_that_met_the_gate_are_left_alone_after_it(danish, copy_of):
    project = copy_of(danish)
    gate, settings = project.settings().market.gate_of(DAYS[0]), project.settings()
    assert missed_todays_run(project.folder, settings, gate + HOUR, [gate - HOUR])
    sent = daily(project, DAYS[0])[0].bid.file
    bids = sent.read_text()
    assert not missed_todays_run(project.folder, settings, gate + HOUR, [gate - HOUR])

    run, messages = daily(project, None, "seed=5", clock=FakeClock(gate + HOUR))
    assert (run.bid, messages, sent.read_text()) == (None, [], bids)


@pytest.mark.parametrize(("starts", "missed"), [([-1], False), ([-5, 19], True), ([-5, -1], False), ([-5, 2], True)])
def test_a_run_is_missed_by_the_schedule_in_force(danish, starts, missed):
    """Starts are in hours from the gate, and it is now three hours before it."""
    settings = danish.settings()
    gate = settings.market.gate_of(DAYS[0])
    assert missed_todays_run(danish.folder, settings, gate - 3 * HOUR, [gate + h * HOUR for h in starts]) is missed


def test_with_the_feed_down_it_bids_and_says_how_stale_the_data_is(danish, copy_of):
    project = copy_of(danish)
    run, [message] = daily(project, DAYS[0], down=True)
    assert run.status == message["status"] == "degraded" and message["bids_file"] == str(run.bid.file)
    recorded = project.value("SELECT array_to_string(warnings, ' ') FROM runs WHERE degraded AND NOT late")
    for text in (message["text"], recorded):
        assert "503" in text and "stale" in text


def test_a_failed_bid_is_recorded_and_reported(danish, copy_of):
    project = copy_of(danish)
    run, [message] = daily(project, DAYS[0] - 47 * DAY, "fetch.sources=[]")
    assert (message["status"], message["bids_file"], message["problems"]) == ("failed", None, [run.error])
    assert project.value("SELECT warnings[1] FROM runs WHERE status = 'failed'") == run.error


def test_data_fetched_under_an_open_shell_reaches_the_bid_and_later_the_warehouse(danish, copy_of, impatient):
    free, held = copy_of(danish), copy_of(danish)
    expected = daily(free, DAYS[0])[0].bid.file.read_text()
    with open_shell(held):
        run, messages = daily(held, DAYS[0])
        assert not catch_up(held.folder, held.settings())
    assert run.bid.file.read_text() == expected and not run.bid.degraded
    assert "Settlement waits" in messages[0]["text"] and waiting_replies(held.folder)

    assert catch_up(held.folder, held.settings())
    for query in ("FROM bids", "SELECT series, interval_start, value FROM prices"):
        assert held.sql(query).equals(free.sql(query))


def test_the_webhook_is_tried_again_and_its_url_is_never_shown(monkeypatch):
    monkeypatch.setattr("warehouse.send.webhook.PAUSE_SECONDS", 0)
    with webhook(503, 200, 404) as (url, messages):
        call_webhook(url, {"text": "one"})
        with pytest.raises(FleetbidError, match=r"^serve\.webhook answered 404\.$"):
            call_webhook(url, {"text": "two"})
    assert [message["text"] for message in messages] == ["one", "one", "two"]


def test_the_schedule_follows_the_markets_clock():
    assert cron_expression(market_settings("gb", ["serve.lead_minutes=75"])) == "45 12 * * *"
    assert start_time(market_settings("ercot", ["market.gate=00:30"])) == time(0)
    assert tomorrow(market_settings("ercot"), pd.Timestamp("2024-11-02 03:00Z")) == DAYS[1]


def test_a_retry_is_made_only_where_it_can_help():
    settings, now = market_settings("dk2"), pd.Timestamp("2024-11-02 10:00Z")
    assert worth_retrying(WarehouseBusyError(), settings, now)
    assert worth_retrying(FeedError(["down"], now + pd.Timedelta(seconds=61)), settings, now)
    assert not worth_retrying(FeedError(["down"], now + pd.Timedelta(seconds=59)), settings, now)
    assert not worth_retrying(NotEnoughHistoryError(), settings, now)


def test_the_schedule_follows_the_earliest_gate_of_the_services():
    early = market_settings("dk2", ['market.services=["fcr-n-early","fcr-d-up-late"]', "serve.lead_minutes=20"])
    assert cron_expression(early) == "10 0 * * *"
