"""Made-up history for the demo. It has the shape of a market and a fleet, and says nothing about any real one."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from domain.market.rules import MarketRules
from domain.market.series import ENERGY, IMBALANCE, RESERVE_SYMMETRIC, plain
from domain.settings import SETTINGS_FILE, Settings
from domain.timegrid import DAY, HOUR, Floats, TimeGrid, days_between
from flows.cli.settings_text import write_settings_file
from warehouse.ingest.load import ingest

WORKPLACE_SHARE = 0.2  # of the vehicles charge at work, so that the fleet has some load by day
DECLARING_SHARE = 0.25
SPIKE_CHANCE = 0.08  # of a day
DISTURBED_SHARE = 0.03  # of the intervals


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
    """Every series that the market uses, in the columns of a prices file.

    Like real ones, prices have a daily shape of changing depth, a level that wanders, and rare evening spikes that
    lift reserve too. Reserve is mostly worth a few percent of energy, and more where it serves both ways.
    """
    rng = np.random.default_rng([seed, 0])
    hours = TimeGrid(rules.day_begins(first), rules.day_begins(last + DAY), 60)
    local, count = hours.starts.tz_convert(rules.timezone), len(hours)
    clock, day = local.hour.to_numpy(float), pd.factorize(local.date)[0]
    shape = 10 * _bump(clock, 8, 2) + 26 * _bump(clock, 19, 2.5) - 7 * _bump(clock, 3, 2.5)
    scarce = (rng.random(day.max() + 1) < SPIKE_CHANCE) * rng.uniform(1, 3, day.max() + 1)
    spike = scarce[day] * _bump(clock, 18.5, 1)
    level = 44 - 5 * (local.day_of_week >= 5) + 8 * _wandering(rng, count, 0.98)
    energy = level + shape * np.exp(0.3 * _wandering(rng, count, 0.97)) + 4 * _wandering(rng, count, 0.7) + 40 * spike

    frames = []
    for series in rules.series:
        grid = hours.at(rules.energy_minutes if series == ENERGY else rules.dispatch_minutes)
        edges = grid.edges
        if series == ENERGY:
            values = hours.convert(energy, grid) + rng.normal(0, 1, len(grid))
        elif series == IMBALANCE:
            error = 8 * _wandering(rng, len(grid), 0.9) + 4 * rng.standard_t(3, len(grid))
            values = hours.convert(energy, grid) + error
        elif service := rules.products.get(series):
            usual = (1.5 + 3 * _bump(clock, rng.uniform(17, 26), 4)) * (4 if plain(series) == RESERVE_SYMMETRIC else 1)
            hourly = usual * np.exp(0.5 * _wandering(rng, count, 0.9)) + 12 * spike
            starts = [block.start for block in rules.reserve_blocks(grid, service)]
            values, edges = hours.convert(hourly, grid)[starts], edges[[*starts, len(grid)]]
        else:
            values = rng.beta(0.5, 8, len(grid)) * (rng.random(len(grid)) < _called_share(rules, series))
        columns = {"interval_start": edges[:-1], "interval_end": edges[1:], "series": plain(series)}
        named = {"service": rules.service_of(series)} if rules.services else {}
        frames.append(pd.DataFrame(columns | {"value": np.round(values, 3)} | named))
    return pd.concat(frames, ignore_index=True)


def _called_share(rules: MarketRules, activation: str) -> float:
    """A service that goes both ways steers all the time. The others wait for a disturbance."""
    reserves = rules.service(rules.service_of(activation)).reserves
    return 1.0 if len(reserves) > 1 or RESERVE_SYMMETRIC in reserves else DISTURBED_SHARE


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
