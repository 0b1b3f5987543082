"""Where a backfill's pieces of work run."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

from flows import OBJECTS_PER_COLLECTION


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Callable[[], Any]], Future]
    count: int


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Processes that end with this one, however it ends. A single worker is this process itself."""
    if count == 1:
        yield Workers(_at_once, 1)
        return
    # A fork would copy DuckDB's and Prefect's threads in whatever state they are in.
    context = multiprocessing.get_context("spawn")
    their_end, our_end = context.Pipe(duplex=False)
    with ProcessPoolExecutor(count, context, _follow_parent, (their_end,)) as pool, their_end, our_end:
        yield Workers(pool.submit, count)
        pool.shutdown()  # After an error, closing the pipe ends them instead, without waiting for their work.


def _at_once(work: Callable[[], Any]) -> Future:
    future: Future = Future()
    future.set_result(work())
    return future


def _follow_parent(lifeline: Connection) -> None:
    def exit_when_cut() -> None:
        wait([lifeline])
        os._exit(0)

    gc.set_threshold(OBJECTS_PER_COLLECTION)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_when_cut, daemon=True).start()
