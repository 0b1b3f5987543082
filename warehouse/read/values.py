"""The newest of the stored versions of each series."""

from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.history import ROW_COLUMNS
from warehouse.db.connection import read_frame
from warehouse.db.loaded_tables import SOLD_VERSIONS, newest_values

OVERLAPS = "interval_end > $since AND interval_start < $until"


def read_newest(
    con: DuckDBPyConnection,
    since: pd.Timestamp,
    until: pd.Timestamp,
    condition: str,
    *,
    among: str = SOLD_VERSIONS,
    **parameters: Any,
) -> pd.DataFrame:
    """`ROW_COLUMNS` of the newest values that overlap `since` to `until`, among the versions that meet `condition`."""

    def read(source: str) -> pd.DataFrame:
        query = f"SELECT {', '.join(ROW_COLUMNS)} FROM ({source}) WHERE {OVERLAPS} ORDER BY series, interval_start"
        return read_frame(con, query, since=since, until=until, **parameters)

    # Choosing among versions takes several times as long as reading them, and mostly there is only one.
    versions = read(f"FROM {among} WHERE {condition}")
    return read(newest_values(f"{OVERLAPS} AND {condition}", among)) if any_overlap(versions) else versions


def any_overlap(ordered: pd.DataFrame) -> bool:
    same_series = ordered["series"] == ordered["series"].shift()
    return bool((same_series & (ordered["interval_start"] < ordered["interval_end"].shift())).any())
