"""Others' forecasts, from the file to the bid."""

import pandas as pd

from domain.history import OUTSIDE
from domain.timegrid import HOUR
from flows.daily import run_daily
from flows.planning.fingerprints import digest
from flows.planning.history import history_at_gate
from tests.flows.projects import DAYS
from tests.warehouse.fetch.loopback import require
from tests.warehouse.fetch.servers import Ercot, serving
from warehouse.db.connection import connect


def vintages(project, after_the_gate, slope):
    """Each outside series as a line in the true price, published so long after each day's gate."""
    rules, prices = project.settings().market, project.source("prices")
    rows = prices.loc[prices["series"] == "energy", ["interval_start", "interval_end", "value"]]
    gates = pd.DatetimeIndex([rules.gate_of(day) for day in rules.delivery_days(rows["interval_start"]).date])
    rows = rows.assign(value=slope * rows["value"], known_at=gates + after_the_gate)
    return pd.concat(rows.assign(series=name) for name in OUTSIDE)


def test_a_vintage_published_after_its_gate_changes_no_history_and_no_bid(project):
    def history_and_bids():
        settings = project.settings()
        with connect(project.folder, settings) as con:
            history = history_at_gate(con, settings, DAYS[-1])
        assert set(history.outside["series"]) == set(OUTSIDE)
        return digest(history), project.bid(DAYS[-1], "bid.strategy=energy-only").file.read_text()

    project.load(vintages(project, -HOUR, 1))
    before = history_and_bids()
    project.load(vintages(project, HOUR / 3600, -3))
    assert history_and_bids() == before
    project.load(vintages(project, 0 * HOUR, -3))
    assert history_and_bids()[0] != before[0]


def test_status_lists_the_series_and_points_out_a_forecast_held_as_prices(project, command):
    rows = vintages(project, -HOUR, 1)
    project.load(rows)
    shown = command(project.folder, "status").output
    assert all(name in shown for name in OUTSIDE) and "before their auction" not in shown

    forecast = rows.tail(3).assign(series="energy")
    forecast[["interval_start", "interval_end", "known_at"]] += 240 * HOUR
    project.load(forecast)
    assert "before their auction" in " ".join(command(project.folder, "status").output.split())
    project.load(forecast.drop(columns="known_at").assign(value=1.0))
    assert "before their auction" not in " ".join(command(project.folder, "status").output.split())


def test_the_daily_run_bids_undegraded_when_the_forecasts_are_down(project, monkeypatch):
    clock = project.before_gate(DAYS[-1])
    with serving(Ercot(project.source("prices"), clock)) as feed:
        for name, value in feed.environ.items():
            monkeypatch.setenv(name, value)
        fetching = ('fetch.sources=["ercot"]', "fetch.history_days=3", "fetch.revision_days=0", *feed.overrides)
        monkeypatch.setattr(feed, "_report", lambda path, query: require(False, "no such report", 404))
        run = run_daily(project.folder, project.settings("bid.strategy=energy-only", *fetching), clock=clock)
    assert run.status == "ok" and run.bid.file.exists()
    assert ["404" in note for note in run.notes] == [True] * 6  # three forecasts, and three reports of corrections
