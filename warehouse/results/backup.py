"""A copy of the warehouse that holds all that was stored or is waiting to be, and has been read back."""

import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from domain.errors import FleetbidError
from domain.settings import Settings
from warehouse.db import schema
from warehouse.db.connection import WAREHOUSE_FILE, is_duckdb_file
from warehouse.results.temporary_copy import stand_in


def write_backup(folder: Path, settings: Settings, target: Path) -> int:
    """Returns how many rows the copy holds. An earlier backup stays until the new one is whole."""
    source = folder / WAREHOUSE_FILE
    _require_free(source, target)
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".fleetbid-backup-", dir=target.parent) as scratch:
        copy = Path(scratch) / WAREHOUSE_FILE
        with stand_in(folder, settings, copy.parent) as con:
            con.execute("CHECKPOINT")
            # Hashing reads every block, and DuckDB checks each against its checksum.
            queries = (f"SELECT count(*), max(hash(t)) FROM {table.name} t" for table in schema.TABLES)
            rows: int = sum(con.execute(query).fetchall()[0][0] for query in queries)
        shutil.copymode(source, copy)
        with copy.open("rb+") as file:
            os.fsync(file.fileno())
        copy.replace(target)
    return rows


def _require_free(source: Path, target: Path) -> None:
    if not source.exists():
        raise FleetbidError(f"There is no {source} to back up yet.")
    if target.resolve() in (source.resolve(), source.resolve().with_name(f"{WAREHOUSE_FILE}.wal")):
        raise FleetbidError(f"{target} is the warehouse itself. Name another file.")
    if target.is_dir():
        raise FleetbidError(f"{target} is a folder. Name a file, such as {target / 'backup.duckdb'}.")
    if target.exists() and target.stat().st_size and not is_duckdb_file(target):
        raise FleetbidError(f"{target} exists and is no earlier backup. Name another file.")
    if (log := target.with_name(f"{target.name}.wal")).exists():
        raise FleetbidError(f"{log} shows that {target} is in use or was changed. Name another file.")
