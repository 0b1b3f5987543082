"""What only the sessions already held can show: a charger's name that two sites share, and a repeat from midnight."""

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.settings import Settings
from warehouse.db.loaded_tables import NOT_CANCELLED
from warehouse.ingest.chargers.identity import NAME_COLUMNS
from warehouse.ingest.chargers.repeats import SAME_KWH, at_midnight
from warehouse.ingest.parsing import Parsed

_SAME_END = f"""SELECT position, old.rowid AS version, old.plug_in < new.plug_in AS is_whole,
        greatest(old.plug_in, new.plug_in) AS later_start
    FROM ends new JOIN session_versions old ON old.charger = new.charger AND old.plug_out = new.plug_out
        AND old.plug_in <> new.plug_in AND abs(old.energy_kwh - new.energy_kwh) < {SAME_KWH}
    WHERE superseded_at IS NULL AND old.known_at >= old.plug_in AND {NOT_CANCELLED}"""


def settle_names(con: DuckDBPyConnection, parsed: Parsed) -> None:
    """A charger keeps the name under which it is held. A new one whose short name is taken gets its full name."""
    rows = parsed.sessions
    if "short_name" not in rows:
        return
    mine = rows.reindex(columns=["charger", *NAME_COLUMNS, "site"]).astype("str").dropna(subset="full_name")
    mine = mine.drop_duplicates("full_name")
    held = con.execute("SELECT DISTINCT charger, site FROM session_versions").fetchall()
    held_names, held_pairs = {charger for charger, _ in held}, set(held)
    taken = {charger for charger, site in held if site}
    # The tables of one archive may each use the name for a site of their own.
    taken |= set(mine.loc[mine.groupby("short_name")["site"].transform("nunique") > 1, "short_name"])
    alone_at_site = ~mine.duplicated(["short_name", "site"], keep=False)
    names = {}
    for (charger, short, full, site), alone in zip(mine.itertuples(index=False), alone_at_site, strict=True):
        if full not in held_names and alone and (short, site) in held_pairs:
            names[full] = short
        elif full in held_names or (pd.notna(site) and short in taken):
            names[full] = full
            if full not in held_names and charger != full:
                parsed.warnings.append(f"Another site has a charger {short}, so this one is called {full}.")
    if names:
        parsed.sessions = rows.assign(charger=rows["full_name"].map(names).astype("str").fillna(rows["charger"]))


def without_held_repeats(
    con: DuckDBPyConnection, rows: pd.DataFrame, settings: Settings, load_id: int
) -> tuple[pd.DataFrame, int]:
    """Two exports may list one session, the later from its first midnight. The whole one stays, whichever came first.

    Gives the rows to store, and the number of held sessions that they replace.
    """
    if (
        rows.empty
        or not con.execute("FROM session_versions WHERE plug_out >= ? LIMIT 1", [rows["plug_in"].min()]).fetchall()
    ):
        return rows, 0
    ends = rows[["charger", "plug_in", "plug_out", "energy_kwh"]].assign(position=range(len(rows)))
    con.register("ends", ends[~(rows["known_at"] < rows["plug_in"])] if "known_at" in rows else ends)
    pairs = con.execute(_SAME_END).df()
    con.unregister("ends")
    zone = settings.ingest.timezone or settings.fleet_timezone
    pairs = pairs[at_midnight(pd.to_datetime(pairs["later_start"], utc=True), zone)]
    tails = pairs.loc[~pairs["is_whole"], "version"].unique().tolist()
    if tails:
        con.execute(
            "UPDATE session_versions SET superseded_at = known_at, superseded_by = ? WHERE rowid IN (SELECT unnest(?))",
            [load_id, tails],
        )
    return rows[~pd.RangeIndex(len(rows)).isin(pairs.loc[pairs["is_whole"], "position"])], len(tails)
