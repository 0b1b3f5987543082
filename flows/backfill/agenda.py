"""What is left of a backfill: bids in any order, since they depend only on data, and settlements in day order.

All that is done is in the warehouse, so a resumed backfill is no special case.
"""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

from flows.backfill.coordinator import READING_SECONDS
from flows.planning.forecasting import forecast_settings
from flows.planning.history import history_at_gate
from flows.planning.plans import WorkResult, new_runs, plan_day
from flows.planning.readiness import needs_forecasts
from flows.settle.day import SharedActuals, settlement_work
from flows.settle.outcome import NoActualsError
from warehouse.db.connection import follow_settings
from warehouse.db.result_tables import BACKFILL, BASELINE
from warehouse.results import reads
from warehouse.results.rows import Case, Rows, Run, failure_rows

if TYPE_CHECKING:
    from warehouse.db.connection import DuckDBPyConnection


@dataclass(frozen=True)
class Job:
    work: Callable[[], WorkResult]
    day: date
    cases: list[Case]
    settles: bool


class Agenda:
    name = "backfill"

    def __init__(self, cases: list[Case], days: list[date], *, keep_vehicles: bool = False) -> None:
        self._keep_vehicles = keep_vehicles
        self.failures: dict[tuple[Case, date], str] = {}
        self.skipped = 0
        self.unstored: Rows = []
        self.events: deque[str] = deque()
        """A line for each day of a case that is finished, until it has been shown. Baselines have none."""
        groups: dict[str, list[Case]] = {}
        for case in filter(needs_forecasts, cases):
            groups.setdefault(forecast_settings(case.settings).model_dump_json(), []).append(case)
        self._to_bid = deque((day, group) for day in days for group in groups.values())
        self._unplanned = {(case, day) for day, group in self._to_bid for case in group}
        self._to_settle = {case: deque(days) for case in cases}
        self._settling: set[Case] = set()

    @property
    def is_done(self) -> bool:
        return not (self.unstored or self._unplanned or self._settling or any(self._to_settle.values()))

    @property
    def pieces_left(self) -> int:
        """Plans and settlements still to make, those of the quick baselines aside."""
        settlements = (len(days) + (case in self._settling) for case, days in self._to_settle.items() if _asked(case))
        return len(self._unplanned) + sum(settlements)

    def ready_jobs(self, con: "DuckDBPyConnection", wanted: int) -> list[Job]:
        """Every settlement that can start, then bids up to `wanted` jobs. There is a bid among them if one is left."""
        deadline = time.monotonic() + READING_SECONDS
        jobs: list[Job] = []
        while True:
            unstarted, actuals = self._unstarted(), SharedActuals()
            jobs += filter(None, (self._next_settlement(con, case, actuals) for case in self._to_settle))
            if self._to_bid and (len(jobs) < wanted or all(job.settles for job in jobs)):
                jobs += self._bid_jobs(con, *self._to_bid.popleft())
            if self._unstarted() == unstarted or time.monotonic() > deadline:
                return jobs

    def record(self, job: Job, result: WorkResult) -> int:
        """Its rows must be stored before more jobs are asked for."""
        self.unstored += result.rows
        for case in job.cases:
            self._unplanned.discard((case, job.day))
            if case in result.failures:
                self._fail(case, job.day, result.failures[case])
            elif job.settles:
                self._tell(case, job.day, "settled")
            if job.settles:
                self._settling.remove(case)
        return sum(map(_asked, job.cases))

    def _unstarted(self) -> int:
        return len(self._to_bid) + sum(map(len, self._to_settle.values()))

    def _bid_jobs(self, con: "DuckDBPyConnection", day: date, cases: list[Case]) -> list[Job]:
        """One job for the cases that share the day's forecasts, or none if all their plans are up to date."""
        settings = cases[0].settings
        follow_settings(con, settings)
        history = history_at_gate(con, settings, day)
        stored = {case: run.fingerprint for case in cases if (run := reads.current_run(con, case, day))}
        runs = [run for run in new_runs(cases, day, history) if run.fingerprint != stored.get(run.case)]
        to_plan = [run.case for run in runs]
        self._unplanned -= {(case, day) for case in cases if case not in to_plan}
        return [Job(partial(plan_day, runs, history), day, to_plan, settles=False)] if runs else []

    def _next_settlement(self, con: "DuckDBPyConnection", case: Case, actuals: SharedActuals) -> Job | None:
        """The job for the case's next day. None if that day has to wait, is finished or has failed."""
        days = self._to_settle[case]
        if not days or case in self._settling or (case, days[0]) in self._unplanned or self._is_ahead(case):
            return None
        day = days.popleft()
        if (case, day) in self.failures:
            return None
        follow_settings(con, case.settings)
        try:
            work = settlement_work(con, case, day, actuals, keep_vehicles=self._keep_vehicles and _asked(case))
        except NoActualsError as error:
            self._fail(case, day, str(error))
            return None
        if work is None:
            self.skipped += _asked(case)
            self._tell(case, day, "unchanged")
            return None
        self._settling.add(case)
        return Job(work, day, [case], settles=True)

    def _is_ahead(self, case: Case) -> bool:
        """A baseline keeps pace with the first strategy of its variant, so that one read of the actuals serves both."""
        leader = next(each for each in self._to_settle if each.variant == case.variant)
        return case.mode == BASELINE and len(self._to_settle[case]) <= len(self._to_settle[leader])

    def _fail(self, case: Case, day: date, reason: str) -> None:
        self.failures[case, day] = reason
        self.unstored += failure_rows(Run(case, day), reason)
        self._tell(case, day, f"failed: {reason}")

    def _tell(self, case: Case, day: date, what: str) -> None:
        if _asked(case):
            self.events.append(f"{day} {case.label} {what}")


def _asked(case: Case) -> bool:
    return case.mode == BACKFILL
