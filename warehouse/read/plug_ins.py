"""Cars whose end is not known, out of the warehouse. No query here selects a true departure or energy of theirs."""

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from domain.fleet.plug_ins import PlugIns
from domain.settings import Settings
from warehouse.db.connection import read_frame
from warehouse.db.loaded_tables import NOT_CANCELLED
from warehouse.read import session_sql as sql
from warehouse.read.sessions import has_bookings

# An export may never close a session. After this long, a later arrival at its charger shows that it is over.
_FORGOTTEN_AFTER = "INTERVAL 2 DAY"


def read_open(con: DuckDBPyConnection, settings: Settings, until: pd.Timestamp, as_of: pd.Timestamp) -> PlugIns | None:
    """The sessions known at `as_of` that begin before `until` and have no known end, ordered by what is known."""
    fleet = settings.fleet
    learned = fleet.learned
    unended = "coalesce(plug_out > $as_of, true)" if learned else "plug_out IS NULL"
    wanted = f"{unended} AND plug_in < $until AND {NOT_CANCELLED} AND {sql.sampled(fleet)}"
    rows = f"SELECT rowid AS version, * FROM session_versions WHERE {wanted} AND {sql.KNOWN}"
    if learned and has_bookings(con):
        rows = _with_bookings(sql.with_bookings_declared(fleet), wanted)
    cars = read_frame(
        con,
        f"""SELECT plug_in, charger, declared_plug_out, declared_kwh, site, power_kw, battery_kwh,
            plug_out IS NULL AND plug_in < $as_of - {_FORGOTTEN_AFTER} AS doubtful
        FROM ({rows}) ORDER BY ALL""",
        as_of=as_of,
        until=until,
    )
    if cars["doubtful"].any():
        cars = cars[~(cars["doubtful"] & _followed(con, cars, as_of))].reset_index(drop=True)
    if cars.empty:
        return None
    if cars[["power_kw", "battery_kwh"]].isna().any(axis=None):
        ended = f"plug_out <= arrived AND plug_out <= $as_of AND {NOT_CANCELLED} AND {sql.KNOWN}"
        maxima = {name: f"max({value})" for name, value in sql.ratings(fleet).items()}
        cars = cars.join(_per_car(con, cars, maxima, ended, as_of))
    return PlugIns.from_frame(cars, fleet)


def charger_history(con: DuckDBPyConnection, settings: Settings, at: pd.Timestamp, chargers: pd.Series) -> pd.DataFrame:
    """For each of `chargers`, its latest `site` and the maxima that `PlugIns.from_frame` infers from, as of `at`."""
    maxima = [
        f"max({value}) {'FILTER (plug_out <= $as_of)' * name.startswith('shown')} AS {name}"
        for name, value in sql.ratings(settings.fleet).items()
    ]
    query = f"""SELECT charger, arg_max(site, (plug_in, site)) AS site, {", ".join(maxima)} FROM session_versions
        WHERE {NOT_CANCELLED} AND {sql.KNOWN} GROUP BY charger"""
    return read_frame(con, query, as_of=at).set_index("charger").reindex(chargers).set_axis(chargers.index)


def _with_bookings(source: str, wanted: str) -> str:
    """A booking counts until its car has come.

    Loading ends a booking at the arrival of a session that turns out to overlap it. That overlap cannot be seen
    before the booking begins, so until then only a correction, or a car that came for it, ends it here.
    """
    return f"""
        WITH unended AS MATERIALIZED (FROM {source} WHERE {wanted} AND known_at <= $as_of)
        FROM unended this WHERE version NOT IN (SELECT booked FROM unended WHERE booked IS NOT NULL AND {sql.KNOWN})
            AND ({sql.KNOWN} OR plug_in > $as_of AND superseded_at > known_at AND NOT EXISTS (
                FROM session_versions later WHERE later.charger = this.charger AND later.plug_in = this.plug_in
                    AND later.known_at > this.known_at AND later.known_at <= $as_of))"""


def _followed(con: DuckDBPyConnection, cars: pd.DataFrame, as_of: pd.Timestamp) -> pd.Series:
    later = f"plug_in > arrived AND plug_in <= $as_of AND {NOT_CANCELLED} AND {sql.KNOWN}"
    return _per_car(con, cars, {"later": "count(plug_in)"}, later, as_of)["later"] > 0


def _per_car(
    con: DuckDBPyConnection, cars: pd.DataFrame, aggregates: dict[str, str], condition: str, as_of: pd.Timestamp
) -> pd.DataFrame:
    """Aggregates over the sessions at each car's charger that meet `condition`, in which the car has `arrived`."""
    asked = pd.DataFrame({"row": np.arange(len(cars)), "name": cars["charger"], "arrived": cars["plug_in"]})
    con.register("asked", asked)
    selected = ", ".join(f"{value} AS {name}" for name, value in aggregates.items())
    query = f"SELECT row, {selected} FROM asked JOIN session_versions ON charger = name WHERE {condition} GROUP BY row"
    found = read_frame(con, query, as_of=as_of)
    con.unregister("asked")
    return found.set_index("row").reindex(range(len(cars)))
