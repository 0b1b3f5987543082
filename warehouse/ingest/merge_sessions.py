"""Adding sessions to those held, in SQL.

A session is identified by its charger and arrival. Most rows share these with no other row, and are appended as they
are. The rest are repeats, later versions, or sessions at a second socket under the same name.
"""

import pandas as pd
import pyarrow as pa
from duckdb import DuckDBPyConnection

from warehouse.db.loaded_tables import EXTRA_NAMES, NOT_CANCELLED, SESSION_AMOUNTS, SESSION_VERSIONS
from warehouse.ingest.merge_values import Merged

_FACTS = ("plug_out", *(column.name for column in SESSION_AMOUNTS))
_CONTENT = ", ".join(("charger", "plug_in", *_FACTS))
_SAME_START = "new.charger = old.charger AND new.plug_in = old.plug_in"
_SAME_RECORD = "coalesce(new.record_id = old.record_id, true)"
# An export that leaves out a fact, such as the power, does not contradict one that gave it.
_SAYS_NOTHING_NEW = " AND ".join(
    [_SAME_START, "new.plug_out IS NOT DISTINCT FROM old.plug_out"]
    + [f"(new.{fact} IS NULL OR coalesce(abs(new.{fact} - old.{fact}) < 1e-6, false))" for fact in _FACTS[1:]]
    + [f"coalesce(new.{extra} = old.{extra}, true)" for extra in EXTRA_NAMES]
)
_EXTRAS = ", ".join(EXTRA_NAMES)
# Whether the car was drawing belongs to one departure; the rest holds for the whole session.
_LASTING = ("declared_plug_out", "declared_kwh", "site")

_CONTESTED = """CREATE TEMP TABLE contested AS
    SELECT start FROM (
        SELECT hash(charger, plug_in) AS start, true AS is_new FROM incoming UNION ALL
        SELECT hash(charger, plug_in), false FROM session_versions WHERE plug_in BETWEEN $first AND $last
    ) GROUP BY start HAVING count(*) > 1 AND bool_or(is_new)"""
_HELD = f"""CREATE TEMP TABLE held AS
    SELECT rowid AS version, * FROM session_versions
    WHERE hash(charger, plug_in) IN (FROM contested) AND {NOT_CANCELLED} AND (superseded_at IS NULL OR NOT $replace)"""
_APPEND = f"""INSERT INTO session_versions BY NAME
    SELECT {_CONTENT}, {_EXTRAS}, coalesce(known_at, plug_in) AS known_at, record_id, $load AS load_id
    FROM incoming WHERE hash(charger, plug_in) NOT IN (FROM contested)"""
# Declarations and the site were known at plug-in, whenever they are loaded, so they make no new version.
_COMPLETE = f"""UPDATE session_versions held
    SET {", ".join(f"{extra} = coalesce(held.{extra}, given.{extra})" for extra in EXTRA_NAMES)}
    FROM (
        SELECT old.rowid AS version,
            {", ".join(f"arg_min(new.{extra}, position) AS {extra}" for extra in EXTRA_NAMES)}
        FROM incoming new JOIN session_versions old ON {_SAYS_NOTHING_NEW}
        WHERE {" OR ".join(f"old.{extra} IS NULL AND new.{extra} IS NOT NULL" for extra in EXTRA_NAMES)} GROUP BY ALL
    ) given WHERE held.rowid = version"""
_HAND_ON = f"""UPDATE session_versions held
    SET {", ".join(f"{extra} = coalesce(held.{extra}, given.{extra})" for extra in _LASTING)}
    FROM (
        SELECT new.rowid AS version,
            {", ".join(f"arg_max(old.{extra}, (old.load_id, old.rowid)) AS {extra}" for extra in _LASTING)}
        FROM session_versions old JOIN session_versions new ON {_SAME_START} AND {_SAME_RECORD}
        WHERE old.superseded_at IS NOT NULL AND new.load_id > old.load_id GROUP BY ALL
    ) given WHERE held.rowid = version"""
_FRESH = f"""CREATE TEMP TABLE fresh AS
    WITH unseen AS (
        SELECT * FROM (FROM incoming WHERE hash(charger, plug_in) IN (FROM contested)) new
        ANTI JOIN held old ON {_SAYS_NOTHING_NEW}
        QUALIFY row_number() OVER (PARTITION BY {_CONTENT} ORDER BY known_at, position) = 1
    ), last_of_each_record AS (
        FROM unseen QUALIFY record_id IS NULL OR row_number() OVER (
            PARTITION BY charger, plug_in, record_id ORDER BY plug_out IS NULL, position DESC) = 1
    ), closed AS (
        SELECT charger, plug_in, record_id FROM unseen WHERE plug_out IS NOT NULL UNION ALL
        SELECT charger, plug_in, record_id FROM held WHERE plug_out IS NOT NULL
    )
    SELECT new.*, row_number() OVER (PARTITION BY charger, plug_in ORDER BY known_at, plug_out, position) AS turn
    FROM last_of_each_record new ANTI JOIN closed old ON {_SAME_START} AND {_SAME_RECORD} AND new.plug_out IS NULL"""
