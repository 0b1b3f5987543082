"""Sessions out of the warehouse. There may be millions, so chargers are small codes and NumPy does the sorting."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection

from domain.fleet.sessions import SHORTEST_STAY_HOURS, Sessions
from domain.settings import Settings
from domain.timegrid import Ints
from warehouse.db.loaded_tables import EXTRA_NAMES, NOT_CANCELLED, SESSION_AMOUNTS
from warehouse.db.result_tables import LIVE
from warehouse.db.result_views import PRECEDENCE, SETTLED_RUNS
from warehouse.read import session_sql as sql

_TIMES = ("plug_in", "plug_out", "known_at")
_AMOUNTS = tuple(column.name for column in SESSION_AMOUNTS)
_SEEN_AT_PLUG_IN = ("declared_plug_out", "declared_kwh", "site", "power_kw", "battery_kwh", "arrival_kwh")
_LIVE_SETTLEMENTS = f"""SELECT settlement_id FROM {SETTLED_RUNS}
    WHERE mode = '{LIVE}' AND settled_at <= $as_of
    QUALIFY row_number() OVER (PARTITION BY day ORDER BY {PRECEDENCE}, settled_at DESC) = 1"""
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
    fleet, learned = settings.fleet, settings.fleet.learned
    chosen = f"{sql.closed(fleet, version)} AND plug_in < $until AND {sql.sampled(fleet)}"
    parameters: dict[str, Any] = {"since": since, "until": until} | ({"as_of": as_of} if "$as_of" in chosen else {})
    table = _as_learned(con, settings, version, as_of) if learned else "session_versions"
    source = f"FROM {table} WHERE {chosen} AND plug_out > $since"
    optional = (*_AMOUNTS, *EXTRA_NAMES)
    counted = ", ".join(f"count({name})" for name in optional)
    [(total, *counts)] = con.execute(f"SELECT count(*), {counted} {source}", parameters).fetchall()
    given = dict(zip(optional, counts, strict=True))
    wanted = ", ".join(("charger", *_TIMES, *(name for name in optional if given[name])))
    # Under `learned`, not even the order of two cars under one name may tell which leaves first.
    ties = (*(_SEEN_AT_PLUG_IN if learned else ()), "plug_out", *_AMOUNTS, "known_at", *EXTRA_NAMES)
    columns, names = _in_order(con.sql(f"SELECT {wanted} {source}", params=parameters), ties)
    if min(given["power_kw"], given["battery_kwh"]) < total:
        ended = f"FROM session_versions WHERE {chosen} AND plug_out <= $since"
        before = partial(_maxima_before, con, ended, parameters, columns, names["charger"])
        _add_maxima(
            columns, before("plug_in", {"kw": sql.mean_kw(fleet), "kwh": sql.need_kwh(fleet)}), fleet.charge_efficiency
        )
        columns |= before("plug_out", sql.ratings(fleet)) if learned else {}
    frame: dict[str, Any] = columns | {name: pd.DatetimeIndex(columns[name], tz="UTC", copy=False) for name in _TIMES}
    for name, texts in names.items():
        frame[name] = pd.Categorical.from_codes(columns[name], pd.Index(texts.to_pandas(), dtype="str"))
    return Sessions.from_frame(pd.DataFrame(frame, copy=False), fleet)


def known_sessions_mark(con: DuckDBPyConnection, as_of: pd.Timestamp) -> str:
    """A quick hash that changes with the sessions of a `learned` history, and not with what happens after `as_of`."""
    ending = f"""CASE WHEN plug_out <= $as_of OR {sql.IS_BOOKING}
        THEN hash(plug_out, energy_kwh, required_kwh, still_drawing) END"""
    query = f"""SELECT count(*), sum(hash(charger, plug_in, {", ".join(_SEEN_AT_PLUG_IN)}, {ending}))
        FROM session_versions WHERE {NOT_CANCELLED} AND ({sql.KNOWN} OR {sql.IS_BOOKING} AND known_at <= $as_of)"""
    found = (con.execute(each, {"as_of": as_of}).fetchall() for each in (query, _LIVE_SETTLEMENTS))
    return str([sorted(rows) for rows in found])


def has_bookings(con: DuckDBPyConnection) -> bool:
    return bool(con.execute(f"SELECT 1 FROM session_versions WHERE {sql.IS_BOOKING} LIMIT 1").fetchall())


def _as_learned(con: DuckDBPyConnection, settings: Settings, version: str, as_of: pd.Timestamp) -> str:
    """`session_versions` with what bookings declare and, for a history, what live settlements found cut short."""
    table = sql.with_bookings_declared(settings.fleet) if has_bookings(con) else "session_versions"
    if version != sql.KNOWN or not con.execute(_LIVE_SETTLEMENTS, {"as_of": as_of}).fetchall():
        return table
    return f"""(SELECT * REPLACE (coalesce(still_drawing, cut_short) AS still_drawing) FROM {table} LEFT JOIN (
        SELECT DISTINCT charger, plug_in, plug_out, cut_short FROM settlement_sessions
        WHERE cut_short AND settlement_id IN ({_LIVE_SETTLEMENTS})
    ) USING (charger, plug_in, plug_out))"""


def _in_order(query: Any, ties: Sequence[str]) -> tuple[Columns, dict[str, pa.Array]]:
    """A query's columns sorted by arrival, charger and `ties`, and the sorted names that each text counts into."""
    rows = query.to_arrow_table()
    columns, names = {}, {}
    for name, cells in zip(rows.column_names, rows.columns, strict=True):
        if name in ("charger", "site"):
            coded = pc.fill_null(cells, "").combine_chunks().dictionary_encode()
            by_name = pc.sort_indices(coded.dictionary)
            columns[name] = np.argsort(by_name).astype(np.int32)[np.asarray(coded.indices)]
            names[name] = coded.dictionary.take(by_name)
        else:
            columns[name] = (pc.fill_null(cells, False) if name == "still_drawing" else cells).to_numpy()
    del rows, cells
    order = _order(columns, len(names["charger"]), ties)
    for name, values in columns.items():
        columns[name] = values[order]
    return columns, names


