"""What the warehouse knows of the cars that are plugged in, and of their sites."""

from collections.abc import Iterable

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.settings import Settings
from warehouse.db.connection import read_frame
from warehouse.db.loaded_tables import NOT_CANCELLED
from warehouse.read import session_sql as sql
from warehouse.read.plug_ins import read_open
from warehouse.read.sessions import has_bookings


def open_sessions(con: DuckDBPyConnection, settings: Settings, until: pd.Timestamp, at: pd.Timestamp) -> pd.DataFrame:
    """The sessions without an end at `at` that begin before `until`. Their `energy_kwh` is what they have taken."""
    fleet = settings.fleet
    source = sql.with_bookings_declared(fleet) if has_bookings(con) else "session_versions"
    rows = read_frame(
        con,
        f"""SELECT charger, plug_in, declared_plug_out, site, power_kw, battery_kwh, arrival_kwh, record_id, loaded_at,
            coalesce(declared_kwh, (required_kwh - arrival_kwh) / $efficiency) AS declared_kwh,
            energy_kwh AS charged_kwh
        FROM (FROM {source} WHERE plug_out IS NULL AND plug_in > $since AND {NOT_CANCELLED} AND {sql.KNOWN})
        LEFT JOIN (SELECT load_id, loaded_at FROM loads) USING (load_id) ORDER BY charger, plug_in, record_id""",
        efficiency=fleet.charge_efficiency,
        since=at - pd.Timedelta(days=settings.ingest.max_stay_days),
        as_of=at,
    )
    cars = read_open(con, settings, until, at)  # It knows which sessions an export has forgotten to close.
    present = list(zip(cars.charger, cars.plug_in, strict=True)) if cars else []
    return rows[pd.MultiIndex.from_frame(rows[["charger", "plug_in"]]).isin(present)].reset_index(drop=True)


def site_chargers(con: DuckDBPyConnection, sites: Iterable[str], at: pd.Timestamp) -> pd.DataFrame:
    """Each `charger` whose latest `site` is one of `sites`."""
    query = f"""FROM (
        SELECT charger, arg_max(site, (plug_in, site)) AS site FROM session_versions
        WHERE {NOT_CANCELLED} AND {sql.KNOWN} GROUP BY charger) WHERE site IN $sites"""
    return read_frame(con, query, as_of=at, sites=list(sites))
