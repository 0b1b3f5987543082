"""Reading rows as if they had been stored."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd
from duckdb import DuckDBPyConnection

from warehouse.db.result_tables import OUTLOOK_SCENARIOS, TABLES
from warehouse.db.service_columns import add_service_columns


@contextmanager
def preview(con: DuckDBPyConnection, rows: Sequence[tuple[str, pd.DataFrame]]) -> Iterator[None]:
    """Within the block, temporary tables with only these rows hide the result tables of their names."""
    tables = {table.name: table for table in TABLES if any(name == table.name for name, _ in rows)}
    for table in tables.values():
        con.execute(table.creation.replace("CREATE TABLE", "CREATE TEMPORARY TABLE", 1))
    for name, frame in rows:
        if name == OUTLOOK_SCENARIOS.name:
            add_service_columns(con, frame.columns)
        tables[name].insert(con, frame)
    yield
    for name in tables:
        con.execute(f"DROP TABLE temp.{name}")
