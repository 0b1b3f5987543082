"""Storing results, and keeping them in an outbox while another program holds the warehouse."""

import shutil
import time
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.errors import FleetbidError
from domain.settings import Settings
from warehouse.db.connection import WarehouseBusyError, connect, transaction
from warehouse.db.migrations import COMPLETE_RUNS
from warehouse.db.result_tables import OUTLOOK_SCENARIOS, RUNS, TABLES, WITHDRAWALS
from warehouse.db.service_columns import add_service_columns, show_service_columns

if TYPE_CHECKING:
    from warehouse.results.rows import Rows

OUTBOX = Path(".fleetbid", "outbox")
# Long enough for another command's transaction; a shell stays open for far longer than anyone should wait.
PATIENCE_SECONDS = 5.0

_TABLES = {table.name: table for table in TABLES}


def insert(con: DuckDBPyConnection, rows: "Rows") -> None:
    if series := {column for name, frame in rows if name == OUTLOOK_SCENARIOS.name for column in frame.columns}:
        with transaction(con):
            if add_service_columns(con, sorted(series)):
                show_service_columns(con)
    with transaction(con):
        for name, frame in rows:
            _TABLES[name].insert(con, frame)
        if any(name == RUNS.name and "book" not in frame for name, frame in rows):
            con.execute(COMPLETE_RUNS)


def post(folder: Path, settings: Settings, rows: "Rows") -> bool:
    """Store one run's rows, or a withdrawal, by way of the outbox. Returns whether they have reached the warehouse."""
    name = f"{time.time_ns()}"
    partial = folder / OUTBOX / f"{name}.partial"
    partial.mkdir(parents=True)
    for table, frame in rows:
        frame.to_parquet(partial / f"{table}.parquet", index=False)
    partial.rename(partial.with_suffix(".run"))
    return deliver(folder, settings, PATIENCE_SECONDS)


def waiting_runs(folder: Path) -> list[Path]:
    return sorted((folder / OUTBOX).glob("*.run"))


def deliver(folder: Path, settings: Settings, wait_seconds: float = 0) -> bool:
    """Move the outbox into the warehouse, unless that is held. Returns whether the outbox is now empty."""
    if not waiting_runs(folder):
        return True
    try:
        # Holding the warehouse also keeps a second process from delivering the same runs.
        with connect(folder, settings, write=True, wait_seconds=wait_seconds) as con:
            for path in waiting_runs(folder):
                insert_waiting(con, path)
                shutil.rmtree(path.rename(path.with_suffix(".delivered")))
    except WarehouseBusyError:
        return False
    return True


def insert_waiting(con: DuckDBPyConnection, path: Path) -> None:
    """Insert a waiting run, unless a delivery that was cut short already has."""
    try:
        frames = {file.stem: pd.read_parquet(file) for file in path.iterdir()}
        header = WITHDRAWALS.name if WITHDRAWALS.name in frames else RUNS.name
        run_id = frames[header]["run_id"][0]
    except (ValueError, KeyError):  # A power cut can leave empty files, which must not stop every later command.
        kept = path.rename(path.with_suffix(".damaged"))
        raise FleetbidError(f"A run in the outbox cannot be read, and was moved to {kept}.") from None
    if not con.execute(f"SELECT 1 FROM {header} WHERE run_id = ?", [run_id]).fetchall():
        insert(con, list(frames.items()))
