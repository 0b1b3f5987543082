"""Fetching what the warehouse lacks: see what it holds, ask the sources with it closed, then load their replies."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from enum import StrEnum
from functools import partial
from pathlib import Path

import httpx
import pandas as pd

from domain.errors import FleetbidError
from domain.history import OUTSIDE
from domain.market.series import ENERGY, PROCURED
from domain.settings.root import Settings
from domain.timegrid import DAY, HOUR
from warehouse.db.connection import WarehouseBusyError, connect
from warehouse.db.loaded_tables import ALL_VERSIONS
from warehouse.fetch import replies
from warehouse.fetch.client import Client, DeniedError, FetchError
from warehouse.fetch.clock import Clock
from warehouse.fetch.feed import FINEST_MINUTES, Days, Feed, Source, Stored
from warehouse.fetch.sources import elexon, energinet, ercot, neso, ocpi, open_meteo, pjm
from warehouse.fetch.vintages import Vintages
from warehouse.ingest.load import Summary
from warehouse.read.outside import read_outside
from warehouse.read.values import read_newest

MARKET_SOURCES = {module.SOURCE.name: module.SOURCE for module in (ercot, pjm, energinet, elexon, neso)}
EARLIEST = date(1990, 1, 1)
BLIND_DAYS = 14  # what is asked for when the warehouse cannot say what it lacks
LEAD_IN_DAYS = 8  # the first days of a history are compared with the week before them
LATE_AFTER = 2 * HOUR
LONG_GAP = 23 * HOUR
MOST_EMPTY_QUERIES = 7  # in a row, after which an archive of forecasts is taken to have ended
_WATCHED = (
    f"series NOT IN {OUTSIDE} AND (list_contains($names, series) OR plain IN {tuple(PROCURED.values())} AND value = 0)"
)

Progress = Callable[[str], None]


class Status(StrEnum):
    LOADED = "loaded"
    UP_TO_DATE = "up to date"
    NOT_PUBLISHED = "not published"
    WAITING = "waiting"  # fetched and saved, but another process holds the warehouse
    UNAVAILABLE = "unavailable"  # it failed, but a bid can do without it
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    """How one feed fared. One that failed part-way may still have stored something."""

    source: str
    feed: str
    status: Status
    stored: int = 0
    error: str = ""
    warnings: tuple[str, ...] = ()


@dataclass
class _Job:
    source: Source
    feed: Feed
    days: Days
    optional: bool
    saved: list[Path] = field(default_factory=list)
    error: str = ""


def fetch(
    folder: Path,
    settings: Settings,
    first: date | None = None,
    last: date | None = None,
    *,
    clock: Clock | None = None,
    until: pd.Timestamp | None = None,
    on_progress: Progress | None = None,
    only_sessions: bool = False,
) -> list[Outcome]:
    """Loads what is missing or may have been revised from `first` to `last`; by default, recent history to tomorrow.

    The network is not waited on after `until`. A feed's failure or a busy warehouse is an outcome, not an exception.
    """
    clock, report = clock or Clock(), on_progress or (lambda message: None)
    now = clock.now()
    jobs, outcomes = _jobs(settings, first, _last_day(settings, first, last, now))
    if only_sessions:
        jobs, outcomes = [replace(job, optional=False) for job in jobs if job.feed.name == ocpi.OPEN_SESSIONS], []
    if not jobs:
        return outcomes
    stored = None
    with suppress(WarehouseBusyError):
        replies.load_waiting(folder, settings)
        stored = _stored(folder, settings, jobs)
    if stored is None and first is None:
        for job in jobs:
            job.days = Days(max(job.days.first, job.days.last - BLIND_DAYS * DAY), job.days.last)
    until = until or now + pd.Timedelta(minutes=settings.fetch.max_minutes)
    _download(folder, settings, jobs, stored or Stored(), clock, until, report)

    results: dict[Path, Summary | FleetbidError] = {}
    stored = None
    with suppress(WarehouseBusyError):
        for path, result in replies.loading(folder, settings):
            report(f"loaded {path.name}")
            results[path] = result
        stored = _stored(folder, settings, jobs)
    return outcomes + [_outcome(job, results, _shortfall(job.feed, stored, settings, job.days, now)) for job in jobs]


def _last_day(settings: Settings, first: date | None, last: date | None, now: pd.Timestamp) -> date:
    tomorrow = now.tz_convert(settings.market.timezone).date() + DAY
    if first and first > (last or tomorrow):
        raise FleetbidError(f"The first day, {first}, is after {f'the last, {last}' if last else 'tomorrow'}.")
    if (earliest := first or last or tomorrow) < EARLIEST:
        raise FleetbidError(f"No publisher has prices for {earliest}. Give a day from {EARLIEST.year} on.")
    return min(last or tomorrow, tomorrow)


def _days(feed: Feed, settings: Settings, first: date | None, last: date) -> Days:
    """By default, those that the forecasts learn from: more for the energy price and what drives it."""
    is_long = any(series in (ENERGY, *OUTSIDE) for series in feed.series)
    learned = settings.forecast.all_price_days if is_long else settings.forecast.history_days
    history_days = settings.fetch.history_days or max(learned, settings.forecast.history_days + LEAD_IN_DAYS)
    return Days(min(first or last - (history_days + 1) * DAY, last), last)


def _jobs(settings: Settings, first: date | None, last: date) -> tuple[list[_Job], list[Outcome]]:
    """The feeds to ask, and the failure of each source that cannot serve these settings."""
    sources = [MARKET_SOURCES[name] for name in dict.fromkeys(settings.fetch.sources)]
    sources += [ocpi.SOURCE] * bool(settings.fetch.ocpi_url or settings.fetch.ocpi_sessions_url)
    sources += [open_meteo.SOURCE] * (settings.fetch.latitude is not None)
    jobs, failures = [], []
    for source in sources:
        try:
            jobs += [
                _Job(source, feed, _days(feed, settings, first, last), feed.optional) for feed in source.feeds(settings)
            ]
        except FleetbidError as error:
            failures.append(Outcome(source.name, "all feeds", Status.FAILED, error=str(error)))
    wanted = [job for job in jobs if settings.fetch.outside_forecasts or not isinstance(job.feed, Vintages)]
    return sorted(wanted, key=lambda job: job.optional), failures


def _stored(folder: Path, settings: Settings, jobs: list[_Job]) -> Stored:
    start, end = Days(min(job.days.first for job in jobs), jobs[0].days.last).instants(settings.market.timezone)
    names = [series for job in jobs for series in job.feed.series]
    with connect(folder, settings, wait_seconds=replies.BUSY_SECONDS) as con:
        rows = read_newest(con, start - DAY, end, _WATCHED, among=ALL_VERSIONS, names=names) if names else None
        if names and len(outside := read_outside(con, settings.market, end, start - DAY, end)):
            rows = pd.concat([rows, outside], ignore_index=True)
        return Stored(rows, [name for (name,) in con.execute("SELECT file FROM loads").fetchall()])


def _download(
    folder: Path,
    settings: Settings,
    jobs: list[_Job],
    stored: Stored,
    clock: Clock,
    until: pd.Timestamp,
    report: Progress,
) -> None:
    queries = [(job, job.feed.queries(job.feed.wanted(stored, settings, job.days, clock.now()))) for job in jobs]
    queries = [(job, spans) for job, spans in queries if spans]
    clients: dict[tuple[str, str], Client] = {}
    denials: dict[str, _Job] = {}
    with httpx.Client(headers={"Accept": "application/json", "User-Agent": "fleetbid"}) as http:
        for position, (job, spans) in enumerate(queries, start=1):
            source = job.source
            if denied := denials.get(source.name):  # asking again with a wrong password could lock the account
                job.error, job.optional = denied.error, denied.optional
                continue
            on_wait = partial(_report_as, report, source.name)
            client = clients.setdefault(
                (source.name, job.feed.name * source.limit_per_feed),
                Client(http, settings.fetch, source.calls_per_minute, clock, on_wait),
            )
            # A feed that hangs may use half of the time that is left, so the ones after it get their turn.
            shares = any(later.optional == job.optional for later, _ in queries[position:])
            client.until = until - (until - clock.now()) / 2 if shares else until
            try:
                _ask(folder, settings, job, spans, client, report)
            except DeniedError as error:
                job.error, denials[source.name] = f"{source.name}: {error}.", job
            except FetchError as error:
                job.error = f"{source.name} {job.feed.name}: {error}."


def _report_as(report: Progress, source: str, message: str) -> None:
    report(f"{source}: {message}")


def _ask(folder: Path, settings: Settings, job: _Job, spans: list[Days], client: Client, report: Progress) -> None:
    empty_queries = 0
    for days in spans:
        if job.optional and empty_queries == MOST_EMPTY_QUERIES:
            return
        saved_before = len(job.saved)
        report(f"{job.source.name} {job.feed.name}: {days.first} to {days.last}")
        try:
            for content in job.feed.replies(client, settings, days):
                job.saved.append(
                    replies.save(folder, job.source.name, job.feed.name, days, content, client.clock.now())
                )
        except (AttributeError, LookupError, TypeError, ValueError, httpx.InvalidURL) as error:
            fault = client.excerpt(f"{type(error).__name__}: {error}")
            raise FetchError(f"a reply is not in the documented form ({fault})") from None
        empty_queries = empty_queries + 1 if len(job.saved) == saved_before else 0


def _shortfall(feed: Feed, stored: Stored | None, settings: Settings, days: Days, now: pd.Timestamp) -> str:
    """What is due and still missing, if it is late or long. Short holes are common, and `status` lists them."""
    if stored is None or (feed.optional and not isinstance(feed, Vintages)):
        return ""
    absent, step = feed.absent(stored, settings, days, now).to_series(), pd.Timedelta(minutes=FINEST_MINUTES)
    due = feed.absent(Stored(), settings, days, now)
    gaps = absent.groupby((absent.diff() != step).cumsum()).agg(["min", "max"])
    length = gaps["max"] - gaps["min"] + step
    gaps = gaps[(length >= LONG_GAP) | ((length > LATE_AFTER) & (gaps["max"] == due.max()))]
    if gaps.empty:
        return ""
    start, end = (
        edge.tz_convert(settings.market.timezone) for edge in (gaps["min"].iloc[-1], gaps["max"].iloc[-1] + step)
    )
    earlier = f", and for {len(gaps) - 1} earlier stretch{'es' * (len(gaps) > 2)}" * (len(gaps) > 1)
    return f"nothing is published for {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M %Z}{earlier}."


def _outcome(job: _Job, results: dict[Path, Summary | FleetbidError], shortfall: str) -> Outcome:
    label = f"{job.source.name} {job.feed.name}"
    own = [results[path] for path in job.saved if path in results]
    summaries = [result for result in own if isinstance(result, Summary)]
    error = job.error or next((f"{label}: {result}" for result in own if isinstance(result, FleetbidError)), "")
    stored = sum(summary.stored for summary in summaries)
    warnings = [warning for summary in summaries for warning in summary.warnings]
    if rejected := sum(summary.rejected for summary in summaries):
        warnings.append(f"{rejected} rows were rejected; see the rejected_rows table.")
    if shortfall and not error:
        warnings.append(shortfall)
    if error and job.optional:
        warnings.append(f"{error.removeprefix(f'{label}: ')} Bids do without what is missing.")
        status, error = Status.UNAVAILABLE, ""
    elif error:
        status = Status.FAILED
    elif any(path.exists() for path in job.saved):
        status = Status.WAITING
    else:
        status = Status.LOADED if stored else Status.NOT_PUBLISHED if shortfall else Status.UP_TO_DATE
    labelled = tuple(f"{label}: {warning}" for warning in dict.fromkeys(warnings))
    return Outcome(job.source.name, job.feed.name, status, stored, error, labelled)
