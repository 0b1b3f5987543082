"""What is known at each gate about the fleet's next day: its size, its state, the calendar and the weather."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from domain.history import PRECIPITATION, TEMPERATURE
from domain.timegrid import Floats, TimeGrid
from forecast.days import published, weekdays
from forecast.fleet.arrivals import Arrivals
from forecast.fleet.steps import Steps
from forecast.statistics import fading_mean, known_mean

# The level follows a growing fleet within weeks. The slow mean shows how far it has moved.
LEVEL_HALF_LIFE_DAYS = 10.0
SLOW_HALF_LIFE_DAYS = 28.0
# All regressors share one ridge penalty, so a regressor's unit says how readily its effect is believed.
WEEKDAY_UNIT = 2.0
HOLIDAY_UNIT = 1.0
SEASON_UNIT = 1.5
STATE_UNIT = 4.0
LATEST_UNIT = 0.5
WEATHER_UNIT = 0.4
STEP_UNIT = 1.0
# Regressors are cut off, so that one odd day is not extrapolated: the state in its units, weather in deviations.
STATE_LIMIT, WEATHER_LIMIT = 2, 3
# Weather is used only if its newest day is at most this old, and more than this share of the days have any.
WEATHER_LAG_DAYS, LEAST_WEATHER_SHARE = 4, 0.25

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_BESIDE = ("_before", "", "_after")


class Regressor(NamedTuple):
    values: Floats
    """One for each day."""
    unit: float
    """What the values are multiplied by in the fit."""


def fleet_level(arrivals: Arrivals, steps: Steps) -> Floats:
    """The charging power that had lately arrived per day at each gate, over whole weeks, as if after all steps."""
    power = _ordinary_days(arrivals, steps, arrivals.sessions.power_kw)
    return np.nan_to_num(fading_mean(_weekly(power), LEVEL_HALF_LIFE_DAYS))


def calendar_regressors(arrivals: Arrivals, *, each_weekday: bool) -> dict[str, Regressor]:
    """Weekends and holidays on the day or beside it, holiday seasons, optionally the weekday."""
    groups = (
        (_WEEKDAYS[: 7 * each_weekday], weekdays(arrivals.days)[:, None] == np.arange(7), WEEKDAY_UNIT),
        ([f"weekend{side}" for side in _BESIDE], arrivals.weekends, WEEKDAY_UNIT),
        ([f"holiday{side}" for side in _BESIDE], arrivals.holidays, HOLIDAY_UNIT),
        (["holiday_season"], arrivals.holiday_season[:, None], SEASON_UNIT),
    )
    return {
        name: Regressor(flags[:, column].astype(float), unit)
        for names, flags, unit in groups
        for column, name in enumerate(names)
    }


def state_regressors(arrivals: Arrivals, steps: Steps, level: Floats) -> dict[str, Regressor]:
    """All against the level: recent and long-run arrivals, and the power plugged in."""
    size = np.where(level > 0, level, np.nan)
    power = _ordinary_days(arrivals, steps, arrivals.sessions.power_kw)
    energy = _ordinary_days(arrivals, steps, arrivals.sessions.need_kwh)
    kwh_per_kw = fading_mean(_weekly(energy), LEVEL_HALF_LIFE_DAYS) / size
    usual_kwh_per_kw = np.maximum(fading_mean(kwh_per_kw, SLOW_HALF_LIFE_DAYS), 1e-9)

    def limited(values: Floats, unit: float) -> Regressor:
        limit = STATE_LIMIT * STATE_UNIT / unit
        return Regressor(np.nan_to_num(values).clip(-limit, limit), unit)

    return {
        "arrivals_last_week": limited(_weekly(power) / size - 1, STATE_UNIT),
        "arrivals_long_run": limited(fading_mean(_weekly(power), SLOW_HALF_LIFE_DAYS) / size - 1, STATE_UNIT),
        "energy_per_arrival": limited(kwh_per_kw / usual_kwh_per_kw - 1, STATE_UNIT),
        "arrivals_last_two_days": limited(power.rolling(2).sum().to_numpy() / size, LATEST_UNIT),
        "connected_at_gate": limited(arrivals.connected_kw() / steps.size / size, LATEST_UNIT),
    }


def step_regressors(steps: Steps) -> dict[str, Regressor]:
    """The vehicles that came or went in the last step may have habits of their own."""
    return {"since_step": Regressor(steps.since_last.astype(float), STEP_UNIT)} if len(steps.starts) else {}


def weather_regressors(arrivals: Arrivals, weather: pd.DataFrame, as_of: pd.Timestamp) -> dict[str, Regressor]:
    """Each day's temperature and precipitation in standard deviations, where the history has them.

    Without a weather forecast for the delivery day, every day gets the weather of as many days before it.
    """
    if weather.empty:
        return {}
    span = TimeGrid(arrivals.horizons[0].start, arrivals.horizons[-1].end, arrivals.horizons[0].minutes)
    starts = [span.position(horizon.start) for horizon in arrivals.horizons]
    regressors = {}
    for name, rows in published(weather, (TEMPERATURE, PRECIPITATION), span, as_of).items():
        if name == PRECIPITATION:
            rows = rows.assign(value=rows["value"] / (rows["interval_end"] - rows["interval_start"]).dt.total_seconds())
        values = span.average(rows)
        daily = np.array([known_mean(values[start : start + 1440 // span.minutes], 0) for start in starts])
        lag = int(np.isnan(daily[::-1]).argmin())
        if lag <= WEATHER_LAG_DAYS and np.isfinite(daily).mean() > LEAST_WEATHER_SHARE and np.nanstd(daily) > 1e-12:
            standard = np.nan_to_num((daily - np.nanmean(daily)) / np.nanstd(daily))
            limited = np.roll(standard, lag).clip(-WEATHER_LIMIT, WEATHER_LIMIT)
            regressors[name.partition("_")[0]] = Regressor(limited, WEATHER_UNIT)
    return regressors


def _ordinary_days(arrivals: Arrivals, steps: Steps, amounts: Floats) -> pd.Series:
    """Daily totals as if after all steps, with a holiday or a hole replaced by the same weekday before it."""
    totals, weekday = pd.Series(arrivals.daily(amounts) / steps.size), weekdays(arrivals.days)
    return totals.mask(arrivals.after_holiday).groupby(weekday).ffill().fillna(totals)


def _weekly(totals: pd.Series) -> Floats:
    """The mean of the last seven days. The days of the record's first week share that week's mean."""
    whole_weeks = totals.rolling(7).mean().bfill().fillna(totals.mean())
    return whole_weeks.where(totals.notna().cummax()).to_numpy()
