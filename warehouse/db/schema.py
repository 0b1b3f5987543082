"""The warehouse's format: creating it, and bringing an older file up to date."""

import hashlib

from duckdb import DuckDBPyConnection

from domain.errors import FleetbidError
from warehouse.db import loaded_tables as loaded
from warehouse.db import result_tables as results
from warehouse.db import result_views
from warehouse.db.declare import StoredTable, View, comments
from warehouse.db.migrations import MIGRATIONS
from warehouse.db.service_columns import show_service_columns

TABLES: tuple[StoredTable, ...] = (*loaded.TABLES, *results.TABLES)
VIEWS: tuple[View, ...] = (*loaded.VIEWS, *result_views.VIEWS)


def format_version() -> int:
    return len(MIGRATIONS) + 1


def is_current(con: DuckDBPyConnection) -> bool:
    return _stored_format(con) == (format_version(), _digest())


def migrate(con: DuckDBPyConnection) -> None:
    """Create or update the tables, views and comments. The caller holds a transaction."""
    version, _ = _stored_format(con)
    if version == 0:
        for table in TABLES:
            con.execute(table.creation)
        con.execute("INSERT INTO project DEFAULT VALUES")
    else:
        for migration in MIGRATIONS[version - 1 :]:
            con.execute(migration)
    con.execute(_definitions())
    show_service_columns(con)
    con.execute("UPDATE project SET format_version = ?, definitions = ?", [format_version(), _digest()])


def _definitions() -> str:
    statements = [view.creation for view in VIEWS]
    statements += [statement for table in TABLES for statement in comments(table)]
    statements += [statement for view in VIEWS for statement in comments(view)]
    return ";\n".join(statements)


def _digest() -> str:
    return hashlib.sha256(_definitions().encode()).hexdigest()[:16]


def _stored_format(con: DuckDBPyConnection) -> tuple[int, str]:
    """The file's format, 0 for an empty one, and the digest of its definitions."""
    names = {name for (name,) in con.execute("SELECT table_name FROM duckdb_tables() WHERE NOT temporary").fetchall()}
    if not names:
        return 0, ""
    row = con.execute("SELECT * FROM project").fetchone() if "project" in names else None
    if not row or con.description[0][0] != "format_version":
        raise FleetbidError("fleetbid.duckdb is a DuckDB file that fleetbid did not make. Move it away.")
    if row[0] > format_version():
        raise FleetbidError(
            f"fleetbid.duckdb has format {row[0]}, but this version of fleetbid reads formats up to "
            f"{format_version()}. Upgrade fleetbid; the file was not changed."
        )
    return row[0], row[1]
