"""What is left of a range of forecasts. No day depends on another, and an unchanged one is read back."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from domain.settings import Settings
from domain.settlement import Actuals
from domain.timegrid import HOUR
from flows.backfill.coordinator import READING_SECONDS
from flows.forecast.day import DayResult, forecast_and_score
from flows.planning.fingerprints import digest, model_fingerprint
from flows.planning.forecasting import Outlook
from flows.planning.history import history_at_gate
from forecast.scores import with_actuals
from warehouse.db.connection import follow_settings
from warehouse.read.history import read_actuals
from warehouse.results.outlooks import OutlookKey, ScoredOutlook, has_plug_in_between, read_unchanged
from warehouse.results.rows import Rows, case_label

if TYPE_CHECKING:
    from warehouse.db.connection import DuckDBPyConnection

# A record of plug-ins that comes this near to a day's end, or goes on after it, is taken to cover the day.
DAY_END_REACH = 2 * HOUR


@dataclass(frozen=True)
class Job:
    work: Callable[[], DayResult]
    key: OutlookKey
    actuals: Actuals
    is_stored: bool


class ForecastAgenda:
    name = "forecast"

    def __init__(self, variants: Mapping[str, Settings], days: Sequence[date], *, keep_draws: bool) -> None:
        self._unstarted = deque((day, variant) for day in days for variant in variants)
        self._variants, self._keep_draws = variants, keep_draws
        self.pieces_left = len(self._unstarted)
        self.unstored: Rows = []
        self.events: deque[str] = deque()
        self.finished: dict[tuple[date, str], ScoredOutlook] = {}
        """By day and variant. Their forecasts have the column `actual`, and no paths."""
        self.failures: dict[tuple[date, str], str] = {}
        self.skipped = 0
        self.outlook: Outlook | None = None

    @property
    def is_done(self) -> bool:
        return not (self.unstored or self.pieces_left)

    def ready_jobs(self, con: "DuckDBPyConnection", wanted: int) -> list[Job]:
        deadline = time.monotonic() + READING_SECONDS
        jobs: list[Job] = []
        while self._unstarted and len(jobs) < wanted and time.monotonic() < deadline:
            day, variant = self._unstarted.popleft()
            settings = self._variants[variant]
            follow_settings(con, settings)
            history, actuals = history_at_gate(con, settings, day), _outcome(con, settings.on(day), day)
            key = OutlookKey(settings, variant, day, model_fingerprint(settings, day, digest(history, actuals)))
            stored = read_unchanged(con, key)
            # The draws are not stored, so a day whose draws are wanted is always worked out.
            if stored and not self._keep_draws:
                self.skipped += 1
                self._finish(key, stored, actuals, "unchanged")
            else:
                work = partial(forecast_and_score, key, history, actuals, keep_draws=self._keep_draws)
                jobs.append(Job(work, key, actuals, is_stored=bool(stored)))
        return jobs

    def record(self, job: Job, result: DayResult) -> int:
        if result.scored:
            self.unstored += [] if job.is_stored else result.rows
            self.outlook = result.outlook
            self._finish(job.key, result.scored, job.actuals, "scored" if len(result.scored.scores) else "forecast")
        else:
            self.failures[job.key.day, job.key.variant] = result.failure
            self._tell(job.key, "failed")
        return 1

    def _finish(self, key: OutlookKey, scored: ScoredOutlook, actuals: Actuals, what: str) -> None:
        compared = with_actuals(scored.forecasts.drop(columns="paths"), actuals, key.settings)
        self.finished[key.day, key.variant] = replace(scored, forecasts=compared)
        self._tell(key, what)

    def _tell(self, key: OutlookKey, what: str) -> None:
        self.pieces_left -= 1
        self.events.append(f"{case_label(str(key.day), key.variant)} {what}")


def _outcome(con: "DuckDBPyConnection", settings: Settings, day: date) -> Actuals:
    """Without sessions until they cover the day: bookings and the evening before's cars are not its outcome."""
    actuals = read_actuals(con, settings, settings.market.day_grid(day))
    covered = has_plug_in_between(con, actuals.grid.end - DAY_END_REACH, pd.Timestamp.now("UTC"))
    return actuals if covered else replace(actuals, sessions=actuals.sessions[:0])
