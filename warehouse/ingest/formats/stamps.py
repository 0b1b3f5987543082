"""Time stamps and durations.

A stamp is cut into its date and its time of day. Either has few distinct spellings, however many rows there are,
so each spelling is parsed once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from domain.timegrid import Floats, Ints
from warehouse.ingest.formats.cells import Bools, distinct, floats, matches
from warehouse.ingest.formats.dates import Pairs, readings

Times = NDArray[np.datetime64]
NO_TIME = np.datetime64("NaT", "us")
DatePicker = Callable[[Pairs, Ints], list[date | None]]
"""Given both readings of each distinct date, and which of them each cell holds, picks a reading of each."""

_TIME_BEGINS = r"(?i)[\sT_\x{a0}]\d\d?(?::\d|h\d|\.\d\d(?:\.\d\d)?$|\s?[ap]m)|T\d{4}"
_SPACE = r"[\s\x{a0}\x{202f}]*"
_CLOCK = (
    rf"(?i)^[T_]?{_SPACE}(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    rf"{_SPACE}(?:(?P<half>[ap])\.?m\.?)?{_SPACE}(?P<zone>[a-z]*){_SPACE}"
    r"(?:(?P<sign>[+−-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?(?:\[.*\]|[ \x{a0}]\(.*\)| UTC)?$"
)
_DURATION = (
    r"(?i)^(?:(?P<days>\d+)(?: ?d(?:ays?)?,? ?|\.))??"
    r"(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])m)?$"
)
_SPELLED_DURATION = (
    r"(?i)^P?(?:(?P<days>\d+) ?d[a-z]*?)?[ T]?(?:(?P<hour>\d+) ?(?:h|st|t|u)[a-z]*\.?)? ?"
    r"(?:(?P<minute>\d+) ?m(?:in[a-z]*)?\.?)? ?"
    r"(?:(?P<second>\d+(?:\.\d+)?) ?s[a-z]*)?(?P<half>)$"
)
_ZONE_HOURS = {"": np.nan, "z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1}
_ZONE_HOURS |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3, "edt": -4, "est": -5, "cdt": -5, "cst": -6}
_ZONE_HOURS |= {"mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "akdt": -8, "akst": -9, "hst": -10, "uhr": np.nan}
_ZONE_HOURS |= {"awst": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9, "kst": 9}
_SPREADSHEET_DAYS_TO_1970 = 25569
_DAY_SECONDS = 86400


@dataclass(frozen=True)
class Stamps:
    wall: Times
    """The date and time as written. NaT where the cell is empty or unreadable."""
    offset_seconds: Floats
    """East of UTC. NaN where the cell states no zone."""
    has_clock: Bools
    """The cell gives a time of day."""

    def __getitem__(self, rows: Bools) -> "Stamps":
        return Stamps(self.wall[rows], self.offset_seconds[rows], self.has_clock[rows])

    @property
    def stated_utc(self) -> Times:
        return self.wall - elapsed(self.offset_seconds)


def elapsed(seconds: Floats) -> NDArray[np.timedelta64]:
    return np.round(seconds * 1e6).astype("timedelta64[us]")


def typed_stamps(cells: pa.ChunkedArray) -> Stamps:
    """Stamps from a column that is typed as dates or times."""
    zone = getattr(cells.type, "tz", None)
    wall = cells.cast(pa.timestamp("us", zone), safe=False).to_numpy()
    has_clock = np.full(len(wall), pa.types.is_timestamp(cells.type))
    return Stamps(wall, np.full(len(wall), 0.0 if zone else np.nan), has_clock)


def parse_stamps(text: pa.Array, pick: DatePicker) -> Stamps:
    (dates, date_codes), (clocks, clock_codes) = split_stamps(text)
    days = np.array(pick([readings(spelling) for spelling in dates.to_pylist()], date_codes), "datetime64[D]")
    seconds, offsets = parse_clocks(clocks)
    has_clock = np.asarray(pc.not_equal(clocks, ""))
    wall = days.astype("datetime64[us]")[date_codes] + elapsed(np.where(has_clock, seconds, 0))[clock_codes]
    stamps = Stamps(wall, offsets[clock_codes], has_clock[clock_codes])
    counted = np.flatnonzero((np.isnat(days) & matches(dates, r"\d+(?:[.,]\d+)?"))[date_codes] & ~stamps.has_clock)
    if len(counted):
        counts = np.asarray(pc.replace_substring(text.take(counted), ",", ".").cast(pa.float64()))
        stamps.wall[counted], stamps.offset_seconds[counted] = _from_counts(counts)
        stamps.has_clock[counted] = (counts % 1 > 0) | (counts > 1e8)
    return stamps


def split_stamps(text: pa.Array) -> tuple[tuple[pa.Array, Ints], tuple[pa.Array, Ints]]:
    """The distinct dates with each cell's code among them, and likewise the times of day."""
    cuts = np.asarray(pc.find_substring_regex(text, _TIME_BEGINS))
    raw = text.cast(pa.large_binary())
    spellings: tuple[list[pa.Array], ...] = ([text[:0]], [text[:0]])
    codes = np.zeros((2, len(text)), np.int32)
    for cut in np.flatnonzero(np.bincount(np.clip(cuts, -1, 64) + 1)) - 1:
        rows = np.clip(cuts, -1, 64) == cut
        cells = raw if rows.all() else raw.filter(rows)
        at = int(cut) if 0 <= cut < 64 else 2**30
        for side, part in enumerate((pc.binary_slice(cells, 0, at), pc.binary_slice(cells, at, 2**30))):
            found, places = distinct(part)
            codes[side, rows] = places + sum(map(len, spellings[side]))
            spellings[side].append(found.cast(text.type))
    return (pa.concat_arrays(spellings[0]), codes[0]), (pa.concat_arrays(spellings[1]), codes[1])


