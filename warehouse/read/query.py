"""Users' own queries and exports, neither of which can change the warehouse."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import duckdb

from domain.errors import FleetbidError, suggestion
from domain.settings import Settings
from warehouse.db import schema
from warehouse.db.connection import connect, is_file_fault
from warehouse.db.declare import literal

_READING = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN, duckdb.StatementType.MULTI)  # a PIVOT is MULTI
_EXPORTED_TABLES = ("loads", "rejected_rows", "runs")


def run_query(folder: Path, settings: Settings, query: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The column names and rows of one reading statement. The warehouse is closed again before they are shown."""
    with connect(folder, settings) as con:
        try:
            statements = con.extract_statements(query)
            if not statements or statements[-1].type not in _READING:
                raise FleetbidError("sql is read-only: give it a query such as `SELECT * FROM prices LIMIT 5`.")
            # The check above is for the message. The guards are the read-only file and this, which stops COPY.
            con.execute("SET enable_external_access = false; SET lock_configuration = true")
            rows = con.execute(query).fetchall()
        except duckdb.PermissionException:
            raise FleetbidError(
                "sql is read-only and sees no other file. For Parquet, use `fleetbid export`."
            ) from None
        except (duckdb.Error, OverflowError, UnicodeError) as error:
            if is_file_fault(error):
                raise
            raise FleetbidError(str(error).strip()) from None
        return [column[0] for column in con.description], rows


def export_parquet(folder: Path, settings: Settings, names: Iterable[str], out: Path) -> dict[Path, int]:
    """Write tables or views, by default all views and the records of loads and runs. Gives each file's row count."""
    views = [view.name for view in schema.VIEWS]
    known = [*views, *(table.name for table in schema.TABLES)]
    wanted = [name.lower() for name in names] or [*views, *_EXPORTED_TABLES]
    for name in wanted:
        if name not in known:
            raise FleetbidError(f"There is no table or view {name}. {suggestion(name, known)}")
    out.mkdir(parents=True, exist_ok=True)
    counts = {}
    with connect(folder, settings) as con:
        for name in wanted:
            path = out / f"{name}.parquet"
            target = literal(str(path.resolve()))
            counts[path] = con.execute(f"COPY {name} TO {target} (FORMAT parquet, USE_TMP_FILE)").fetchall()[0][0]
    return counts
