"""Replaying a range of days."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from domain.errors import UnsupportedMarketError
from domain.settings import Settings
from domain.timegrid import days_between
from flows.backfill.agenda import Agenda
from flows.backfill.coordinator import Coordinator, OnProgress
from flows.backfill.pace import guessed_seconds
from flows.backfill.workers import Workers
from flows.planning.comparison import comparison
from flows.planning.days import require_range
from optimize.registry import ARRIVAL, require_method
from optimize.strategies import require_support
from warehouse.db.connection import connect, follow_settings
from warehouse.db.result_tables import BACKFILL, BASELINE
from warehouse.results import reads
from warehouse.results.rows import Case


@dataclass(frozen=True)
class Failure:
    case: Case
    day: date
    reason: str


@dataclass(frozen=True)
class BackfillResult:
    settlements: pd.DataFrame
    """A row per settled day and case, skipped days included: see `warehouse.results.reads.read_settlements`."""
    failures: list[Failure]
    skipped: int
    """Days of the cases asked for that were already finished."""

    @property
    def comparison(self) -> pd.DataFrame:
        return comparison(self.settlements)


def backfill_cases(
    settings: Settings, first: date, last: date, strategies: Sequence[str], sweep: Mapping[str, Settings] | None = None
) -> list[Case]:
    """Each strategy under each variant, plus `arrival` for the savings. Raises for a request that cannot work."""
    names = dict.fromkeys(strategies or [settings.bid.strategy], BACKFILL)
    variants = sweep or {"": settings}
    require_range(settings, first, last, len(names) * len(variants))
    names.setdefault(ARRIVAL, BASELINE)
    cases = [Case(name, varied, mode, label) for label, varied in variants.items() for name, mode in names.items()]
    for case in cases:
        require_method(case.settings.dispatch.method)
        try:
            require_support(case.strategy, case.settings.on(first))
        except UnsupportedMarketError:
            require_support(case.strategy, case.settings.on(last))  # The rules may change within the range.
    return cases


def run_backfill(
    folder: Path,
    settings: Settings,
    first: date,
    last: date,
    strategies: Sequence[str] = (),
    *,
    sweep: Mapping[str, Settings] | None = None,
    workers: Workers | None = None,
    on_progress: OnProgress | None = None,
    keep_vehicles: bool = False,
) -> BackfillResult:
    """Bid, dispatch and settle each day, without Prefect. Only this process opens the warehouse, and only briefly.

    `sweep` gives the settings of each variant by its label. Without `workers`, `backfill.workers` local processes
    do the work; a script that uses more than one needs the guard `if __name__ == "__main__"`. `keep_vehicles` fills
    the view `vehicle_power`.
    """
    with Replay(folder, settings, first, last, strategies, sweep, on_progress, keep_vehicles=keep_vehicles) as replay:
        return replay.finish(workers)


class Replay(Coordinator):
    """A backfill under way."""

    def __init__(
        self,
        folder: Path,
        settings: Settings,
        first: date,
        last: date,
        strategies: Sequence[str] = (),
        sweep: Mapping[str, Settings] | None = None,
        on_progress: OnProgress | None = None,
        on_time_left: Callable[[float], None] | None = None,
        *,
        keep_vehicles: bool = False,
    ) -> None:
        self._cases, self._days = backfill_cases(settings, first, last, strategies, sweep), days_between(first, last)
        self._agenda = Agenda(self._cases, self._days, keep_vehicles=keep_vehicles)
        total = len(self._days) * sum(case.mode == BACKFILL for case in self._cases)
        most_workers = len(self._days) * len(sweep or [""])
        super().__init__(folder, settings, self._agenda, total, most_workers, on_progress, on_time_left)
        self.guessed_seconds = guessed_seconds(self._agenda.pieces_left, self.worker_count)

    def finish(self, workers: Workers | None = None) -> BackfillResult:
        self.advance(workers)
        failed, frames = self._agenda.failures, []
        with self._resumable(), connect(self._folder, self._settings) as con:
            for case in self._cases:
                follow_settings(con, case.settings)
                days = [day for day in self._days if (case, day) not in failed]
                frames.append(reads.read_settlements(con, case, days))
        failures = [Failure(case, day, why) for (case, day), why in failed.items() if case.mode == BACKFILL]
        failures.sort(key=lambda failure: (failure.day, failure.case.label))
        return BackfillResult(pd.concat(frames, ignore_index=True), failures, self._agenda.skipped)
