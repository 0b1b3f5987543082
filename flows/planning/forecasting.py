"""From what is known at the gate to the problem that a strategy solves."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from domain.history import History
from domain.problem import Problem
from domain.settings import Settings
from domain.settings.bidding import BidSettings
from flows.planning.history import known_until
from forecast.fleet.boundaries import FleetForecasts, forecast_fleet
from forecast.prices.market import PriceForecasts, forecast_prices
from forecast.scores import FLEET_SERIES, forecast_rows
from scenarios.quality import reduction_quality
from scenarios.reduction import REDUCTIONS
from scenarios.sampling import draw_scenarios

# Tables of settings that neither the history nor the forecasts nor the scenarios read.
_AFTER_THE_FORECASTS = ("solver", "dispatch", "sdir", "chance", "capacity_ratio", "smpc", "backfill", "serve")


@dataclass(frozen=True)
class FittedForecasts:
    prices: PriceForecasts
    fleet: FleetForecasts


@dataclass(frozen=True)
class DayForecast:
    """A day's forecasts and scenarios, which all strategies share."""

    problem: Problem
    forecasts: pd.DataFrame
    """`domain.forecasts.FORECAST_COLUMNS` for each series and dispatch interval of the delivery day."""
    reduction: dict[str, float]
    """How well the scenarios keep the draws' moments and tails."""
    warnings: tuple[str, ...] = ()
    """Reasons to trust the bid less, such as a stale feed or a short history."""
    notes: tuple[str, ...] = ()
    """Remarks that call for no action."""


def forecast_settings(settings: Settings) -> Settings:
    """The settings with defaults for all that only plans, dispatches or runs things.

    Forecasts are made under these, so variants whose `forecast_settings` are equal can share them.
    """
    defaults = {name: Settings.model_fields[name].default for name in _AFTER_THE_FORECASTS}
    bid = BidSettings(lookahead_hours=settings.bid.lookahead_hours)
    return settings.model_copy(update=defaults | {"bid": bid})


def fit_forecasts(settings: Settings, day: date, history: History) -> FittedForecasts:
    settings, as_of = settings.on(day), known_until(settings, day, history)
    prices = forecast_prices(settings, day, history.prices, as_of)
    return FittedForecasts(prices, forecast_fleet(settings, day, history, as_of))


def draw_day(settings: Settings, day: date, history: History, fitted: FittedForecasts) -> DayForecast:
    """Draw joint scenarios from the forecasts, and reduce them."""
    settings, as_of = settings.on(day), known_until(settings, day, history)
    rules, prices, fleet = settings.market, fitted.prices, fitted.fleet
    grid = rules.day_grid(day)
    rng = np.random.default_rng([settings.seed, day.toordinal()])
    draws = draw_scenarios(prices.series, fleet.boundaries, rng)
    scenarios = REDUCTIONS[settings.scenarios.reduction](draws, settings.scenarios.count, rng)
    models = prices.models | dict.fromkeys(FLEET_SERIES, fleet.model)
    return DayForecast(
        problem=Problem(
            settings, grid, fleet.sessions, scenarios, draws, prices.previous_scenario(rules, day), prices.usual_energy
        ),
        forecasts=forecast_rows(settings, draws.on(grid), models, history, as_of),
        reduction=reduction_quality(draws, scenarios),
        warnings=(*prices.warnings, *fleet.warnings),
        notes=(*prices.notes, *fleet.notes),
    )


def forecast_day(settings: Settings, day: date, history: History) -> DayForecast:
    return draw_day(settings, day, history, fit_forecasts(settings, day, history))
