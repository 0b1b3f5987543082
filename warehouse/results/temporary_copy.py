"""Reading the warehouse whatever other programs do with it.

A shell that opened it for writing shuts out readers, and any shell keeps fetched replies and new runs waiting
outside. A temporary copy with those loaded then stands in for it.
"""

import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from duckdb import DuckDBPyConnection

from domain.settings import Settings
from warehouse.db.connection import WAREHOUSE_FILE, DamagedWarehouseError, WarehouseBusyError, connect
from warehouse.fetch.replies import load_waiting, waiting_replies
from warehouse.results.outbox import PATIENCE_SECONDS, deliver, insert_waiting, waiting_runs

COPY_ATTEMPTS = 20


def catch_up(folder: Path, settings: Settings) -> bool:
    """Load the runs and replies that wait outside the warehouse, unless it is held. Returns whether none is left."""
    with suppress(WarehouseBusyError):
        if deliver(folder, settings) and waiting_replies(folder):
            with connect(folder, settings, write=True, wait_seconds=0):
                pass  # If it is held, this finds out without waiting.
            load_waiting(folder, settings)
    return not waiting_runs(folder) and not waiting_replies(folder)


@contextmanager
def read_regardless(folder: Path, settings: Settings) -> Iterator[DuckDBPyConnection]:
    """A connection that sees all of the project's data, including what has yet to reach the warehouse."""
    with ExitStack() as stack:
        con = None
        if catch_up(folder, settings):
            with suppress(WarehouseBusyError):
                con = stack.enter_context(connect(folder, settings, wait_seconds=PATIENCE_SECONDS))
        if con is None:
            copy = Path(stack.enter_context(TemporaryDirectory(prefix="fleetbid-")))
            con = stack.enter_context(stand_in(folder, settings, copy))
        yield con


@contextmanager
def stand_in(folder: Path, settings: Settings, copy: Path) -> Iterator[DuckDBPyConnection]:
    """A copy of the warehouse in the empty folder `copy`, with all that waits outside it."""
    _copy_at_rest(folder, copy)
    try:
        load_waiting(folder, settings, into=copy)
        with connect(copy, settings, write=True) as con:
            for path in waiting_runs(folder):
                with suppress(FileNotFoundError):  # Another process has just delivered it.
                    insert_waiting(con, path)
            yield con
    except DamagedWarehouseError as error:
        raise DamagedWarehouseError(str(error).replace(str(copy), str(folder))) from None


def _copy_at_rest(folder: Path, copy: Path) -> None:
    """Copy the file and its log at a moment when neither is changing."""

    def state() -> list[tuple[Path, int, int]]:
        files = filter(Path.exists, (folder / WAREHOUSE_FILE, folder / f"{WAREHOUSE_FILE}.wal"))
        return [(file, file.stat().st_mtime_ns, file.stat().st_size) for file in files]

    for _ in range(COPY_ATTEMPTS):
        with suppress(FileNotFoundError):  # The log goes away at a checkpoint.
            before = state()
            for file, *_ in before:
                shutil.copyfile(file, copy / file.name)
            if state() == before:
                return
        for file in copy.iterdir():
            file.unlink()
        time.sleep(1)
    raise WarehouseBusyError(f"Another program keeps writing to {folder / WAREHOUSE_FILE}. Try again when it is done.")
