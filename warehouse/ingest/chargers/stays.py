"""Arrival and departure in UTC, from however an export writes them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from domain.timegrid import Floats
from warehouse.ingest.chargers.cells import aside
from warehouse.ingest.chargers.export import Export
from warehouse.ingest.chargers.units import time_unit
from warehouse.ingest.chargers.values import says_not_ended
from warehouse.ingest.chargers.zones import header_zone, zoned_passes
from warehouse.ingest.formats.cells import Bools, distinct, trimmed
from warehouse.ingest.formats.headers import Name
from warehouse.ingest.formats.local_time import pass_by_row_order
from warehouse.ingest.formats.stamps import NO_TIME, Stamps, Times, elapsed, parse_clocks
from warehouse.ingest.formats.table import Table

BEFORE_ANY_CHARGER = np.datetime64("1990-01-01")  # 1970 and 1900 stand for "none"
_DAY = np.timedelta64(1, "D")
_MONTH_OR_SO = 25 * _DAY
_NO_STAY_LASTS = 5 * 365 * _DAY
_FIRST_YEAR_FOR_NEVER = 2037  # where 32-bit clocks end; 2099 and 9999 are common too
_ROUNDING_SECONDS = 150


def read_stays(table: Table, export: Export, zone: str) -> tuple[pd.Series, pd.Series]:
    """`plug_in` and `plug_out`. A session without a departure is open."""
    arrival = _arrivals(table, export)
    if len(table) > 1 and not arrival.has_clock.any() and not np.isnat(arrival.wall).all():
        raise table.refusal(
            f"{table.header(export.plug_in)} holds dates without a time of day. If that has a column of its own, "
            "name it as plug_in_time under [ingest.columns] in fleetbid.toml."
        )
    table.reject_cells(arrival.wall < BEFORE_ANY_CHARGER, export.plug_in, "is too long ago to be an arrival")
    if table.has(export.plug_out):
        departure = _departures(table, export, arrival)
    elif table.has(export.plug_out_time):
        departure = _same_or_next_day(table, export, arrival)
    else:
        early, late = zoned_passes(table, arrival, zone, export.plug_in_zone)
        plug_in = table.choose_pass(
            arrival.wall, zone, early, late, pass_by_row_order(early, late, one_per_instant=False)
        )
        if not export.duration:  # JSON leaves out the departure if no session has one.
            return plug_in, plug_in.where(np.zeros(len(table), bool))
        return plug_in, plug_in + _stated_stays(table, export)
    if _dates_are_swapped(table, export, arrival.wall, departure.wall):
        arrival, departure = (replace(stamps, wall=_swapped(stamps.wall)) for stamps in (arrival, departure))
    return _in_utc(table, export, zone, arrival, departure)


def _arrivals(table: Table, export: Export) -> Stamps:
    columns = (export.plug_in, export.plug_in_time, export.plug_in_minute)
    if not table.has(export.charging_start) or not (blank := table.is_empty(export.plug_in)).any():
        return _stamps(table, *columns, export, required=True)
    stamps = _stamps(table, *columns, export, required=False)
    spare = table.where(blank).stamps(export.charging_start, export.day_first)
    table.warn(
        f"{table.header(export.charging_start)} stands in for an empty {table.header(export.plug_in)} in "
        f"{blank.sum():,} of the rows, whose flexibility will be understated."
    )
    offsets, has_clock, wall = stamps.offset_seconds.copy(), stamps.has_clock.copy(), stamps.wall.copy()
    wall[blank], offsets[blank], has_clock[blank] = spare.wall, spare.offset_seconds, spare.has_clock
    return Stamps(wall, offsets, has_clock)


def _departures(table: Table, export: Export, arrival: Stamps) -> Stamps:
    """NaT for the words and the far dates that stand for "not ended"."""
    cells = aside(table)
    stamps = _stamps(cells, export.plug_out, export.plug_out_time, export.plug_out_minute, export, required=False)
    if len(faults := cells.rejections().sort_index()):
        unread = table.where(table.index.isin(faults.index))
        unread.reject(~_not_ended(unread, export.plug_out), faults)
    far = np.flatnonzero(np.abs(stamps.wall - arrival.wall) > _NO_STAY_LASTS)
    day = pd.DatetimeIndex(stamps.wall[far])
    wall = np.where(stamps.wall < BEFORE_ANY_CHARGER, NO_TIME, stamps.wall)
    wall[far[(day.year >= _FIRST_YEAR_FOR_NEVER) | ((day.year <= 2001) & (day.day_of_year == 1))]] = NO_TIME
    return replace(stamps, wall=wall)


def _not_ended(table: Table, column: Name) -> Bools:
    return says_not_ended(table.arrow_text(column))


def _stamps(table: Table, day: Name, clock: Name, minute: Name, export: Export, required: bool) -> Stamps:
    if not table.has(clock):
        return table.stamps(day, export.day_first, required)
    seconds, offsets = _times_of_day(table, clock, minute)
    if np.isnan(seconds).all() and not (table.is_empty(clock) | _not_ended(table, clock)).all():
        return table.stamps(clock, export.day_first, required)  # the time column holds whole stamps
    days = table.stamps(day, export.day_first, required).wall.astype("datetime64[D]")
    table.reject_unread(np.isnan(seconds), clock, "is not a time of day", required)
    return Stamps(days + elapsed(seconds), offsets, ~np.isnan(seconds))


def _times_of_day(table: Table, column: Name, minute: Name) -> tuple[Floats, Floats]:
    spellings, codes = distinct(trimmed(table.cells(column)))
    seconds, offsets = parse_clocks(spellings)
    text = pd.Series(pd.array(spellings, dtype="str"))
    if text.str.fullmatch(r"0?(?:[.,]\d+)?|\d[.,]\d+[eE]-\d+").all():  # a spreadsheet's fractions of a day
        seconds = np.round(pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float) * 86400)
    if not table.has(minute):
        return seconds[codes], offsets[codes]
    minutes = table.numbers(minute).to_numpy()
    table.reject_cells(
        (minutes < 0) | (minutes >= 60) | np.isnan(minutes) & (seconds[codes] >= 0), minute, "is no minute"
    )
    return seconds[codes] + np.clip(minutes, 0, 60) * 60, offsets[codes]


def _same_or_next_day(table: Table, export: Export, arrival: Stamps) -> Stamps:
    """A departure given only as a time of day. A duration, if there is one, says how many days later."""
    seconds, offsets = _times_of_day(table, export.plug_out_time, export.plug_out_minute)
    unread = np.isnan(seconds) & ~_not_ended(table, export.plug_out_time)
    table.reject_unread(unread, export.plug_out_time, "is not a time of day", required=False)
    wall = arrival.wall.astype("datetime64[D]") + elapsed(seconds)
    days = np.where(wall < arrival.wall, 1.0, 0.0)
    if table.has(export.duration):
        stated = table.seconds(export.duration, _unit_seconds(table, export)) / 86400 - (wall - arrival.wall) / _DAY
        days = np.fmax(days, np.round(stated))
    return Stamps(wall + elapsed(days * 86400), offsets, ~np.isnan(seconds))


def _unit_seconds(table: Table, export: Export) -> float:
    """Beside a departure, a duration is only evidence, so hours may be assumed."""
    return time_unit(table.header(export.duration))[0] or 3600


def _stated_stays(table: Table, export: Export) -> pd.Series:
    """Where the duration alone gives the departure, its unit must not be a silent guess."""
    header = table.header(export.duration)
    unit, is_doubtful = time_unit(header)
    if (not unit or is_doubtful) and (bare := table.text(export.duration).str.fullmatch(r"[\d.,]+")).any():
        advice = f"Rename the column {header} (hours), (minutes) or (seconds)."
        if not unit:
            raise table.refusal(f"{header} is a number without a unit. {advice}", int(bare.argmax()))
        table.warn(f"{header} was read in units of {unit:g} s, going by how its name ends. {advice}")
    running = _not_ended(table, export.duration) & ~table.text(export.duration).str.match("0").to_numpy()
    return table.where(~running).durations(export.duration, unit or 0, required=False).reindex(table.index)


def _swapped(wall: Times) -> Times:
    """Day and month exchanged wherever the day is 12 or less."""
    year, month, day = (wall.astype(f"datetime64[{unit}]") for unit in "YMD")
    month_number, day_number = (month - year).astype(np.int64), (day - month).astype(np.int64)
    exchanged = (year + day_number.astype("timedelta64[M]")) + month_number.astype("timedelta64[D]") + (wall - day)
    return np.where(day_number < 12, exchanged, wall)


def _dates_are_swapped(table: Table, export: Export, arrival: Times, departure: Times) -> bool:
    """Whether exchanging day and month removes nearly all backward stays, month-long stays and jumps between rows."""
    if table.settings.swapped_dates is not None:
        return table.settings.swapped_dates

    def oddities(start: Times, end: Times) -> tuple[Bools, int]:
        jumps = np.abs(np.diff(start[~np.isnat(start)])) > _MONTH_OR_SO
        return (end - start < -_DAY) | (end - start > _MONTH_OR_SO), int(jumps.sum())

    odd, jumps = oddities(arrival, departure)
    if not odd.any() and not export.swaps_dates:
        return False
    # A large file's other rows are exchanged only if its odd ones call for it.
    mended = ~oddities(_swapped(arrival[odd]), _swapped(departure[odd]))[0]
    if mended.sum() * 2 > odd.sum() or export.swaps_dates:
        still_odd, still_jumps = oddities(_swapped(arrival), _swapped(departure))
        proven = export.swaps_dates or (mended.sum() > 1 and (departure < arrival)[odd][mended].any())
        before, after = odd.sum() + jumps, still_odd.sum() + still_jumps
        if proven and before > 3 * after:
            table.warn(
                "Day and month were swapped wherever the day is 12 or less, as stays and the order of rows show. "
                "They were put right; ingest.swapped_dates = false takes them as written."
            )
            return True
        if before >= after and (_swapped(arrival) != arrival)[~np.isnat(arrival)].any():
            table.warn("Day and month may be swapped where the day is 12 or less. If so, set ingest.swapped_dates.")
    return False


def _in_utc(table: Table, export: Export, zone: str, arrival: Stamps, departure: Stamps) -> tuple[pd.Series, pd.Series]:
    """In the repeated hour, keep the passes that put departure after arrival and fit the duration and row order."""
    starts = zoned_passes(table, arrival, zone, export.plug_in_zone)
    end_zone = header_zone(table, export.plug_out) or zone
    ends = zoned_passes(table, departure, end_zone, export.plug_out_zone or export.plug_in_zone)
    shown = np.full((2, len(table)), np.nan)
    doubtful = (starts[0] < starts[1]) | (ends[0] < ends[1])
    if doubtful.any():
        # Axes: the arrival's pass, the departure's pass, the row.
        stays = np.array([[end[doubtful] - start[doubtful] for end in ends] for start in starts]) / elapsed(np.ones(1))
        possible = _narrowed(np.ones(stays.shape, bool), stays >= 0)
        if table.has(export.duration):
            stated = table.where(doubtful).seconds(export.duration, _unit_seconds(table, export))
            possible = _narrowed(possible, np.abs(stays - stated) < _ROUNDING_SECONDS)
        by_order = pass_by_row_order(*starts, one_per_instant=False)[doubtful]
        possible = _narrowed(possible, np.arange(2)[:, None, None] == by_order)
        for side in (0, 1):
            first, second = np.asarray(possible.any(axis=1 - side))
            shown[side, doubtful] = np.where(first == second, np.nan, second)
    return table.choose_pass(arrival.wall, zone, *starts, shown[0]), table.choose_pass(
        departure.wall, zone, *ends, shown[1]
    )


def _narrowed(possible: Bools, evidence: Bools) -> Bools:
    """Evidence that would leave a row no reading at all is ignored."""
    left = possible & evidence
    return np.where(left.any(axis=(0, 1)), left, possible)
