"""Replaying a range of days: bids in any order, since they depend only on data, and settlements in day order."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd

from domain.errors import FleetbidError, UnsupportedMarketError
from domain.settings import Settings
from domain.timegrid import days_between
from flows.backfill.workers import Workers, core_count, local_workers
from flows.planning.comparison import comparison
from flows.planning.plans import WorkResult, history_at_gate, needs_forecasts, new_runs, plan_day
from flows.settle import NoActualsError, settlement_work, store
from optimize.registry import ARRIVAL, require_method
from optimize.strategies import require_support
from warehouse.db.connection import WarehouseBusyError, connect
from warehouse.db.result_tables import BACKFILL, BASELINE
from warehouse.results import reads
from warehouse.results.rows import Case, Run, failure_rows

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
    if last < first:
        raise FleetbidError(f"--to {last} is before --from {first}.")
    names = dict.fromkeys(strategies or [settings.bid.strategy], BACKFILL)
    names.setdefault(ARRIVAL, BASELINE)
    variants = sweep or {"": settings}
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
) -> BackfillResult:
    """Bid, dispatch and settle each day, without Prefect. Only this process opens the warehouse, and only briefly.

    `sweep` gives the settings of each variant by its label. Without `workers`, `backfill.workers` local processes
    do the work; a script that uses more than one needs the guard `if __name__ == "__main__"`.
    """
    cases = backfill_cases(settings, first, last, strategies, sweep)
    days = days_between(first, last)
    count = min(settings.backfill.workers or core_count(), len(days) * len(sweep or [""]))
    walk = _Walk(folder, cases, days, on_progress)
    try:
        with nullcontext(workers) if workers else local_workers(count) as pool:
            walk.finish(pool)
        return walk.result()
    except WarehouseBusyError as error:
        raise WarehouseBusyError(f"{error} The backfill will resume where it stopped.") from None
    except BrokenExecutor as error:
        raise FleetbidError(
            f"A worker was lost ({str(error).rstrip('.')}). If memory ran out, use fewer workers. "
            "The backfill will resume where it stopped."
        ) from None


@dataclass(frozen=True)
class _Job:
    work: Callable[[], WorkResult]
    day: date
    cases: list[Case]
    settles: bool


class _Walk:
    """What is left to do. All that is done is in the warehouse, so a resumed backfill is no special case."""

    def __init__(self, folder: Path, cases: list[Case], days: list[date], on_progress: OnProgress | None) -> None:
        self._folder, self._days, self._on_progress = folder, days, on_progress
        bidders: dict[str, list[Case]] = {}
        for case in filter(needs_forecasts, cases):
            bidders.setdefault(case.variant, []).append(case)
        self._to_bid = deque((day, group) for day in days for group in bidders.values())
        self._unplanned = {(case, day) for day, group in self._to_bid for case in group}
        self._to_settle = {case: deque(days) for case in cases}
        self._settling: set[Case] = set()
        self._failures: dict[tuple[Case, date], str] = {}
        self._total = len(days) * sum(case.mode == BACKFILL for case in cases)
        self._finished = self._skipped = 0

    def finish(self, workers: Workers) -> None:
        running: dict[Future, _Job] = {}
        while True:
            for job in islice(self._ready_jobs(), workers.capacity - len(running)):
                running[workers.submit(job.work)] = job
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                self._record(running.pop(future), future.result())

    def result(self) -> BackfillResult:
        frames = []
        for case in self._to_settle:
            with connect(self._folder, case.settings) as con:
                days = [day for day in self._days if (case, day) not in self._failures]
                frames.append(reads.read_settlements(con, case, days))
        failures = [Failure(case, day, why) for (case, day), why in self._failures.items() if case.mode == BACKFILL]
        failures.sort(key=lambda failure: (failure.day, failure.case.label))
        return BackfillResult(pd.concat(frames, ignore_index=True), failures, self._skipped)

    def _ready_jobs(self) -> Iterator[_Job]:
        """Work that can start now. Settlements go first, since each one waits for the one before."""
        while True:
            for case in self._to_settle:
                if job := self._next_settlement(case):
                    yield job
            if not self._to_bid:
                return
            if job := self._bid_job(*self._to_bid.popleft()):
                yield job

    def _bid_job(self, day: date, cases: list[Case]) -> _Job | None:
        settings = cases[0].settings
        with connect(self._folder, settings) as con:
            history = history_at_gate(con, settings, day)
            stored = {case: run.fingerprint for case in cases if (run := reads.current_run(con, case, day))}
        runs = [run for run in new_runs(cases, day, history) if run.fingerprint != stored.get(run.case)]
        to_plan = [run.case for run in runs]
        self._unplanned -= {(case, day) for case in cases if case not in to_plan}
        return _Job(partial(plan_day, runs, history), day, to_plan, settles=False) if runs else None

    def _next_settlement(self, case: Case) -> _Job | None:
        """The case's next day that needs work and can have it, passing over those that are finished or failed."""
        days = self._to_settle[case]
        while days and case not in self._settling and (case, days[0]) not in self._unplanned:
            day = days.popleft()
            if (case, day) in self._failures:
                continue
            try:
                work = settlement_work(self._folder, case, day)
            except NoActualsError as error:
                self._fail(case, day, str(error))
                continue
            if work:
                self._settling.add(case)
                return _Job(work, day, [case], settles=True)
            self._skipped += case.mode == BACKFILL
            self._report(case, day, "unchanged")
        return None

    def _record(self, job: _Job, result: WorkResult) -> None:
        store(self._folder, job.cases[0].settings, result.rows)
        for case in job.cases:
            self._unplanned.discard((case, job.day))
            if case in result.failures:
                self._fail(case, job.day, result.failures[case])
            elif job.settles:
                self._report(case, job.day, "settled")
            if job.settles:
                self._settling.remove(case)

    def _fail(self, case: Case, day: date, reason: str) -> None:
        self._failures[case, day] = reason
        store(self._folder, case.settings, failure_rows(Run(case, day), reason))
        self._report(case, day, f"failed: {reason}")

    def _report(self, case: Case, day: date, what: str) -> None:
        if case.mode == BACKFILL:
            self._finished += 1
            if self._on_progress:
                self._on_progress(self._finished, self._total, f"{day} {case.label} {what}")
