"""What a source declares, and which days of a feed to ask for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from domain.market.rules import MarketRules
from domain.market.series import PROCURED, beside, plain
from domain.market.timetable import known_at
from domain.settings.root import Settings
from domain.timegrid import DAY, TimeGrid, days_between, local_instant

if TYPE_CHECKING:
    from warehouse.fetch.client import Client

FINEST_MINUTES = 15


class Days(NamedTuple):
    """Calendar days in the market's zone, both ends included."""

    first: date
    last: date

    def instants(self, timezone: str) -> tuple[pd.Timestamp, pd.Timestamp]:
        return local_instant(self.first, time(0), timezone), local_instant(self.last + DAY, time(0), timezone)


@dataclass(frozen=True)
class Stored:
    """What the warehouse holds: prices, weather, the forecasts known at each gate, and the names of loaded files."""

    rows: pd.DataFrame | None = None
    files: Sequence[str] = ()

    def covers(self, series: str, grid: TimeGrid) -> NDArray[np.bool_]:
        if self.rows is None:
            return np.zeros(len(grid), dtype=bool)
        own = self.rows["series"] == series
        if plain(series) in PROCURED:  # An auction that bought nothing has answered, though it set no price.
            own |= (self.rows["series"] == beside(series, PROCURED[plain(series)])) & (self.rows["value"] == 0)
        return ~np.isnan(grid.average(self.rows[own]))


@dataclass(frozen=True)
class Feed:
    """One data set of a source. By default it is asked for the days on which `series` have a gap."""

    name: str
    replies: Callable[["Client", Settings, Days], Iterator[bytes]]
    """The replies that hold rows for some days."""
    series: tuple[str, ...] = ()
    revised: bool = False
    """The publisher changes recent values."""
    longest_days: int = 366
    """The most days that one query may cover."""
    bridge_days: int = 14
    """Gaps this close share a query, since calls are scarcer than rows."""
    exists: Days = Days(date.min, date.max)  # noqa: RUF009 - a tuple
    rules: MarketRules | None = None
    """The market's rules with another timetable, if this feed is published at other times."""
    optional: bool = False
    """A bid can do without it, so it is asked last and its failure is only a warning."""

    def absent(self, stored: Stored, settings: Settings, days: Days, now: pd.Timestamp) -> pd.DatetimeIndex:
        """Starts of the quarter hours that should be published by now and are not stored."""
        rules = self.rules or settings.market
        grid = TimeGrid(rules.day_begins(days.first), days.instants(rules.timezone)[1], FINEST_MINUTES)
        absent = np.zeros(len(grid), dtype=bool)
        for series in self.series:
            published = known_at(rules, series, grid.starts, grid.ends.ceil("h")) <= now
            absent |= published & ~stored.covers(series, grid)
        calendar = grid.starts.tz_convert(rules.timezone).date
        return grid.starts[absent & (calendar >= self.exists.first) & (calendar <= self.exists.last)]

    def wanted(self, stored: Stored, settings: Settings, days: Days, now: pd.Timestamp) -> set[date]:
        """The days that are missing or may have been revised."""
        zone = settings.market.timezone
        wanted = set(self.absent(stored, settings, days, now).tz_convert(zone).date)
        if self.revised and settings.fetch.revision_days:
            today = now.tz_convert(zone).date()
            first = max(today - settings.fetch.revision_days * DAY, days.first, self.exists.first)
            wanted.update(days_between(first, min(today, days.last, self.exists.last)))
        return wanted

    def queries(self, wanted: set[date]) -> list[Days]:
        """Spans that cover the wanted days, newest first: if time runs out, the next bid has what matters most."""
        spans: list[Days] = []
        for day in sorted(wanted, reverse=True):
            near = spans and (spans[-1].first - day).days <= self.bridge_days + 1
            if near and (spans[-1].last - day).days < self.longest_days:
                spans[-1] = Days(day, spans[-1].last)
            else:
                spans.append(Days(day, day))
        return spans


@dataclass(frozen=True)
class Source:
    name: str
    calls_per_minute: int
    feeds: Callable[[Settings], list[Feed]]
    """Raises FleetbidError if the source lacks the project's reserve product."""
    limit_per_feed: bool = False
