"""Which times a series has values for."""

import pandas as pd
from duckdb import DuckDBPyConnection

from warehouse.db.loaded_tables import ALL_VERSIONS

Span = tuple[pd.Timestamp, pd.Timestamp]


def gaps(con: DuckDBPyConnection, series: str, since: pd.Timestamp, until: pd.Timestamp) -> list[Span]:
    """The stretches from `since` to `until` without a value, in order. `series` may be of any service."""
    found = con.execute(
        f"""WITH held AS (
            SELECT interval_start, interval_end FROM {ALL_VERSIONS}
            WHERE series = $series AND interval_end > $since AND interval_start < $until
            UNION ALL SELECT $until::TIMESTAMPTZ, $until::TIMESTAMPTZ
        )
        SELECT coalesce(max(interval_end) OVER earlier, $since) AS gap_start, interval_start FROM held
        WINDOW earlier AS (ORDER BY interval_start ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
        QUALIFY gap_start < interval_start ORDER BY gap_start""",
        {"series": series, "since": since, "until": until},
    ).fetchall()
    return [(pd.Timestamp(start).tz_convert("UTC"), pd.Timestamp(end).tz_convert("UTC")) for start, end in found]
