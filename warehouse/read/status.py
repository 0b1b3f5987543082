"""What the warehouse holds."""

from dataclasses import dataclass

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.market.series import ENERGY
from warehouse.db.loaded_tables import OF_MARKET, ON_SALE, SOLD_VERSIONS
from warehouse.db.result_views import IN_BOOK
from warehouse.read.coverage import Span, gaps
from warehouse.read.session_sql import IS_BOOKING


@dataclass(frozen=True)
class Holding:
    """A series, or the sessions."""

    name: str
    rows: int
    start: pd.Timestamp
    end: pd.Timestamp
    gaps: list[Span] | None
    loaded_at: pd.Timestamp


@dataclass(frozen=True)
class FleetHolding:
    chargers: int
    open_sessions: int
    declared_share: float
    """Of the sessions, those that declare a departure or an energy, or are bookings."""
    sites: list[str]


def series_held(con: DuckDBPyConnection) -> list[Holding]:
    found = con.execute(
        f"""SELECT series, count(DISTINCT (interval_start, interval_end)), min(interval_start), max(interval_end),
            max(loaded_at)
        FROM {SOLD_VERSIONS} JOIN loads USING (load_id) GROUP BY series ORDER BY series"""
    ).fetchall()
    return [
        Holding(name, rows, pd.Timestamp(start), pd.Timestamp(end), gaps(con, name, start, end), pd.Timestamp(loaded))
        for name, rows, start, end, loaded in found
    ]


def sessions_held(con: DuckDBPyConnection) -> Holding | None:
    """From the first arrival to the last. A gap is more than a day without an arrival."""
    [(rows, *times)] = con.execute(
        "SELECT count(*), min(plug_in), max(plug_in), max(loaded_at) FROM sessions JOIN loads USING (load_id)"
    ).fetchall()
    if not rows:
        return None
    quiet = con.execute(
        """SELECT lag(max(plug_in)) OVER (ORDER BY min(plug_in)) AS since, min(plug_in) AS next_arrival
        FROM sessions GROUP BY epoch_ms(plug_in) // 3600000
        QUALIFY epoch(next_arrival) - epoch(since) > 86400 ORDER BY since"""
    ).fetchall()
    start, end, loaded = map(pd.Timestamp, times)
    return Holding("sessions", rows, start, end, [(pd.Timestamp(a), pd.Timestamp(b)) for a, b in quiet], loaded)


def fleet_held(con: DuckDBPyConnection) -> FleetHolding:
    declares = f"declared_plug_out IS NOT NULL OR declared_kwh IS NOT NULL OR {IS_BOOKING}"
    [row] = con.execute(
        f"""SELECT count(DISTINCT charger), count(*) - count(plug_out), coalesce(avg(({declares})::INTEGER), 0),
            coalesce(list(DISTINCT site) FILTER (site IS NOT NULL), []) FROM sessions"""
    ).fetchall()
    return FleetHolding(*row)


def hidden_prices(con: DuckDBPyConnection) -> list[str]:
    """The other nodes, services and markets that prices are held for."""
    found = con.execute(
        f"""SELECT DISTINCT concat_ws(' ', nullif(node, ''), nullif(reserve_product, ''), '(' || market || ')')
        FROM series_versions WHERE NOT ({ON_SALE}) ORDER BY 1"""
    ).fetchall()
    return [scope for (scope,) in found]


def other_books(con: DuckDBPyConnection) -> list[str]:
    """The other markets that runs are held for."""
    return [
        book for (book,) in con.execute(f"SELECT DISTINCT book FROM runs WHERE NOT {IN_BOOK} ORDER BY 1").fetchall()
    ]


def reports_held(con: DuckDBPyConnection) -> list[Holding]:
    """Reported awards and meter readings. Only live days need them, so gaps are not looked for."""
    found = con.execute(
        f"""SELECT name, count(*), min(interval_start), max(interval_end), max(loaded_at) FROM (
            SELECT 'awards' AS name, interval_start, interval_end, load_id FROM award_versions WHERE {OF_MARKET}
            UNION ALL SELECT 'meter readings', interval_start, interval_end, load_id FROM meter_versions
        ) JOIN loads USING (load_id) GROUP BY name ORDER BY name"""
    ).fetchall()
    return [
        Holding(name, rows, pd.Timestamp(start), pd.Timestamp(end), None, pd.Timestamp(loaded))
        for name, rows, start, end, loaded in found
    ]


def forecasts_held_as_prices(con: DuckDBPyConnection) -> list[str]:
    """The files whose energy prices were known before their auction, for as long as any of their prices counts."""
    suspects = "SELECT load_id FROM loads WHERE early_prices"
    if not con.execute(suspects).fetchall():
        return []
    counting = f"SELECT load_id FROM prices WHERE series = '{ENERGY}' AND load_id IN ({suspects})"
    found = con.execute(f"SELECT DISTINCT file FROM loads WHERE load_id IN ({counting}) ORDER BY file").fetchall()
    return [file for (file,) in found]


def rejections(con: DuckDBPyConnection) -> list[tuple[str, int, int, str]]:
    """For each file, most first: its rejected rows, and the first line and reason of their commonest kind."""
    return con.execute(
        """SELECT file, sum(rows)::BIGINT AS rejected, arg_max(line, (rows, -line)), arg_max(reason, (rows, -line))
        FROM (
            SELECT file, count(*) AS rows, min(line) AS line, arg_min(reason, line) AS reason FROM rejected_rows
            GROUP BY file, regexp_replace(reason, '''.*''|[0-9]+', '', 'g')
        ) GROUP BY file ORDER BY rejected DESC, file"""
    ).fetchall()


def history_held(con: DuckDBPyConnection, zone: str) -> str:
    """The dates of the two inputs that every bid needs, for a user who has asked for a day outside them."""
    energy = next((held for held in series_held(con) if held.name == ENERGY), None)
    sessions = sessions_held(con)

    def dates(name: str, held: Holding | None) -> str:
        if held is None:
            return f"no {name}"
        last = max(held.start, held.end - pd.Timedelta(seconds=1))
        return f"{name} from {held.start.tz_convert(zone):%Y-%m-%d} to {last.tz_convert(zone):%Y-%m-%d}"

    apart = energy and sessions and max(energy.start, sessions.start) > min(energy.end, sessions.end)
    ending = ", which do not overlap." if apart else "."
    return f"The warehouse has {dates('energy prices', energy)} and {dates('sessions', sessions)}{ending}"
