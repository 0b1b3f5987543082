"""Feeds of forecasts, which are asked for by the time of their issue: the last ones before each day's gate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import partial

import pandas as pd

from domain.market.rules import MarketRules
from domain.settings.root import Settings
from domain.timegrid import DAY, HOUR, TimeGrid, days_between
from warehouse.fetch.client import Client
from warehouse.fetch.feed import FINEST_MINUTES, Days, Feed, Stored

Issues = Callable[[Client, Settings, pd.Timestamp, pd.Timestamp], Iterator[bytes]]
"""The replies that hold what was issued from one instant to another, both included. None if nothing was."""


@dataclass(frozen=True)
class Vintages(Feed):
    optional: bool = True
    reach: pd.Timedelta = 6 * HOUR
    """A span before any gate that holds an issue."""
    kept_days: int = 36_500
    """How many days before tomorrow the publisher still has. With none, it has only its newest issue."""

    def absent(self, stored: Stored, settings: Settings, days: Days, now: pd.Timestamp) -> pd.DatetimeIndex:
        rules = settings.market
        due = [day for day in self._kept(rules, days, now) if self.kept_days and rules.gate_of(day) <= now]
        if not due:
            return pd.DatetimeIndex([], tz="UTC")
        grid = TimeGrid(rules.day_begins(due[0]), rules.day_begins(due[-1] + DAY), FINEST_MINUTES)
        return grid.starts[~stored.covers(self.series[0], grid)]

    def wanted(self, stored: Stored, settings: Settings, days: Days, now: pd.Timestamp) -> set[date]:
        """The days that lack an issue from near their gate, and those that may have had another since yesterday."""
        rules, newest = settings.market, self._newest_issues(stored, settings.market)
        gates = {day: rules.gate_of(day) for day in self._kept(rules, days, now)}
        return {
            day
            for day, gate in gates.items()
            if gate > now - DAY or day not in newest or newest[day] < gate - self.reach
        }

    def _kept(self, rules: MarketRules, days: Days, now: pd.Timestamp) -> list[date]:
        tomorrow = now.tz_convert(rules.timezone).date() + DAY
        return days_between(max(days.first, tomorrow - self.kept_days * DAY), days.last)

    def _newest_issues(self, stored: Stored, rules: MarketRules) -> dict[date, pd.Timestamp]:
        if stored.rows is None:
            return {}
        rows = stored.rows[stored.rows["series"] == self.series[0]]
        return dict(rows["known_at"].groupby(rules.delivery_days(rows["interval_start"]).date).max())


def by_issue(
    name: str, series: str, issues: Issues, reach_hours: int, longest_days: int = 1, kept_days: int = Vintages.kept_days
) -> Vintages:
    """A feed with an archive. A query for several days gets every issue between their gates too."""
    reach = reach_hours * HOUR
    replies = partial(_before_gates, issues, reach)
    return Vintages(name, replies, (series,), longest_days=longest_days, reach=reach, kept_days=kept_days)


def _before_gates(
    issues: Issues, reach: pd.Timedelta, client: Client, settings: Settings, days: Days
) -> Iterator[bytes]:
    first, last = (min(settings.market.gate_of(day), client.clock.now().floor("min")) for day in days)
    return issues(client, settings, first - reach, last)