def parse_clocks(text: pa.Array) -> tuple[Floats, Floats]:
    """Seconds since midnight, NaN if unreadable, and the offset from UTC in seconds, NaN if none is stated."""
    parts = pc.extract_regex(text, _CLOCK)
    hour, minute, second = (_number(parts, name) for name in ("hour", "minute", "second"))
    seconds = _hour_of_day(parts, hour) * 3600 + minute * 60 + second
    zones, zone_codes = distinct(_word(parts, "zone"))
    named = np.array([_ZONE_HOURS.get(zone, np.inf) for zone in zones.to_pylist()], float)[zone_codes] * 3600
    sign = _word(parts, "sign")
    stated = (_number(parts, "hours") * 3600 + _number(parts, "minutes") * 60) * np.where(matches(sign, r"\+"), 1, -1)
    offset = np.where(matches(sign, ".+"), stated, named)
    valid = np.asarray(parts.is_valid()) & (minute < 60) & (second < 61) & (seconds <= _DAY_SECONDS)
    valid &= ~(np.abs(offset) > 14 * 3600)
    return np.where(valid, seconds, np.nan), np.where(valid, offset, np.nan)


def parse_durations(text: pa.Array) -> Floats:
    """Seconds from spellings such as 26:05, 1 day, 2:05:00 and 2h 5m. NaN for others, bare numbers included."""
    spellings, codes = distinct(text)
    seconds = np.full(len(spellings), np.nan)
    for pattern in (_DURATION, _SPELLED_DURATION):
        parts = pc.extract_regex(spellings, pattern)
        hours = _number(parts, "days") * 24 + _hour_of_day(parts, _number(parts, "hour"))
        total = hours * 3600 + _number(parts, "minute") * 60 + _number(parts, "second")
        seconds = np.where(np.asarray(parts.is_valid()) & matches(spellings, r".*\d.*"), total, seconds)
    return seconds[codes]


def _word(parts: pa.StructArray, name: str) -> pa.Array:
    return pc.utf8_lower(pc.fill_null(pc.struct_field(parts, name), ""))


def _number(parts: pa.StructArray, name: str) -> Floats:
    digits = pc.replace_substring(_word(parts, name), ",", ".")
    return np.nan_to_num(floats(digits, np.asarray(pc.not_equal(digits, ""))))


def _hour_of_day(parts: pa.StructArray, hour: Floats) -> Floats:
    half = _word(parts, "half")
    on_dial = np.where(hour <= 12, hour % 12 + 12 * matches(half, "p"), np.nan)
    return np.where(matches(half, ""), hour, on_dial)


def _from_counts(counts: Floats) -> tuple[Times, Floats]:
    """Bare numbers, told apart by size: a spreadsheet's days on the wall clock, or Unix seconds or milliseconds."""
    is_days = (counts > 20_000) & (counts < 80_000)
    seconds = np.select(
        [is_days, (counts == 0) | (counts > 5e8) & (counts < 5e9), (counts > 5e11) & (counts < 5e12)],
        [np.round((counts - _SPREADSHEET_DAYS_TO_1970) * _DAY_SECONDS), counts, counts / 1000],
        np.nan,
    )
    return np.datetime64(0, "us") + elapsed(seconds), np.where(is_days, np.nan, 0.0)
