"""What is known at each gate about the fleet's next day: its size, its state, the calendar and the weather."""

import numpy as np
import pandas as pd

from domain.history import PRECIPITATION, TEMPERATURE
from domain.rules import MarketRules
from domain.timegrid import DAY, Floats, TimeGrid
from forecast.arrivals import Arrivals
from forecast.days import fading_mean, holidays_among, known_mean, weekdays
from forecast.prices import published

LEVEL_HALF_LIFE_DAYS = 10.0
QUICK_HALF_LIFE_DAYS = 1.5
SLOW_HALF_LIFE_DAYS = 28.0
# All regressors share one ridge penalty, so a regressor's unit says how readily its effect is believed.
WEEKDAY_UNIT = 2.0
HOLIDAY_UNIT = 0.7
STATE_UNIT = 4.0
CONNECTED_UNIT = 1.0
WEATHER_UNIT = 0.2
WEATHER_LAG_DAYS = 4


def fleet_level(arrivals: Arrivals) -> Floats:
    """The fleet's size at each gate: the charging power that has lately arrived per day, free of the weekly rhythm."""
    return _level(arrivals.daily(arrivals.sessions.power_kw), LEVEL_HALF_LIFE_DAYS)


def calendar_regressors(rules: MarketRules, arrivals: Arrivals) -> Floats:
    """Days by regressors. The horizon also feels a holiday on the day before or after."""
    weekday = weekdays(arrivals.days)
    holiday = holidays_among(rules, [arrivals.days[0] - DAY, *arrivals.days, arrivals.days[-1] + DAY])
    kinds = [*(weekday == np.arange(7)[:, None]), weekday >= 5, np.isin(weekday, (0, 6)), np.isin(weekday, (4, 5))]
    around = [holiday[:-2], holiday[1:-1], holiday[2:]]
    return np.column_stack([WEEKDAY_UNIT * np.array(kinds).T, HOLIDAY_UNIT * np.array(around).T])


def state_regressors(arrivals: Arrivals, level: Floats) -> Floats:
    """Days by regressors: the latest and the long-run arrivals, and the power plugged in, against the level."""
    size = np.where(level > 0, level, np.nan)
    power = arrivals.daily(arrivals.sessions.power_kw)
    energy = _level(arrivals.daily(arrivals.sessions.need_kwh), LEVEL_HALF_LIFE_DAYS) / size
    usual_energy = fading_mean(energy, SLOW_HALF_LIFE_DAYS)
    columns = [
        STATE_UNIT * (_level(power, QUICK_HALF_LIFE_DAYS) / size - 1),
        STATE_UNIT * (_level(power, SLOW_HALF_LIFE_DAYS) / size - 1),
        STATE_UNIT * (energy / np.where(usual_energy > 0, usual_energy, np.nan) - 1),
        CONNECTED_UNIT * arrivals.connected_kw() / size,
    ]
    return np.nan_to_num(np.column_stack(columns)).clip(-STATE_UNIT, STATE_UNIT)


def weather_regressors(arrivals: Arrivals, weather: pd.DataFrame, as_of: pd.Timestamp) -> Floats:
    """Days by regressors: each day's temperature and precipitation, where the history has them.

    Without a weather forecast for the delivery day, every day gets the weather of as many days before it.
    """
    span = TimeGrid(arrivals.horizons[0].start, arrivals.horizons[-1].end, arrivals.horizons[0].minutes)
    weather = published(weather, span, as_of)
    starts = [span.position(horizon.start) for horizon in arrivals.horizons]
    columns = []
    for name in (TEMPERATURE, PRECIPITATION):
        rows = weather[weather["series"] == name]
        if name == PRECIPITATION:
            rows = rows.assign(value=rows["value"] / (rows["interval_end"] - rows["interval_start"]).dt.total_seconds())
        values = span.average(rows)
        daily = np.array([known_mean(values[start : start + 1440 // span.minutes], 0) for start in starts])
        lag = int(np.isnan(daily[::-1]).argmin())
        if lag <= WEATHER_LAG_DAYS and np.isfinite(daily).mean() > 0.25 and np.nanstd(daily) > 1e-12:
            standard = np.nan_to_num((daily - np.nanmean(daily)) / np.nanstd(daily))
            columns.append(WEATHER_UNIT * np.roll(standard, lag).clip(-3, 3))
    return np.array(columns).reshape(-1, len(starts)).T


def _level(daily: Floats, half_life_days: float) -> Floats:
    """The recent mean of daily totals, each read against its weekday's share of the weeks up to then."""
    totals = pd.Series(daily)
    weekly = totals.rolling(7, min_periods=7).mean()
    share = (totals / weekly).groupby(np.arange(len(daily)) % 7).transform(lambda days: days.expanding().mean())
    expected = fading_mean(share.fillna(1.0).where(totals.notna()).to_numpy(), half_life_days)
    return np.nan_to_num(fading_mean(daily, half_life_days) / np.maximum(expected, 0.05))
