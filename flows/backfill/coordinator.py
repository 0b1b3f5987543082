"""Working through a range of days: workers compute, and this process alone reads and writes the warehouse."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from domain.errors import FleetbidError
from domain.settings import Settings
from flows.backfill.pace import Pace, timed
from flows.backfill.workers import Workers, core_count, local_workers
from warehouse.db.connection import WarehouseBusyError, connect
from warehouse.results.outbox import insert
from warehouse.results.rows import Rows

if TYPE_CHECKING:
    from warehouse.db.connection import DuckDBPyConnection

OnProgress = Callable[[int, int, str], None]
"""Told how many days of all cases are finished, how many there are, and what just happened."""

# Passing over finished days stops after this long, to show progress and give other programs a turn at the warehouse.
READING_SECONDS = 1.0


class WorkLeft(Protocol):
    """A job has `work`, which any process can call. Its result is given to `record`."""

    name: str
    """What the whole is called in a message."""
    unstored: Rows
    events: deque[str]

    @property
    def is_done(self) -> bool: ...

    @property
    def pieces_left(self) -> int: ...

    def ready_jobs(self, con: "DuckDBPyConnection", wanted: int) -> Sequence[Any]: ...

    def record(self, job: Any, result: Any) -> int:
        """Returns how many pieces that finished."""


class Coordinator(ExitStack):
    """Leaving it as a context ends its local workers.

    Opening the warehouse costs as much as a day's reads, so each visit stores all that is finished and reads all
    that can start.
    """

    def __init__(
        self,
        folder: Path,
        settings: Settings,
        left: WorkLeft,
        total: int,
        most_workers: int,
        on_progress: OnProgress | None,
        on_time_left: Callable[[float], None] | None,
    ) -> None:
        super().__init__()
        self._folder, self._settings, self._left, self.total = folder, settings, left, total
        self._on_progress, self._on_time_left = on_progress, on_time_left
        self.worker_count = min(settings.backfill.workers or core_count(), most_workers)
        self._pace = Pace()
        self._running: dict[Future, Any] = {}
        self._finished = 0

    def advance(self, workers: Workers | None = None, until: Callable[[], bool] = lambda: False) -> None:
        """Work until all is stored, or `until` holds. Without `workers`, local ones do it."""
        with self._resumable():
            workers = workers or self._local_workers
            while not self._left.is_done and not until():
                if len(self._running) < workers.count:
                    # One job more than there are workers keeps all of them busy.
                    jobs = self._visit_warehouse(workers.count + (workers.count > 1) - len(self._running))
                    self._show_progress()
                    self._running |= {workers.submit(partial(timed, job.work)): job for job in jobs}
                self._collect()
        self._show_progress()

    @cached_property
    def _local_workers(self) -> Workers:
        return self.enter_context(local_workers(self.worker_count))

    def _visit_warehouse(self, wanted: int) -> Sequence[Any]:
        rows, self._left.unstored = self._left.unstored, []
        with connect(self._folder, self._settings, write=bool(rows)) as con:
            if rows:
                insert(con, rows)
            return self._left.ready_jobs(con, wanted)

    def _collect(self) -> None:
        done = wait(self._running, return_when=FIRST_COMPLETED).done if self._running else set()
        busy_seconds = sum(future.result()[1] for future in done)
        for future in [future for future in self._running if future in done]:
            self._pace.count(self._left.record(self._running.pop(future), future.result()[0]), busy_seconds)
        if self._on_time_left and (seconds := self._pace.seconds_for(self._left.pieces_left)) is not None:
            self._on_time_left(seconds)

    def _show_progress(self) -> None:
        while self._left.events:
            event, self._finished = self._left.events.popleft(), self._finished + 1
            if self._on_progress:
                self._on_progress(self._finished, self.total, event)

    @contextmanager
    def _resumable(self) -> Iterator[None]:
        resumes = f"The {self._left.name} will resume where it stopped."
        try:
            yield
        except WarehouseBusyError as error:
            raise WarehouseBusyError(f"{error} {resumes}") from None
        except BrokenExecutor as error:
            raise FleetbidError(
                f"A worker was lost ({str(error).rstrip('.')}). If memory ran out, use fewer workers. {resumes}"
            ) from None
