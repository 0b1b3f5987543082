"""A Dask cluster as a backfill's workers. Import this module after a `PrefectLaunch`."""

import asyncio
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect_dask import DaskTaskRunner

from domain.errors import FleetbidError
from flows.backfill.workers import Workers
from flows.orchestration.session import quieten, send_the_rest

WAIT_FOR_WORKERS_SECONDS = 60  # workers started along with the command need this long to join a scheduler

_ONE_AT_A_TIME = threading.Lock()


def _run_alone(work: Callable[[], Any]) -> Any:
    """Pyomo and HiGHS are not safe in threads, of which a Dask worker may have several."""
    with _ONE_AT_A_TIME:
        return work()


async def _send_the_rest() -> None:
    """Dask calls this on a worker's event loop, where Prefect would not wait."""
    await asyncio.to_thread(send_the_rest)


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """The workers of the scheduler at `address`. Each piece of work is a task of the running flow."""

    @task(name="Backfill a day", cache_policy=NO_CACHE, persist_result=False)
    def piece(work: Callable[[], Any]) -> Any:
        return _run_alone(work)

    with ExitStack() as stack:
        try:
            runner = stack.enter_context(DaskTaskRunner(address=address))
            runner.client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_SECONDS)
            runner.client.run(quieten)
        except ImportError:
            raise FleetbidError(f"The Dask workers at {address} need fleetbid installed.") from None
        except (OSError, ValueError) as error:
            raise FleetbidError(f"Cannot use the Dask scheduler at {address}: {error}") from None
        yield Workers(lambda work: _plain(runner.submit(piece, {"work": work})), len(runner.client.nthreads()))
        # Workers outlive the command, and must not keep its server's address and credential for the next one.
        with suppress(OSError):
            runner.client.run(_send_the_rest, on_error="ignore")


def _plain(submitted: PrefectFuture) -> Future:
    """A Prefect future as one that `concurrent.futures.wait` takes."""
    future: Future = Future()

    def relay() -> None:
        try:
            future.set_result(submitted.result())
        except BaseException as error:  # The work catches its own faults, so this one is the cluster's.
            future.set_exception(BrokenExecutor(f"{type(error).__name__}: {error}"))

    threading.Thread(target=relay, daemon=True).start()
    return future