# A held session that the file does not repeat is the earlier version of a fresh one with the same start.
_PAIRS = f"""CREATE TEMP TABLE pairs AS
    WITH unrepeated AS (
        SELECT *, row_number() OVER (PARTITION BY charger, plug_in ORDER BY plug_out NULLS FIRST, version) AS turn
        FROM (FROM held SEMI JOIN fresh USING (charger, plug_in) WHERE superseded_at IS NULL) old
        ANTI JOIN incoming new ON {_SAYS_NOTHING_NEW}
    ), candidates AS (
        SELECT new.position, old.version, old.known_at AS held_since,
            {", ".join(f"CASE WHEN NOT $replace THEN old.{extra} END AS held_{extra}" for extra in _LASTING)},
            old.plug_out IS NULL OR $replace AS is_first,
            NOT is_first AND coalesce(new.known_at < old.known_at, false) AS is_older,
            CASE WHEN is_first THEN coalesce(new.known_at, new.plug_in)
                WHEN new.known_at <> old.known_at THEN new.known_at
                ELSE greatest($now, old.known_at) END AS known_since
        FROM fresh new JOIN unrepeated old
            ON {_SAME_START} AND coalesce(new.record_id = old.record_id, new.turn = old.turn)
        QUALIFY row_number() OVER (PARTITION BY new.position ORDER BY old.record_id, old.version) = 1
    )
    FROM candidates QUALIFY row_number() OVER (PARTITION BY version ORDER BY position) = 1"""
_INSERT_FRESH = f"""INSERT INTO session_versions BY NAME
    SELECT {_CONTENT}, coalesce(known_since, known_at, plug_in) AS known_at, record_id, $load AS load_id,
        {", ".join(f"coalesce({extra}, held_{extra}) AS {extra}" for extra in _LASTING)}, still_drawing,
        least(CASE WHEN is_older THEN held_since END, (
            SELECT min(later.known_at) FROM fresh later
            WHERE later.charger = fresh.charger AND later.plug_in = fresh.plug_in AND later.known_at > fresh.known_at
        )) AS superseded_at
    FROM fresh LEFT JOIN pairs USING (position) ORDER BY position"""
# A version that is replaced outright ends as it begins, so no as-of read sees it.
_SUPERSEDE = """UPDATE session_versions
    SET superseded_at = CASE WHEN $replace THEN held_since ELSE greatest(held_since, known_since) END,
        superseded_by = $load
    FROM pairs WHERE session_versions.rowid = version AND NOT is_older"""
_VOID_EARLIER_VERSIONS = f"""UPDATE session_versions old SET superseded_at = old.known_at
    FROM fresh new WHERE {_SAME_START} AND {_SAME_RECORD} AND old.superseded_at IS NOT NULL AND old.load_id < $load"""
_FULFIL_BOOKINGS = """UPDATE session_versions SET superseded_at = arrived, superseded_by = $load
    FROM (
        SELECT old.rowid AS version, min(new.known_at) AS arrived
        FROM session_versions old JOIN session_versions new
            ON new.charger = old.charger AND new.plug_in < old.plug_out AND new.plug_out > old.plug_in
        WHERE old.known_at < old.plug_in AND old.superseded_at IS NULL AND old.load_id < $load
            AND new.load_id = $load AND new.known_at >= new.plug_in AND new.known_at > old.known_at
        GROUP BY ALL
    ) WHERE session_versions.rowid = version"""


def merge_sessions(
    con: DuckDBPyConnection, rows: pd.DataFrame, load_id: int, now: pd.Timestamp, replace: bool
) -> Merged:
    """Store the sessions that say something new.

    A row that closes an open session is known from its plug-in, like any other. One that changes a closed session
    is known from its own `known_at` or else `now`, unless it is to `replace` it. A session that took place ends any
    earlier booking of the same charger that it overlaps.
    """

    def count(statement: str, **parameters: object) -> int:
        return con.execute(statement, parameters).fetchall()[0][0]

    _show_as_incoming(con, rows)
    contested = count(_CONTESTED, first=rows["plug_in"].min(), last=rows["plug_in"].max())
    completed = count(_COMPLETE) if contested and rows.columns.isin(EXTRA_NAMES).any() else 0
    count(_HELD, replace=replace)
    stored, corrected = count(_APPEND, load=load_id), 0
    if contested:
        con.execute(_FRESH)
        count(_PAIRS, now=now, replace=replace)
        stored += count(_INSERT_FRESH, load=load_id)
        corrected = count(_SUPERSEDE, load=load_id, replace=replace)
        if replace:
            count(_VOID_EARLIER_VERSIONS, load=load_id)
    corrected += count(_FULFIL_BOOKINGS, load=load_id)
    for table in ("contested", "held", "fresh", "pairs"):
        con.execute(f"DROP TABLE IF EXISTS temp.{table}")
    _drop_incoming(con)
    completed = min(completed, len(rows) - stored)
    return Merged(stored + completed, min(corrected, stored) + completed)


def complete_sessions(con: DuckDBPyConnection, rows: pd.DataFrame) -> Merged:
    """Give held sessions the declarations, site and `still_drawing` that they lack, and change nothing else."""
    _show_as_incoming(con, rows)
    [(completed,)] = con.execute(_COMPLETE).fetchall()
    con.execute(_HAND_ON)
    _drop_incoming(con)
    return Merged(min(completed, len(rows)), min(completed, len(rows)))


def _show_as_incoming(con: DuckDBPyConnection, rows: pd.DataFrame) -> None:
    con.register("parsed_sessions", pa.Table.from_pandas(rows.assign(position=range(len(rows))), preserve_index=False))
    names = ("charger", "plug_in", *_FACTS, *EXTRA_NAMES, "known_at", "record_id")
    typed = [f"{name if name in rows else 'NULL'}::{SESSION_VERSIONS.column(name).type} AS {name}" for name in names]
    con.execute(
        f"CREATE TEMP VIEW incoming AS FROM (SELECT position, {', '.join(typed)} FROM parsed_sessions) "
        f"WHERE {NOT_CANCELLED}"
    )


def _drop_incoming(con: DuckDBPyConnection) -> None:
    con.execute("DROP VIEW incoming")
    con.unregister("parsed_sessions")
