"""Others' forecasts as each day's gate knew them."""

from datetime import date

import pandas as pd
from duckdb import DuckDBPyConnection

from domain.history import OUTSIDE, ROW_COLUMNS
from domain.market.rules import MarketRules
from domain.timegrid import DAY, days_between
from warehouse.db.connection import read_frame
from warehouse.db.loaded_tables import IN_SCOPE, newest_values
from warehouse.read.values import OVERLAPS, any_overlap

_WANTED = f"series IN {OUTSIDE} AND {OVERLAPS} AND known_at <= $as_of"


def read_outside(
    con: DuckDBPyConnection, rules: MarketRules, as_of: pd.Timestamp, since: pd.Timestamp, until: pd.Timestamp
) -> pd.DataFrame:
    """`ROW_COLUMNS` of the newest vintages known both at `as_of` and at the gate of the day on which they start."""
    span = {"as_of": as_of, "since": since, "until": until}
    [(first, last)] = con.execute(
        f"SELECT min(interval_start), max(interval_start) FROM series_versions WHERE {IN_SCOPE} AND {_WANTED}", span
    ).fetchall()
    if first is None:
        return pd.DataFrame(columns=list(ROW_COLUMNS))
    in_time = f"{_WANTED} AND {_known_at_gate(rules, rules.delivery_day(first), rules.delivery_day(last))}"
    newest = f"""SELECT series, interval_start, interval_end,
            arg_max(value, epoch_us(known_at)::HUGEINT * {2**31} + load_id) AS value, max(known_at) AS known_at
        FROM series_versions WHERE {IN_SCOPE} AND {in_time} GROUP BY ALL ORDER BY series, interval_start"""
    rows = read_frame(con, newest, **span)
    if any_overlap(rows):  # vintages of different resolutions
        cut = f"SELECT {', '.join(ROW_COLUMNS)} FROM ({newest_values(in_time)}) WHERE {OVERLAPS}"
        return read_frame(con, f"{cut} ORDER BY series, interval_start", **span)
    return rows


def _known_at_gate(rules: MarketRules, first: date, last: date) -> str:
    """SQL that finds a row's gate by arithmetic, which is several times quicker than a join or a change of zone."""
    times = [
        (int(rules.day_begins(day).timestamp()), int(rules.gate_of(day).timestamp()))
        for day in days_between(first, last + DAY)
    ]
    begins, gates = (f"('{list(column)}'::BIGINT[])" for column in zip(*times, strict=True))
    start = "(epoch_us(interval_start) // 1000000)"
    nearest = f"(({start} - {times[0][0]} + 43200) // 86400 + 1)"
    return f"epoch_us(known_at) <= 1000000 * {gates}[{nearest} - ({start} < {begins}[{nearest}])::INTEGER]"
