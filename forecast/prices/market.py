"""Forecasts of every market series that a bid can use."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from domain.forecasts import Forecast
from domain.history import ENERGY_FORECAST
from domain.market.clearing import filled
from domain.market.rules import MarketRules
from domain.market.series import ACTIVATIONS, ENERGY, PRODUCTS, plain
from domain.market.services import Service
from domain.scenarios import ScenarioSet
from domain.settings import Settings
from domain.timegrid import DAY, Floats, Ints, TimeGrid
from forecast.days import AMPLE_DAYS, calendar_of, clock_slots, horizon_of
from forecast.prices.models import BLEND, GIVEN, RECENT_MEAN
from forecast.prices.record import price_record
from forecast.prices.series import Series, forecast_series
from forecast.statistics import known_mean


@dataclass
class PriceForecasts:
    series: dict[str, Forecast] = field(default_factory=dict)
    """That of `imbalance` is of its spread over the energy price."""
    previous: dict[str, Floats] = field(default_factory=dict)
    """Over the day before and the delivery day: the product prices expected at the previous gate."""
    usual_energy: Floats | None = None
    """The mean energy price of the last weeks, for each dispatch interval of a 24-hour day."""
    models: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def previous_scenario(self, rules: MarketRules, day: date) -> ScenarioSet:
        series = {name: values[None] for name, values in self.previous.items()}
        return ScenarioSet(_both_days(rules, day), np.ones(1), series)


def forecast_prices(
    settings: Settings, day: date, prices: pd.DataFrame, as_of: pd.Timestamp, outside: pd.DataFrame | None = None
) -> PriceForecasts:
    """Forecasts over the horizon of `day`. Prices of that day or later, and any published after `as_of`, go unread."""
    rules, record = settings.market, price_record(settings, day, prices, as_of, outside)
    drivers = {name: table for name, table in record.outside.items() if name != ENERGY_FORECAST}
    calendar = calendar_of(rules, record.days)
    today = _forecast_slots(rules, day, horizon_of(rules, day, settings.bid.lookahead_hours))
    yesterday = _forecast_slots(rules, day - DAY, _both_days(rules, day))

    result = PriceForecasts(warnings=record.warnings, notes=record.notes)
    for name, values in record.values.items():
        given = record.outside.get(ENERGY_FORECAST) if name == ENERGY else None
        is_product = plain(name) in PRODUCTS
        model = settings.forecast.price_model if is_product else RECENT_MEAN
        if model == GIVEN and given is None:
            model = BLEND
        series = Series(values, calendar, record.first, drivers if is_product else {}, given, name == ENERGY)
        seed = (settings.seed, day.toordinal(), *name.encode())
        forecast = forecast_series(series, model, settings.scenarios.draws, seed)
        recent = values[record.first :]
        outcomes = _possible(rules, name, forecast.outcomes, recent)
        errors = _in_blocks(rules, name, forecast.errors)[:, today]
        result.series[name] = Forecast(outcomes[:, today], errors, forecast.parameters, forecast.simulated)
        result.models[name] = forecast.model
        if name == ENERGY:
            result.usual_energy = filled(known_mean(recent[~np.isnan(recent).all(axis=1)][-AMPLE_DAYS:], 0))
        if is_product:
            result.previous[name] = _possible(rules, name, forecast.previous(), recent).mean(axis=0)[yesterday]
    return result


def _both_days(rules: MarketRules, day: date) -> TimeGrid:
    return TimeGrid(rules.day_begins(day - DAY), rules.day_begins(day + DAY), rules.dispatch_minutes)


def _forecast_slots(rules: MarketRules, day: date, grid: TimeGrid) -> Ints:
    """Where each interval lies in a two-day forecast. After a 23-hour day, the look-ahead can reach into a third."""
    slots, per_day = clock_slots(rules, day, grid.starts), 1440 // grid.minutes
    return np.where(slots < 2 * per_day, slots, slots - per_day)


def _possible(rules: MarketRules, name: str, outcomes: Floats, past: Floats) -> Floats:
    """Outcomes within the series' range. A reserve price is negative or beyond a limit only where one has been."""
    if plain(name) in ACTIVATIONS:
        # Activation is often zero and never less, so cutting off alone would overstate the activated energy.
        shares = outcomes.clip(0, 1)
        return np.minimum(shares * max(np.nanmean(past), 0) / (shares.mean() or 1.0), 1.0)
    if name not in rules.products:
        return outcomes
    service = _listed_service(rules, name)
    lowest = min(np.nanmin(past), max(service.reserve_price_floor, 0.0))
    highest = np.inf if service.reserve_price_cap is None else max(np.nanmax(past), service.reserve_price_cap)
    return _in_blocks(rules, name, outcomes.clip(lowest, highest))


def _in_blocks(rules: MarketRules, name: str, values: Floats) -> Floats:
    """With one value for each block of several hours. The models already follow shorter ones."""
    minutes = _listed_service(rules, name).reserve_minutes
    if minutes <= 60:
        return values
    length = minutes // rules.dispatch_minutes
    return known_mean(values.reshape(len(values), -1, length), 2).repeat(length, axis=1)


def _listed_service(rules: MarketRules, name: str) -> Service:
    """The rules of a product that `market.services` sells. Any other series is forecast without blocks or limits."""
    return rules.products.get(name, Service()) if rules.services else Service()
