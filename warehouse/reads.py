"""What the other stages get from the warehouse: the past as it was known, and what really happened."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection

from domain.history import ROW_COLUMNS, History
from domain.series import PRODUCTS
from domain.sessions import SHORTEST_STAY_HOURS, Sessions
from domain.settings import Settings
from domain.settlement import Actuals
from domain.timegrid import DAY, TimeGrid
from warehouse.tables import IN_SCOPE, NOT_CANCELLED, SESSION_AMOUNTS, WEATHER, newest_values

_AMOUNTS = ", ".join(column.name for column in SESSION_AMOUNTS)
_KNOWN = "known_at <= $as_of AND (superseded_at IS NULL OR superseded_at > $as_of)"
_NEED_KWH = "coalesce((required_kwh - arrival_kwh) / $efficiency, energy_kwh)"
_MEAN_KW = f"{_NEED_KWH} / greatest((epoch_us(plug_out) - epoch_us(plug_in)) / 3.6e9, {SHORTEST_STAY_HOURS})"


def read_history(
    con: DuckDBPyConnection, settings: Settings, as_of: pd.Timestamp, since: pd.Timestamp, until: pd.Timestamp
) -> History:
    """The rows that overlap `since` to `until`, as they were known at `as_of`."""
    # Stored times follow the rules at the time of loading. This also holds after a user has moved the gate.
    first_open_day = settings.market.delivery_day(as_of)
    while settings.market.gate_of(first_open_day) < as_of:
        first_open_day += DAY
    rows = read_values(
        con,
        since,
        until,
        f"known_at <= $as_of AND (series NOT IN {PRODUCTS} OR interval_start < $still_open)",
        as_of=as_of,
        still_open=settings.market.day_begins(first_open_day),
    )
    is_weather = rows["series"].isin(WEATHER)
    return History(
        as_of=as_of,
        prices=rows[~is_weather].reset_index(drop=True),
        sessions=_read_sessions(con, settings, since, until, _KNOWN, as_of),
        weather=rows[is_weather].reset_index(drop=True),
    )


def read_actuals(con: DuckDBPyConnection, settings: Settings, grid: TimeGrid) -> Actuals:
    """The newest values and sessions on a grid that starts with a delivery day."""
    held = con.execute(
        f"SELECT DISTINCT series FROM series_versions WHERE {IN_SCOPE} AND series NOT IN {WEATHER} ORDER BY series"
    ).fetchall()
    rows = read_values(con, grid.start, grid.end)
    gate = settings.market.gate_of(settings.market.delivery_day(grid.start))
    return Actuals(
        grid=grid,
        series={name: grid.average(rows[rows["series"] == name]) for (name,) in held},
        sessions=_read_sessions(con, settings, grid.start, grid.end, "superseded_at IS NULL", gate),
    )


def read_values(
    con: DuckDBPyConnection, since: pd.Timestamp, until: pd.Timestamp, condition: str = "true", **parameters: Any
) -> pd.DataFrame:
    """`ROW_COLUMNS` of the newest values that overlap `since` to `until`, among the versions that meet `condition`."""
    overlaps = "interval_end > $since AND interval_start < $until"
    query = f"""SELECT {", ".join(ROW_COLUMNS)} FROM ({newest_values(f"{overlaps} AND {condition}")})
        WHERE {overlaps} ORDER BY series, interval_start"""
    return con.sql(query, params={"since": since, "until": until, **parameters}).to_arrow_table().to_pandas()


def _read_sessions(
    con: DuckDBPyConnection,
    settings: Settings,
    since: pd.Timestamp,
    until: pd.Timestamp,
    version: str,
    as_of: pd.Timestamp,
) -> Sessions:
    """Closed sessions in the `version` wanted. `fleet.size` picks among the chargers known at `as_of`."""
    usable = f"plug_out IS NOT NULL AND {NOT_CANCELLED}"
    source = f"SELECT * FROM session_versions WHERE {usable} AND {version} AND plug_in < $until"
    if size := settings.fleet.size:
        # A threshold on the hash, so that a day's bid and its settlement see the same chargers.
        source += f""" AND charger IN (
            SELECT charger FROM (SELECT DISTINCT charger FROM session_versions) WHERE md5(charger) <= coalesce((
                SELECT md5(charger) FROM (SELECT DISTINCT charger FROM session_versions WHERE {usable} AND {_KNOWN})
                ORDER BY 1 LIMIT 1 OFFSET {size - 1}), 'g'))"""
    parameters: dict[str, Any] = {"since": since, "until": until} | ({"as_of": as_of} if "$as_of" in source else {})
    [(earliest, complete)] = con.execute(
        f"""SELECT min(plug_in), bool_and(power_kw IS NOT NULL AND battery_kwh IS NOT NULL)
        FROM ({source}) WHERE plug_out > $since""",
        parameters,
    ).fetchall()
    columns = f"charger, plug_in, plug_out, {_AMOUNTS}, known_at"
    if complete is False:
        source, columns = _with_maxima(source), f"{columns}, seen_kw, seen_kwh"
        parameters |= {"earliest": earliest, "efficiency": settings.fleet.charge_efficiency}
    rows = con.sql(
        f"SELECT {columns} FROM ({source}) WHERE plug_out > $since ORDER BY plug_in, {columns}", params=parameters
    ).to_arrow_table()
    frame = rows.drop_columns("charger").to_pandas()
    frame["charger"] = _categories(rows["charger"])
    return Sessions.from_frame(frame, settings.fleet)


def _with_maxima(source: str) -> str:
    """Add the most that each charger has shown up to each session. Only sessions from `$earliest` on are sorted."""
    return f"""
        SELECT recent.*,
            greatest(max({_MEAN_KW}) OVER so_far, earlier_kw) AS seen_kw,
            greatest(max({_NEED_KWH}) OVER so_far, earlier_kwh) AS seen_kwh
        FROM ({source} AND plug_in >= $earliest) recent LEFT JOIN (
            SELECT charger, max({_MEAN_KW}) AS earlier_kw, max({_NEED_KWH}) AS earlier_kwh
            FROM ({source} AND plug_in < $earliest) GROUP BY charger
        ) USING (charger)
        WINDOW so_far AS (PARTITION BY charger ORDER BY plug_in)"""


def _categories(names: pa.ChunkedArray) -> pd.Categorical:
    """Millions of names as small codes into the sorted distinct ones."""
    distinct = pc.unique(names)
    distinct = distinct.take(pc.sort_indices(distinct))
    codes = np.asarray(pc.index_in(names, value_set=distinct))
    return pd.Categorical.from_codes(codes, pd.Index(distinct.to_pandas(), dtype="str"))
