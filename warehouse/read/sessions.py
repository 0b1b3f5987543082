"""Sessions out of the warehouse. There may be millions, so chargers are small codes and NumPy does the sorting."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection

from domain.fleet.sessions import SHORTEST_STAY_HOURS, Sessions
from domain.settings import Settings
from domain.timegrid import Ints
from warehouse.db.loaded_tables import NOT_CANCELLED, SESSION_AMOUNTS

KNOWN = "known_at <= $as_of AND (superseded_at IS NULL OR superseded_at > $as_of)"
NEWEST = "superseded_at IS NULL"

_USABLE = f"plug_out IS NOT NULL AND {NOT_CANCELLED}"
_TIMES = ("plug_in", "plug_out", "known_at")
Columns = dict[str, np.ndarray]


def read_sessions(
    con: DuckDBPyConnection,
    settings: Settings,
    since: pd.Timestamp,
    until: pd.Timestamp,
    version: str,
    as_of: pd.Timestamp,
) -> Sessions:
    """The closed sessions that overlap `since` to `until`, `KNOWN` or `NEWEST`, ordered by their content alone.

    `fleet.size` picks among the chargers known at `as_of`.
    """
    source = f"FROM session_versions WHERE {_USABLE} AND {version} AND plug_in < $until{_sampled(settings.fleet.size)}"
    parameters: dict[str, Any] = {"since": since, "until": until} | ({"as_of": as_of} if "$as_of" in source else {})
    amounts = [column.name for column in SESSION_AMOUNTS]
    [(total, *counts)] = con.execute(
        f"SELECT count(*), {', '.join(f'count({name})' for name in amounts)} {source} AND plug_out > $since", parameters
    ).fetchall()
    given = dict(zip(amounts, counts, strict=True))
    wanted = ", ".join(("charger", *_TIMES, *(name for name in amounts if given[name])))
    columns, names = _in_order(con.sql(f"SELECT {wanted} {source} AND plug_out > $since", params=parameters))
    if min(given["power_kw"], given["battery_kwh"]) < total:
        need = f"coalesce((required_kwh - arrival_kwh) / {settings.fleet.charge_efficiency!r}::DOUBLE, energy_kwh)"
        hours = f"greatest((epoch_us(plug_out) - epoch_us(plug_in)) / 3.6e9, {SHORTEST_STAY_HOURS})"
        ended = f"SELECT charger, plug_in, {need} / {hours} AS kw, {need} AS kwh {source} AND plug_out <= $since"
        _add_maxima(columns, _shown_before(con, ended, parameters, columns, names), settings.fleet.charge_efficiency)
    frame: dict[str, Any] = columns | {name: pd.DatetimeIndex(columns[name], tz="UTC", copy=False) for name in _TIMES}
    frame["charger"] = pd.Categorical.from_codes(columns["charger"], pd.Index(names.to_pandas(), dtype="str"))
    return Sessions.from_frame(pd.DataFrame(frame, copy=False), settings.fleet)


def _sampled(size: int | None) -> str:
    """A threshold on the names' hash, so that a day's bid and its settlement see the same chargers."""
    if size is None:
        return ""
    return f""" AND charger IN (
        SELECT charger FROM (SELECT DISTINCT charger FROM session_versions) WHERE md5(charger) <= coalesce((
            SELECT md5(charger) FROM (SELECT DISTINCT charger FROM session_versions WHERE {_USABLE} AND {KNOWN})
            ORDER BY 1 LIMIT 1 OFFSET {size - 1}), 'g'))"""


def _in_order(query: Any) -> tuple[Columns, pa.Array]:
    """A query's columns sorted by arrival, charger and the rest, and the sorted names that `charger` counts into."""
    rows = query.to_arrow_table()
    chargers = rows["charger"].combine_chunks().dictionary_encode()
    by_name = pc.sort_indices(chargers.dictionary)
    columns = {"charger": np.argsort(by_name).astype(np.int32)[np.asarray(chargers.indices)]}
    columns |= {name: rows[name].to_numpy() for name in rows.column_names[1:]}
    del rows
    order = _order(columns, len(by_name))
    for name, values in columns.items():
        columns[name] = values[order]
    return columns, chargers.dictionary.take(by_name)


def _order(columns: Columns, chargers: int) -> Ints:
    """Two sorts of whole numbers are several times quicker than one sort on several columns."""
    arrival = columns["plug_in"].view(np.int64)
    order = np.argsort(arrival)
    start = np.cumsum(np.diff(arrival[order], prepend=0) != 0) * chargers + columns["charger"][order]
    by_start = np.argsort(start, kind="stable")
    order, repeats = order[by_start], np.diff(start[by_start]) == 0
    tied = np.flatnonzero(np.append(repeats, False) | np.append(False, repeats))
    keys = ["plug_in", "charger", "plug_out", *(column.name for column in SESSION_AMOUNTS), "known_at"]
    order[tied] = order[tied][np.lexsort([columns[name][order[tied]] for name in reversed(keys) if name in columns])]
    return order


def _shown_before(
    con: DuckDBPyConnection, ended: str, parameters: dict[str, Any], columns: Columns, names: pa.Array
) -> Columns:
    """For each session, the most `kw` and `kwh` of the `ended` sessions that came to its charger before it."""
    maxima = con.sql(
        f"SELECT charger, max(kw) AS kw, max(kwh) AS kwh, max(plug_in) AS latest FROM ({ended}) GROUP BY charger",
        params=parameters,
    ).to_arrow_table()
    maxima = maxima.take(pc.index_in(names, value_set=maxima["charger"].combine_chunks()))
    codes = columns["charger"]
    shown = {name: maxima[name].to_numpy()[codes] for name in ("kw", "kwh")}
    # At a second socket, a session may have come later than one that is still there, and must not count for it.
    if len(rows := np.flatnonzero(maxima["latest"].to_numpy()[codes] > columns["plug_in"])):
        arrived = pa.array(columns["plug_in"][rows], pa.timestamp("us", "UTC"))
        con.register("overtaken", pa.table({"row": rows, "name": names.take(codes[rows]), "arrived": arrived}))
        exact = con.sql(
            f"""SELECT max(kw) AS kw, max(kwh) AS kwh FROM overtaken
            LEFT JOIN ({ended}) ON charger = name AND plug_in <= arrived GROUP BY row ORDER BY row""",
            params=parameters,
        ).to_arrow_table()
        con.unregister("overtaken")
        for name, values in shown.items():
            values[rows] = exact[name].to_numpy()
    return shown


def _add_maxima(columns: Columns, before: Columns, efficiency: float) -> None:
    """`seen_kw` and `seen_kwh`: the most that each session's charger has shown up to it."""
    need = (columns.get("required_kwh", np.nan) - columns.get("arrival_kwh", np.nan)) / efficiency
    need = np.where(np.isnan(need), columns.get("energy_kwh", np.nan), need)
    hours = np.maximum((columns["plug_out"] - columns["plug_in"]) / np.timedelta64(1, "h"), SHORTEST_STAY_HOURS)
    so_far = (
        pd.DataFrame({"kw": need / hours, "kwh": need}, copy=False).groupby(columns["charger"], sort=False).cummax()
    )
    for name, earlier in before.items():
        columns[f"seen_{name}"] = np.fmax(so_far[name].to_numpy(), earlier)
