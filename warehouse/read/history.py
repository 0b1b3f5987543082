"""What the other stages get from the warehouse: the past as it was known, and what really happened."""

from dataclasses import replace
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.history import OUTSIDE, ROW_COLUMNS, History
from domain.market.series import ENERGY, PROCURED, PRODUCTS
from domain.settings import Settings
from domain.settlement import Actuals
from domain.timegrid import DAY, TimeGrid
from warehouse.db.loaded_tables import IS_MARKET_SERIES, SOLD_VERSIONS, WEATHER
from warehouse.read.outside import read_outside
from warehouse.read.plug_ins import read_open
from warehouse.read.session_sql import KNOWN, NEWEST
from warehouse.read.sessions import read_sessions
from warehouse.read.values import read_newest


def read_history(
    con: DuckDBPyConnection,
    settings: Settings,
    as_of: pd.Timestamp,
    since: pd.Timestamp,
    until: pd.Timestamp,
    energy_since: pd.Timestamp | None = None,
) -> History:
    """The rows that overlap `since` to `until`, as they were known at `as_of`.

    Energy prices and others' forecasts may start earlier.
    """
    # Stored times follow the rules at the time of loading. This also holds after a user has moved the gate.
    first_open_day = settings.market.delivery_day(as_of)
    while settings.market.gate_of(first_open_day) < as_of:
        first_open_day += DAY
    earliest = min(since, energy_since or since)
    rows = read_values(
        con,
        earliest,
        until,
        f"""known_at <= $as_of AND (plain NOT IN {PRODUCTS} OR interval_start < $still_open)
            AND plain NOT IN {tuple(PROCURED.values())} AND (series = '{ENERGY}' OR interval_end > $recent)""",
        as_of=as_of,
        recent=since,
        still_open=settings.market.day_begins(first_open_day),
    )
    is_weather = rows["series"].isin(WEATHER)
    return replace(
        read_fleet_history(con, settings, as_of, since, until),
        prices=rows[~is_weather].reset_index(drop=True),
        weather=rows[is_weather].reset_index(drop=True),
        outside=read_outside(con, settings.market, as_of, earliest, until),
    )


def read_fleet_history(
    con: DuckDBPyConnection, settings: Settings, as_of: pd.Timestamp, since: pd.Timestamp, until: pd.Timestamp
) -> History:
    """The sessions of `read_history`, without prices or weather."""
    sessions = read_sessions(con, settings, since, until, KNOWN, as_of)
    return History(
        as_of, pd.DataFrame(columns=list(ROW_COLUMNS)), sessions, open=read_open(con, settings, until, as_of)
    )


def read_actuals(con: DuckDBPyConnection, settings: Settings, grid: TimeGrid) -> Actuals:
    """The newest values and sessions on a grid that starts with a delivery day."""
    held = con.execute(
        f"SELECT DISTINCT series FROM {SOLD_VERSIONS} WHERE {IS_MARKET_SERIES} ORDER BY series"
    ).fetchall()
    rows = read_values(con, grid.start, grid.end)
    gate = settings.market.gate_of(settings.market.delivery_day(grid.start))
    return Actuals(
        grid=grid,
        series={name: grid.average(rows[rows["series"] == name]) for (name,) in held},
        sessions=read_sessions(con, settings, grid.start, grid.end, NEWEST, gate),
    )


def read_values(
    con: DuckDBPyConnection, since: pd.Timestamp, until: pd.Timestamp, condition: str = "true", **parameters: Any
) -> pd.DataFrame:
    """`read_newest` of prices, activation, procured volumes and weather, for the services on sale."""
    return read_newest(con, since, until, f"series NOT IN {OUTSIDE} AND {condition}", **parameters)
