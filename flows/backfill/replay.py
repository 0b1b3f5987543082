"""Replaying a range of days: workers compute, and this process alone reads and writes the warehouse."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from domain.errors import FleetbidError, UnsupportedMarketError
from domain.settings import Settings
from domain.timegrid import days_between
from flows.backfill.agenda import Agenda, Job
from flows.backfill.pace import Pace, guessed_seconds, timed
from flows.backfill.workers import Workers, core_count, local_workers
from flows.planning.comparison import comparison
from flows.planning.days import require_range
from optimize.registry import ARRIVAL, require_method
from optimize.strategies import require_support
from warehouse.db.connection import WarehouseBusyError, connect, follow_settings
from warehouse.db.result_tables import BACKFILL, BASELINE
from warehouse.results import reads
from warehouse.results.outbox import insert
from warehouse.results.rows import Case

OnProgress = Callable[[int, int, str], None]
"""Told how many days of all cases are finished, how many there are, and what just happened."""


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


class Replay(ExitStack):
    """A backfill under way. Leaving it as a context ends its local workers.

    Opening the warehouse costs as much as a day's reads, so each visit stores all that is finished and reads all
    that can start.
    """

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
        super().__init__()
        self._folder, self._settings = folder, settings
        self._on_progress, self._on_time_left = on_progress, on_time_left
        self._cases, self._days = backfill_cases(settings, first, last, strategies, sweep), days_between(first, last)
        self._worker_count = min(settings.backfill.workers or core_count(), len(self._days) * len(sweep or [""]))
        self._agenda, self._pace = Agenda(self._cases, self._days, keep_vehicles=keep_vehicles), Pace()
        self._running: dict[Future, Job] = {}
        self._finished = 0
        self.total = len(self._days) * sum(case.mode == BACKFILL for case in self._cases)
        self.guessed_seconds = guessed_seconds(self._agenda.pieces_left, self._worker_count)

    def advance(self, workers: Workers | None = None, until: Callable[[], bool] = lambda: False) -> None:
        """Work until all is stored, or `until` holds. Without `workers`, local ones do it."""
        with _resumable():
            workers = workers or self._local_workers
            while not self._agenda.is_done and not until():
                if len(self._running) < workers.count:
                    # One job more than there are workers keeps all of them busy.
                    jobs = self._visit_warehouse(workers.count + (workers.count > 1) - len(self._running))
                    self._show_progress()
                    self._running |= {workers.submit(partial(timed, job.work)): job for job in jobs}
                self._collect()

    def finish(self, workers: Workers | None = None) -> BackfillResult:
        self.advance(workers)
        self._show_progress()
        failed, frames = self._agenda.failures, []
        with _resumable(), connect(self._folder, self._settings) as con:
            for case in self._cases:
                follow_settings(con, case.settings)
                days = [day for day in self._days if (case, day) not in failed]
                frames.append(reads.read_settlements(con, case, days))
        failures = [Failure(case, day, why) for (case, day), why in failed.items() if case.mode == BACKFILL]
        failures.sort(key=lambda failure: (failure.day, failure.case.label))
        return BackfillResult(pd.concat(frames, ignore_index=True), failures, self._agenda.skipped)

    @cached_property
    def _local_workers(self) -> Workers:
        return self.enter_context(local_workers(self._worker_count))

    def _visit_warehouse(self, wanted: int) -> list[Job]:
        rows, self._agenda.unstored = self._agenda.unstored, []
        with connect(self._folder, self._settings, write=bool(rows)) as con:
            if rows:
                insert(con, rows)
            return self._agenda.ready_jobs(con, wanted)

    def _collect(self) -> None:
        done = wait(self._running, return_when=FIRST_COMPLETED).done if self._running else set()
        busy_seconds = sum(future.result()[1] for future in done)
        for future in [future for future in self._running if future in done]:
            job = self._running.pop(future)
            self._agenda.record(job, future.result()[0])
            self._pace.count(sum(case.mode == BACKFILL for case in job.cases), busy_seconds)
        if self._on_time_left and (seconds := self._pace.seconds_for(self._agenda.pieces_left)) is not None:
            self._on_time_left(seconds)

    def _show_progress(self) -> None:
        while self._agenda.events:
            event, self._finished = self._agenda.events.popleft(), self._finished + 1
            if self._on_progress:
                self._on_progress(self._finished, self.total, event)


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except WarehouseBusyError as error:
        raise WarehouseBusyError(f"{error} The backfill will resume where it stopped.") from None
    except BrokenExecutor as error:
        raise FleetbidError(
            f"A worker was lost ({str(error).rstrip('.')}). If memory ran out, use fewer workers. "
            "The backfill will resume where it stopped."
        ) from None