def _order(columns: Columns, chargers: int, ties: Sequence[str]) -> Ints:
    """Two sorts of whole numbers are several times quicker than one sort on several columns."""
    arrival = columns["plug_in"].view(np.int64)
    order = np.argsort(arrival)
    start = np.cumsum(np.diff(arrival[order], prepend=0) != 0) * chargers + columns["charger"][order]
    by_start = np.argsort(start, kind="stable")
    order, repeats = order[by_start], np.diff(start[by_start]) == 0
    tied = np.flatnonzero(np.append(repeats, False) | np.append(False, repeats))
    keys = ["plug_in", "charger", *ties]
    order[tied] = order[tied][np.lexsort([columns[name][order[tied]] for name in reversed(keys) if name in columns])]
    return order


def _maxima_before(
    con: DuckDBPyConnection,
    ended: str,
    parameters: dict[str, Any],
    columns: Columns,
    names: pa.Array,
    event: str,
    measures: dict[str, str],
) -> Columns:
    """For each session, the most of each measure among its charger's `ended` sessions with `event` by its plug-in."""
    most = ", ".join(f"max({value}) AS {name}" for name, value in measures.items())
    maxima = con.sql(
        f"SELECT charger, {most}, max({event}) AS latest {ended} GROUP BY charger", params=parameters
    ).to_arrow_table()
    maxima = maxima.take(pc.index_in(names, value_set=maxima["charger"].combine_chunks()))
    codes = columns["charger"]
    shown = {name: maxima[name].to_numpy()[codes] for name in measures}
    # At a second socket, a session may have come later than one that is still there, and must not count for it.
    if len(rows := np.flatnonzero(maxima["latest"].to_numpy()[codes] > columns["plug_in"])):
        arrived = pa.array(columns["plug_in"][rows], pa.timestamp("us", "UTC"))
        con.register("overtaken", pa.table({"row": rows, "name": names.take(codes[rows]), "arrived": arrived}))
        exact = con.sql(
            f"""SELECT {most} FROM overtaken
            LEFT JOIN ({ended}) ON charger = name AND {event} <= arrived GROUP BY row ORDER BY row""",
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
