"""Keeping an auction's prices apart from an index that stands in for them. For any interval, the auction's hold."""

from collections.abc import Sequence

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.market.series import ENERGY
from warehouse.db.loaded_tables import IN_SCOPE
from warehouse.ingest.layout import STAND_IN

# One archive may hold both kinds, but only an index is known after delivery.
_HELD = f"""SELECT rowid AS version, interval_start, interval_end, known_at >= interval_end
        AND load_id IN (SELECT load_id FROM loads WHERE contains(layout, '{STAND_IN}')) AS stands_in
    FROM series_versions WHERE {IN_SCOPE} AND series = '{ENERGY}'"""
_OVERLAP = "one.interval_start < other.interval_end AND one.interval_end > other.interval_start"


def prefer_auctions(
    con: DuckDBPyConnection, rows: pd.DataFrame, layouts: Sequence[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Remove the held index values that `rows` have an auction's price for, and leave such values out of `rows`.

    Stored side by side, the index would pass for a correction, since it is known later. Gives the rows and warnings.
    """
    energy = rows[rows["series"] == ENERGY]
    has_index = any(STAND_IN in layout for layout in layouts)
    if energy.empty or not (has_index or con.execute(f"FROM ({_HELD}) WHERE stands_in LIMIT 1").fetchall()):
        return rows, []
    stands_in = has_index & (energy["known_at"] >= energy["interval_end"])
    con.register("arriving", energy[["interval_start", "interval_end"]].assign(place=energy.index, stands_in=stands_in))
    [(removed,)] = con.execute(
        f"""DELETE FROM series_versions WHERE rowid IN (SELECT version FROM (FROM ({_HELD}) WHERE stands_in) one
            JOIN (FROM arriving WHERE NOT stands_in) other ON {_OVERLAP})"""
    ).fetchall()
    needless = con.execute(
        f"""SELECT DISTINCT place FROM (FROM arriving WHERE stands_in) one JOIN (
            SELECT interval_start, interval_end FROM ({_HELD}) WHERE NOT stands_in
            UNION ALL SELECT interval_start, interval_end FROM arriving WHERE NOT stands_in) other ON {_OVERLAP}"""
    ).fetchall()
    con.unregister("arriving")
    warnings = {
        f"These prices replace {removed:,} values of the market index, which stood in for them.": removed,
        f"{len(needless):,} values of the market index were left out: auction prices are held for them.": len(needless),
    }
    return rows.drop([place for (place,) in needless]), [text for text, count in warnings.items() if count]
