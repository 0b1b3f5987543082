"""Made-up history for the demo. It has the shape of a market and a fleet, and says nothing about any real one."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from domain.market.rules import MarketRules
from domain.market.series import ACTIVATIONS, ENERGY, IMBALANCE
from domain.settings import SETTINGS_FILE, Settings
from domain.timegrid import DAY, HOUR, Floats, TimeGrid, days_between
from flows.cli.settings_text import write_settings_file
from warehouse.ingest.load import ingest

WORKPLACE_SHARE = 0.2  # of the vehicles charge at work, so that the fleet has some load by day
DECLARING_SHARE = 0.25


def generated_project(folder: Path, settings: Settings, first: date, last: date, vehicles: int) -> None:
    """Start a project in an empty folder, with generated history for the days `first` to `last`."""
    preface = "A fleetbid demo project. Its prices and sessions are generated, not real."
    write_settings_file(folder / SETTINGS_FILE, settings, preface)
    prices, sessions = folder / "generated-prices.parquet", folder / "generated-sessions.parquet"
    generated_prices(settings.market, first, last, settings.seed).to_parquet(prices)
    rows = generated_sessions(settings.market, first, last, vehicles, settings.seed)
    (_with_declarations(rows, settings.seed) if settings.fleet.learned else rows).to_parquet(sessions)
    ingest(folder, settings, [prices, sessions])


def generated_prices(rules: MarketRules, first: date, last: date, seed: int) -> pd.DataFrame:
    """Every series that the market uses, in the columns of a prices file."""
    rng = np.random.default_rng([seed, 0])
    hours = TimeGrid(rules.day_begins(first), rules.day_begins(last + DAY), 60)
    local = hours.starts.tz_convert(rules.timezone)
    clock = local.hour.to_numpy(float)
    shape = (
        18 * _bump(clock, 8, 2) + 45 * _bump(clock, 19, 2.5) - 14 * _bump(clock, 3, 2.5) - 8 * (local.day_of_week >= 5)
    )
    energy = 50 + shape + 9 * _wandering(rng, len(hours), 0.98) + 4 * _wandering(rng, len(hours), 0.5)

    frames = []
    for series in rules.series:
        minutes = rules.energy_minutes if series == ENERGY else rules.dispatch_minutes
        grid = hours.at(min(rules.reserve_minutes, 60) if series in rules.reserves else minutes)
        if series == ENERGY:
            values = hours.convert(energy, grid) + rng.normal(0, 1, len(grid))
        elif series == IMBALANCE:
            values = hours.convert(energy, grid) + 8 * rng.standard_t(4, len(grid))
        elif series in ACTIVATIONS:
            values = rng.beta(0.5, 8, len(grid))
        else:
            level = 9 + 8 * _bump(clock, rng.uniform(17, 26), 4)
            values = hours.convert(level * np.exp(0.3 * _wandering(rng, len(hours), 0.9)), grid)
        columns = {"interval_start": grid.starts, "interval_end": grid.ends, "series": series}
        frames.append(pd.DataFrame(columns | {"value": np.round(values, 3)}))
    return pd.concat(frames, ignore_index=True)


def generated_sessions(rules: MarketRules, first: date, last: date, vehicles: int, seed: int) -> pd.DataFrame:
    """Overnight stays at home and weekday stays at work, in the columns of a sessions file."""
    rng = np.random.default_rng([seed, 1])
    days = pd.DatetimeIndex(days_between(first, last))
    at_work = rng.random(vehicles) < WORKPLACE_SHARE
    power_kw = rng.choice([3.7, 7.4, 11.0], vehicles, p=[0.15, 0.65, 0.2])
    battery_kwh = rng.choice([40.0, 60.0, 75.0], vehicles)
    usual_arrival = np.where(at_work, 8.5, 18.5) + rng.normal(0, 0.8, vehicles)

    weekend = np.asarray(days.day_of_week >= 5)[:, None]
    chance = np.where(at_work, 0.7 * ~weekend, 0.6 - 0.1 * weekend) * rng.uniform(0.92, 1.08, (len(days), 1))
    day, vehicle = np.nonzero(rng.random(chance.shape) < chance)
    arrival = np.clip(usual_arrival[vehicle] + rng.normal(0, 1, len(day)), 5, 23.5)
    stay_hours = np.clip(np.where(at_work[vehicle], 8, 13) + rng.normal(0, 1.2, len(day)), 2, 16)
    most_kwh = 0.7 * np.minimum(battery_kwh[vehicle], power_kw[vehicle] * stay_hours)
    plug_in = (days[day] + arrival * HOUR).round("min").tz_localize(rules.timezone, True, "shift_forward")
    return pd.DataFrame(
        {
            "charger": np.array([f"generated-{number:06}" for number in range(vehicles)])[vehicle],
            "plug_in": plug_in.tz_convert("UTC"),
            "plug_out": (plug_in.tz_convert("UTC") + stay_hours * HOUR).round("min"),
            "energy_kwh": np.round(np.minimum(1 + rng.gamma(3, 4.5, len(day)), most_kwh), 2),
            "power_kw": power_kw[vehicle],
            "battery_kwh": battery_kwh[vehicle],
        }
    )


def _with_declarations(sessions: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Some drivers always declare. They ask for more than they take, and about three in ten leave before they said."""
    rng, (driver, names) = np.random.default_rng([seed, 2]), pd.factorize(sessions["charger"], sort=True)
    declares = (rng.random(len(names)) < DECLARING_SHARE)[driver]
    said = (sessions["plug_out"] + rng.normal(-0.5, 1, len(driver)) * HOUR).dt.round("15min")
    return sessions.assign(
        declared_plug_out=said.where(declares & (said > sessions["plug_in"])),
        declared_kwh=np.ceil(sessions["energy_kwh"] * rng.uniform(1, 1.4, len(driver))).where(declares),
    )


def _bump(clock: Floats, peak_hour: float, width_hours: float) -> Floats:
    distance = (clock - peak_hour + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width_hours) ** 2)


def _wandering(rng: np.random.Generator, count: int, memory: float) -> Floats:
    """An AR(1) series with a standard deviation of one."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(count))
