"""An OCPI Session stands for a charge only until its final record comes, such as a CDR, in whichever order they load.

The two have ids of their own, and their starts may differ. One connector serves one car, so an overlap tells too.
"""

import pandas as pd
from duckdb import DuckDBPyConnection

from warehouse.ingest.chargers.ocpi import SESSION_PREFIX

_IS_RUNNING = f"coalesce(starts_with({{0}}.record_id, '{SESSION_PREFIX}'), false)"
_IS_FINAL = f"""NOT {_IS_RUNNING} AND {{0}}.plug_out IS NOT NULL
    AND coalesce({{0}}.known_at >= {{0}}.plug_in, true)"""
# A session that is still open may have begun this long before the record says.
_SAME_CHARGE = """{running}.charger = {final}.charger AND {running}.plug_in < {final}.plug_out
    AND coalesce({running}.plug_out, {running}.plug_in + INTERVAL 5 MINUTE) > {final}.plug_in"""

_ALREADY_FINAL = f"""
    SELECT position FROM arriving new JOIN session_versions old ON {_SAME_CHARGE.format(running="new", final="old")}
    WHERE {_IS_RUNNING.format("new")} AND {_IS_FINAL.format("old")}
    UNION SELECT new.position FROM arriving new
    JOIN arriving other ON {_SAME_CHARGE.format(running="new", final="other")}
    WHERE {_IS_RUNNING.format("new")} AND {_IS_FINAL.format("other")}
    UNION SELECT position FROM arriving WHERE record_id IN (
        SELECT record_id FROM session_versions old WHERE {_IS_RUNNING.format("old")}
        GROUP BY record_id HAVING bool_and(superseded_at IS NOT NULL))"""
_GIVE_WAY = f"""
    WITH running AS MATERIALIZED (
        SELECT rowid AS version, * FROM session_versions old
        WHERE {_IS_RUNNING.format("old")} AND superseded_at IS NULL)
    UPDATE session_versions SET superseded_at = known_at, superseded_by = ? WHERE rowid IN (
        SELECT version FROM running old JOIN arriving new ON {_SAME_CHARGE.format(running="old", final="new")}
        WHERE {_IS_FINAL.format("new")}
        UNION SELECT version FROM running old JOIN arriving new ON lower(new.closes) = lower(old.record_id)
        UNION SELECT version FROM running old JOIN arriving new ON new.record_id = old.record_id
        WHERE (new.charger <> old.charger OR new.plug_in <> old.plug_in)
            AND (new.plug_out IS NOT NULL OR old.plug_out IS NULL))"""


def prefer_final_records(con: DuckDBPyConnection, rows: pd.DataFrame, load_id: int) -> tuple[pd.DataFrame, int]:
    """End the held Sessions that `rows` close or move, and leave out of `rows` the Sessions that are closed already.

    Gives the rows to store, and the number of held sessions that they replace.
    """
    if rows.empty or not (_any_running(rows) or _any_held(con)):
        return rows, 0
    texts = dict.fromkeys(("record_id", "closes"), "str")
    arriving = rows.reindex(columns=["charger", "plug_in", "plug_out", *texts]).astype(texts)
    known_at = rows["known_at"] if "known_at" in rows else rows["plug_in"]
    con.register("arriving", arriving.assign(known_at=known_at, position=range(len(rows))))
    needless = [position for (position,) in con.execute(_ALREADY_FINAL).fetchall()]
    [(replaced,)] = con.execute(_GIVE_WAY, [load_id]).fetchall()
    con.unregister("arriving")
    return rows[~pd.RangeIndex(len(rows)).isin(needless)], replaced


def _any_running(rows: pd.DataFrame) -> bool:
    return "record_id" in rows and bool(rows["record_id"].astype("str").str.startswith(SESSION_PREFIX).any())


def _any_held(con: DuckDBPyConnection) -> bool:
    return bool(con.execute(f"FROM session_versions old WHERE {_IS_RUNNING.format('old')} LIMIT 1").fetchall())
