"""Generated histories whose true shape is known."""

from datetime import date

import numpy as np
import pandas as pd

from domain.fleet.sessions import Sessions
from domain.history import History
from domain.market.timetable import known_at
from domain.settings.loading import market_settings
from domain.timegrid import DAY, HOUR, TimeGrid, days_between

WEDNESDAY = date(2024, 9, 25)


def settings_for(market="ercot", *overrides):
    return market_settings(market, ["scenarios.draws=100", "scenarios.count=5", "forecast.history_days=56", *overrides])


def local_hours(rules, instants):
    clock = instants.tz_convert(rules.timezone)
    return np.asarray(clock.hour + clock.minute / 60)


def daily_shape(hours):
    """Cheapest at 03:00, dearest at 15:00."""
    return 40 - 20 * np.cos((np.floor(hours) - 3) * np.pi / 12)


def price_rows(rules, series="energy", *, day=WEDNESDAY, days=56, minutes=60, shape=daily_shape, noise=2.0, seed=0):
    """Rows from `days` before `day` to two days after it, published by the timetable."""
    grid = TimeGrid(rules.day_begins(day - days * DAY), rules.day_begins(day + 3 * DAY), minutes)
    values = shape(local_hours(rules, grid.starts)) + np.random.default_rng(seed).normal(0, noise, len(grid))
    rows = pd.DataFrame({"series": series, "interval_start": grid.starts, "interval_end": grid.ends, "value": values})
    return rows.assign(known_at=known_at(rules, series, rows["interval_start"], rows["interval_end"]))


def session_rows(rules, *, day=WEDNESDAY, days=56, vehicles=lambda _: 40, hour=18.0, stay=13.0, jitter=1.0, seed=0):
    """On each day, `vehicles(day)` arrive at about `hour` and ask for 10 kWh at 7 kW."""
    dates = days_between(day - days * DAY, day + 2 * DAY)
    counts = [round(vehicles(each)) for each in dates]
    rng = np.random.default_rng(seed)
    midnights = pd.DatetimeIndex(dates).repeat(counts)
    arrive = midnights + (hour + rng.normal(0, jitter, len(midnights))) * HOUR
    depart = arrive + (stay + rng.normal(0, jitter, len(midnights))) * HOUR
    plug_in, plug_out = (
        clock.round("min").tz_localize(rules.timezone, True, "shift_forward").tz_convert("UTC")
        for clock in (arrive, depart)
    )
    chargers = [f"car-{number}" for count in counts for number in range(count)]
    rows = pd.DataFrame({"charger": chargers, "plug_in": plug_in, "plug_out": plug_out, "known_at": plug_in})
    return rows.assign(energy_kwh=10.0, power_kw=7.0, battery_kwh=40.0)


def history_of(settings, prices=None, sessions=None, *, day=WEDNESDAY, **more):
    """A history as of the gate that still holds the future, which no forecast may read."""
    rules = settings.market
    prices = price_rows(rules, day=day) if prices is None else prices
    sessions = session_rows(rules, day=day) if sessions is None else sessions
    return History(rules.gate_of(day), prices, Sessions.from_frame(sessions, settings.fleet), **more)
