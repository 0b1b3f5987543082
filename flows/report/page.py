"""Choosing what the page shows, and writing it."""

from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from domain.errors import FleetbidError
from domain.settings import Settings
from flows.report import DRY_RUN_MARK
from flows.report.assumptions import assumptions, banners, loads_table
from flows.report.backfill import backfill_report, failed_days_verdict, further_comparisons
from flows.report.day import day_report
from flows.report.rendering import write_page
from flows.report.tradeoff import tradeoff
from flows.report.verdict import dry_run_verdict, failure_verdict
from optimize.registry import strategy_named
from warehouse.db.connection import scope
from warehouse.fetch.clock import Clock
from warehouse.read.preview import preview
from warehouse.results import report_reads as reads
from warehouse.results.rows import Rows
from warehouse.results.temporary_copy import read_regardless

if TYPE_CHECKING:
    from warehouse.db.connection import DuckDBPyConnection


@dataclass(frozen=True)
class Selection:
    """A day alone leaves out the settled days, and a range alone the bids. With neither, the page has both."""

    day: date | None = None
    strategy: str | None = None
    first: date | None = None
    last: date | None = None
    run_id: str | None = None
    """These very bids, even if another run counts for their day."""
    unstored: Rows = field(default_factory=list)
    """The rows of `run_id`, if it is a dry run."""

    def __post_init__(self) -> None:
        if self.strategy is not None:
            strategy_named(self.strategy)
        if self.first and self.last and self.last < self.first:
            raise FleetbidError(f"--to {self.last} is before --from {self.first}.")

    @property
    def has_range(self) -> bool:
        return bool(self.first or self.last)


@dataclass(frozen=True)
class _Found:
    day: reads.BidDay | None
    failure: reads.Record | None
    settled: reads.SettledDays
    sources: reads.Sources


def write_report(
    folder: Path, settings: Settings, path: Path, selection: Selection | None = None, clock: Clock | None = None
) -> Path:
    """Write the page, also while another program holds the warehouse."""
    selection = selection or Selection()
    with read_regardless(folder, settings) as con:
        found = _read(con, settings, selection)
    now, timezone = (clock or Clock()).now(), (found.day.rules if found.day else settings.market).timezone
    write_page("page.html", _content(found, settings, selection, now, timezone), timezone, now, path)
    return path


def _read(con: "DuckDBPyConnection", settings: Settings, chosen: Selection) -> _Found:
    day = failure = None
    if chosen.day or not chosen.has_range:
        failure = None if chosen.unstored else reads.newest_failure(con, chosen.day)
        if run_id := chosen.run_id or reads.newest_run_id(con, chosen.day, chosen.strategy, settings.bid.strategy):
            with preview(con, chosen.unstored):
                day = reads.read_bid_day(con, run_id)
            day = reads.with_other_days(con, day)
    if day and scope(day.settings) != scope(settings):
        day = replace(day, actual_prices=day.actual_prices[:0])  # They are those of another node or market.
    settled = reads.read_settled_days(con, chosen.first, chosen.last)
    if chosen.day and not chosen.has_range:
        settled = reads.SettledDays(settled.settlements[:0], settled.scores[:0], [])
    found = _Found(day, failure, settled, reads.read_sources(con))
    if lacking := _lacking(found, chosen):
        spans = ", ".join(f"{s['strategy']} from {s['first']} to {s['last']}" for s in reads.planned_spans(con))
        hint = f"It has {spans}." if spans else "Run `fleetbid bid` or `fleetbid backfill` first."
        raise FleetbidError(f"The warehouse has no {lacking}. {hint}")
    return found


def _lacking(found: _Found, chosen: Selection) -> str | None:
    """What was asked for by name and is not there."""
    rows = found.settled.settlements
    if chosen.day and not found.day and not found.failure:
        return f"{chosen.strategy or ''} bids for {chosen.day}".strip()
    within = "".join(f" {word} {day}" for word, day in (("from", chosen.first), ("up to", chosen.last)) if day)
    if chosen.has_range and rows.empty and not found.settled.failures:
        return f"settled day{within}"
    if chosen.strategy and not (chosen.day or found.day) and chosen.strategy not in set(rows["strategy"]):
        return f"results of {chosen.strategy}{within}"
    return None


def _content(found: _Found, settings: Settings, chosen: Selection, now: pd.Timestamp, timezone: str) -> dict[str, Any]:
    day, settled, sources = found.day, found.settled, found.sources
    preferred = [chosen.strategy or "", day.run["strategy"] if day else "", settings.bid.strategy]
    shows_settlement = bool(len(settled.settlements) or (day and day.settlement))
    shown = day_report(day, now) if day else None
    if shown and chosen.unstored:
        shown = replace(shown, verdict=dry_run_verdict(shown.verdict))
    return {
        "banners": banners(sources),
        "dry_run_mark": DRY_RUN_MARK if chosen.unstored else "",
        "failure": found.failure and failure_verdict(found.failure),
        "day": shown,
        "backfill": backfill_report(settled, preferred),
        "failed_days": settled.failures and failed_days_verdict(settled.failures),
        "drivers": tradeoff(settled.settlements),
        "comparisons": further_comparisons(settled),
        "assumptions": assumptions(settings, sources, settled, shows_settlement, day),
        "loads": loads_table(sources, timezone),
    }
