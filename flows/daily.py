"""The daily run: fetch, bid, report and settle, and tell the webhook if anything needs attention."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from functools import partial
from pathlib import Path

import pandas as pd

from domain.errors import FleetbidError, NotEnoughHistoryError, UnsupportedMarketError
from domain.settings import Settings
from flows.bid.bidding import LiveBid, run_bid
from flows.bid.files import default_out
from flows.planning.days import tomorrow
from flows.planning.plans import failure_reason
from flows.planning.stages import RunStage, Stage, directly
from flows.report.bid_report import with_report
from flows.settle.live import Settled, settle_live_days
from warehouse.db.connection import WarehouseBusyError
from warehouse.fetch.activation import missing_activation
from warehouse.fetch.clock import Clock
from warehouse.fetch.update import fetch
from warehouse.results.sent import LiveDay, read_live_day
from warehouse.results.temporary_copy import catch_up, read_regardless
from warehouse.send.webhook import call_webhook, webhook_url


class FeedError(FleetbidError):
    """Some feeds failed. Another attempt is of use only before `until`."""

    def __init__(self, faults: list[str], until: pd.Timestamp) -> None:
        super().__init__(faults, until)
        self.faults, self.until = faults, until

    def __str__(self) -> str:
        return " ".join(self.faults)


@dataclass
class DailyRun:
    day: date
    bid: LiveBid | None = None
    """None if the bid failed or was withdrawn, or if the day was already bid and its gate has closed."""
    settled: Settled = field(default_factory=Settled)
    error: str = ""
    """Why there is no bid."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What degrades no run, such as outside forecasts that could not be fetched."""

    @property
    def status(self) -> str:
        return "failed" if self.error else "degraded" if self.warnings else "ok"


def start_time(settings: Settings) -> time:
    """`serve.lead_minutes` before the first gate on the market's wall clock, but not before that day's midnight."""
    gate = settings.market.first_gate
    return time(*divmod(max(gate.hour * 60 + gate.minute - settings.serve.lead_minutes, 0), 60))


def cron_expression(settings: Settings) -> str:
    start = start_time(settings)
    return settings.serve.cron or f"{start.minute} {start.hour} * * *"


def missed_todays_run(folder: Path, settings: Settings, now: pd.Timestamp, starts: Sequence[datetime]) -> bool:
    """Whether one of the `starts` scheduled from today on has passed without a bid, and none comes before the gate."""
    day = tomorrow(settings, now)
    passed = any(start <= now for start in starts)
    coming = any(now < start < settings.market.gate_of(day) for start in starts)
    if coming or not passed:
        return False
    live = _live_day(folder, settings, day)
    return not (live.run or live.withdrawn)


def worth_retrying(error: BaseException, settings: Settings, now: pd.Timestamp) -> bool:
    """Whether another attempt could succeed, and would not be what makes the bid miss its gate."""
    if isinstance(error, NotEnoughHistoryError | UnsupportedMarketError):
        return False
    if isinstance(error, FeedError):
        return now + pd.Timedelta(seconds=settings.serve.retry_delay_seconds) < error.until
    return True


def run_daily(folder: Path, settings: Settings, run_stage: RunStage = directly, clock: Clock | None = None) -> DailyRun:
    """No stage's failure stops the next, and none is raised."""
    clock = clock or Clock()
    now = clock.now()
    run = DailyRun(tomorrow(settings, now))
    gate = settings.market.gate_of(run.day)
    until = now + pd.Timedelta(minutes=settings.fetch.max_minutes)
    if now < gate:
        # However slow the feeds, half of the time to the gate is left for the bid.
        until = min(until, now + (gate - now) / 2)
    try:
        run.notes = run_stage(Stage.FETCH, partial(_fetch, folder, settings, clock, until))
    except Exception as error:
        run.warnings += error.faults if isinstance(error, FeedError) else [f"Fetch failed: {failure_reason(error)}"]
    try:
        live = _live_day(folder, settings, run.day)
        if live.withdrawn:
            run.notes.append(f"The bids for {run.day} were withdrawn, so only `fleetbid bid` makes new ones.")
        elif now < gate or not live.run:  # After the gate, the bids that were sent stay as they are.
            out = default_out(folder, run.day)
            run.bid = run_bid(folder, settings, run.day, out, run_stage, clock=clock, warnings=run.warnings)
            run.warnings = list(run.bid.plan.warnings)
    except Exception as error:
        run.error = failure_reason(error)
    # The gate may be minutes away, so word of the bid waits for neither the report nor the settlements.
    run.warnings += notify(settings, run)
    later = list(with_report(folder, settings, run.bid, run_stage, clock).report_warnings) if run.bid else []
    later += _settle(folder, settings, run_stage, clock, run)
    run.warnings += later + notify(settings, DailyRun(run.day, run.bid, warnings=later))
    return run


def notify(settings: Settings, run: DailyRun) -> list[str]:
    """Call the webhook about a failed or degraded run. Returns a warning if that fails too."""
    if run.status == "ok":
        return []
    problems = [run.error, *run.warnings] if run.error else run.warnings
    message = {
        "text": f"fleetbid, {settings.market.name}, {run.day}: run {run.status}. {' '.join(problems)}",
        "status": run.status,
        "market": settings.market.name,
        "day": run.day.isoformat(),
        "bids_file": str(run.bid.file) if run.bid else None,
        **({"native_files": list(map(str, run.bid.native_files))} if run.bid and run.bid.native_files else {}),
        "problems": problems,
    }
    try:
        if url := webhook_url(settings.serve):
            call_webhook(url, message)
    except FleetbidError as error:
        return [str(error)]
    return []


def _fetch(folder: Path, settings: Settings, clock: Clock, until: pd.Timestamp) -> list[str]:
    """Returns the warnings of feeds that were loaded all the same, or that a bid can do without."""
    outcomes = fetch(folder, settings, clock=clock, until=until)
    if faults := [outcome.error for outcome in outcomes if outcome.error]:
        raise FeedError(list(dict.fromkeys(faults)), until)
    notes = [warning for outcome in outcomes for warning in outcome.warnings]
    return [*notes, *filter(None, [missing_activation(folder, settings)] if outcomes else ())]


def _settle(folder: Path, settings: Settings, run_stage: RunStage, clock: Clock, run: DailyRun) -> list[str]:
    """Settle the live days into `run.settled`. Returns what went wrong."""

    def settle() -> Settled:
        catch_up(folder, settings)
        return settle_live_days(folder, settings, clock.now())

    try:
        run.settled = run_stage(Stage.SETTLE, settle)
    except WarehouseBusyError as error:
        return [f"Settlement waits for the next run: {error}"]
    except Exception as error:
        return [f"Settlement failed: {failure_reason(error)}"]
    return run.settled.failures


def _live_day(folder: Path, settings: Settings, day: date) -> LiveDay:
    with read_regardless(folder, settings) as con:
        return read_live_day(con, settings, day)
