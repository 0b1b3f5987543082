"""Days as people live them: by wall clock, weekday and holiday."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from domain.forecasts import ERROR_DAYS
from domain.market.rules import MarketRules
from domain.market.timetable import public_holidays
from domain.timegrid import DAY, HOUR, Floats, Ints, TimeGrid, days_between

LEAST_DAYS = 10
"""With fewer days of history there is no forecast."""
AMPLE_DAYS = 28
"""With fewer, a bid gets a warning, and the fleet model falls back to a mean of similar days."""
LEAST_ERROR_DAYS = 3
"""Fewer past forecasts say nothing about a spread."""
SEASON_REACH_DAYS = 6
"""A day this near to two public holidays is in a holiday season. It spans the week from Christmas to New Year."""

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Calendar:
    """For each day of the history, the delivery day and the next."""

    days_off: Floats
    """Days by indicators: no working day, and Sunday or holiday."""
    clock_hours: Floats
    """The offset from UTC at noon."""


def calendar_of(rules: MarketRules, days: Sequence[date]) -> Calendar:
    weekday, holiday = weekdays(days), holidays_among(rules, days)
    noons = pd.DatetimeIndex(days) + 12 * HOUR
    return Calendar(
        days_off=np.column_stack([(weekday >= 5) | holiday, (weekday == 6) | holiday]).astype(float),
        clock_hours=np.asarray((noons - noons.tz_localize(rules.timezone).tz_convert(None)) / HOUR),
    )


def horizon_of(rules: MarketRules, day: date, lookahead_hours: int) -> TimeGrid:
    """The delivery day and the look-ahead."""
    grid = rules.day_grid(day)
    return TimeGrid(grid.start, grid.end + lookahead_hours * HOUR, grid.minutes)


def clock_slots(rules: MarketRules, day: date, instants: pd.DatetimeIndex) -> Ints:
    """Dispatch intervals on the wall clock since `day` began, as if every day had 24 hours."""
    begins = datetime.combine(day - DAY * rules.starts_the_evening_before, rules.day_start)
    elapsed = instants.tz_convert(rules.timezone).tz_localize(None).values - np.datetime64(begins)
    return np.asarray(elapsed // np.timedelta64(rules.dispatch_minutes, "m"))


def weekdays(days: Sequence[date]) -> Ints:
    return np.array([day.weekday() for day in days])


def holidays_among(rules: MarketRules, days: Sequence[date]) -> Flags:
    """Which days are public holidays that would otherwise be working days."""
    calendar = public_holidays(rules.holidays)
    return np.array([day.weekday() < 5 and day in calendar for day in days])


def holiday_seasons(rules: MarketRules, days: Sequence[date]) -> Flags:
    """Which of these consecutive days are near two public holidays or more, as at Easter and Christmas."""
    calendar, reach = public_holidays(rules.holidays), SEASON_REACH_DAYS * DAY
    holidays = [day in calendar for day in days_between(days[0] - reach, days[-1] + reach)]
    return np.convolve(holidays, np.ones(2 * SEASON_REACH_DAYS + 1), mode="valid") >= 2


def days_known(values: Floats) -> int:
    return int((~np.isnan(values)).any(axis=1).sum())


def latest_errors(errors: Floats) -> Floats:
    """The last `ERROR_DAYS` rows, which line up across series. A long-dead feed gives its own last days instead."""
    if days_known(errors[-ERROR_DAYS:]) < LEAST_ERROR_DAYS:
        errors = errors[~np.isnan(errors).all(axis=1)]
    return np.pad(errors, ((ERROR_DAYS, 0), (0, 0)), constant_values=np.nan)[-ERROR_DAYS:]


def in_words(span: pd.Timedelta) -> str:
    hours = span / HOUR
    return f"{hours:.0f} hours" if hours < 48 else f"{hours / 24:.1f} days"


def published(rows: pd.DataFrame, names: Iterable[str], grid: TimeGrid, as_of: pd.Timestamp) -> dict[str, pd.DataFrame]:
    """For each series, the intervals and values of the price or weather rows that touch `grid` and were known."""
    if rows.empty:
        rows = rows.astype(dict.fromkeys(("interval_start", "interval_end", "known_at"), "datetime64[us, UTC]"))
    starts, ends, known_at = (rows[name].array for name in ("interval_start", "interval_end", "known_at"))
    values = rows["value"].to_numpy(float)
    wanted = np.flatnonzero((starts < grid.end) & (ends > grid.start) & (known_at <= as_of) & np.isfinite(values))
    series = rows["series"].array[wanted]
    return {
        name: pd.DataFrame({"interval_start": starts[own], "interval_end": ends[own], "value": values[own]}, copy=False)
        for name in names
        for own in [wanted[series == name]]
    }
