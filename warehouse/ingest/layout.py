"""A kind of file: the headers that give it away, and how to read it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta

import pandas as pd

from domain.settings import Settings
from warehouse.ingest.formats.headers import Name, absent, key
from warehouse.ingest.formats.table import Table

STAND_IN = "standing in"
"""In the name of a layout whose `energy` values are no auction's."""
CORRECTIONS = "price corrections"
"""In the name of a layout that corrects another report, which may go on giving the first values."""
_SPAN = (pd.Timestamp("1700-01-02", tz="UTC"), pd.Timestamp("2200-01-01", tz="UTC"))


@dataclass(frozen=True)
class Layout:
    name: str
    columns: tuple[Name, ...]
    """All are needed. Of several layouts that fit a file, the one that names most columns reads it."""
    read: Callable[[Table, Settings], pd.DataFrame]
    """Gives `series_rows`, sessions, awards or meter readings, on the table's index."""
    market: str | None = None
    """The built-in market that the file is for. A project with another time zone or currency refuses it."""
    also: Callable[[Sequence[str]], object] | None = None
    """A further test of the headers, for those that vary with an area, a zone or a currency."""

    def fits(self, headers: Sequence[str]) -> bool:
        return not absent(headers, self.columns) and (self.also is None or bool(self.also(headers)))


def keys(codes: pd.Series) -> pd.Series:
    """A column's codes without case, spaces and punctuation, as headers are compared."""
    return codes.map({code: key(code) for code in codes.unique()}).astype("str")


def series_rows(
    series: str | pd.Series,
    start: pd.Series,
    end: pd.Series | timedelta,
    value: pd.Series,
    known_at: pd.Series | pd.Timestamp | None = None,
    market_wide: bool = False,
) -> pd.DataFrame:
    """Values of a series. `end` may be the intervals' length.

    Without `known_at`, the market's timetable gives it. A `market_wide` value holds for every node.
    A reader may add `revised_at`: from when the value is known if it turns out to change an earlier one.
    """
    end = start + end if isinstance(end, timedelta) else end
    rows = interval_rows(start, end, value=value, known_at=pd.NaT if known_at is None else known_at)
    rows.insert(0, "series", series)
    rows = rows.assign(known_at=_in_utc(rows["known_at"]), market_wide=market_wide)
    return rows.astype({"series": "str", "value": float})


def interval_rows(start: pd.Series, end: pd.Series, **columns: object) -> pd.DataFrame:
    return pd.DataFrame({"interval_start": _in_utc(start), "interval_end": _in_utc(end), **columns}, index=start.index)


def reject_bad_intervals(table: Table, rows: pd.DataFrame, longest: timedelta, in_words: str) -> None:
    length = rows["interval_end"] - rows["interval_start"]
    table.reject(length.isna() | ~rows["interval_start"].between(*_SPAN), "its interval is missing or out of range")
    table.reject(length <= pd.Timedelta(0), "the interval does not end after it starts")
    table.reject(length > longest, f"the interval is longer than {in_words}")


def _in_utc(times: pd.Series) -> pd.Series:
    return pd.to_datetime(times, utc=True, cache=False).dt.as_unit("us")
