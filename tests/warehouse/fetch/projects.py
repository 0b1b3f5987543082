"""A project whose only sources are loopback servers."""

from contextlib import ExitStack
from datetime import date

import pandas as pd

from domain.settings.loading import market_settings
from tests.warehouse.fetch.servers import FakeClock, serving
from warehouse.db.connection import connect
from warehouse.fetch.update import fetch


class Project(ExitStack):
    def __init__(self, folder, monkeypatch):
        super().__init__()
        self.folder, self.monkeypatch = folder, monkeypatch
        self.market, self.overrides, self.sources, self.clock = "dk2", [], [], None

    def begin(self, market, now, *overrides):
        self.market, self.clock, self.overrides = market, FakeClock(now), list(overrides)

    def serve(self, kind, *args, **kwargs):
        server = self.enter_context(serving(kind(*args, clock=self.clock, **kwargs)))
        self.overrides += server.overrides
        if (source := kind.__name__.lower()) not in ("ocpi", "openmeteo"):
            self.sources.append(source)
        for name, value in server.environ.items():
            self.monkeypatch.setenv(name, value)
        return server

    @property
    def all_overrides(self):
        return ["fetch.outside_forecasts=false", *self.overrides, f"fetch.sources={self.sources}"]

    def settings(self, *overrides):
        return market_settings(self.market, [*self.all_overrides, *overrides])

    def fetch(self, first=None, last=None, *overrides, **kwargs):
        days = (day and date.fromisoformat(day) for day in (first, last))
        outcomes = fetch(self.folder, self.settings(*overrides), *days, clock=self.clock, **kwargs)
        return {outcome.feed: outcome for outcome in outcomes}

    def query(self, sql, *overrides):
        with connect(self.folder, self.settings(*overrides)) as con:
            return con.execute(sql).df()

    def assert_holds(self, prices, *overrides):
        columns = ["series", "interval_start", "interval_end", "value"]
        stored = self.query("FROM prices", *overrides)
        expected, stored = (
            frame[columns].sort_values(columns[:2]).to_numpy().tolist() for frame in (prices, pd.DataFrame(stored))
        )
        assert stored == expected
