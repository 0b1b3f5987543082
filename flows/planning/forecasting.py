"""From what is known at the gate to the problem that a strategy solves."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from domain.history import History
from domain.problem import Problem
from domain.settings import Settings
from domain.timegrid import DAY
from forecast.days import horizon_of
from forecast.fleet.boundaries import forecast_fleet
from forecast.prices.market import forecast_prices
from forecast.scores import FLEET_SERIES, forecast_rows, score_forecasts
from scenarios.quality import reduction_quality
from scenarios.reduction import REDUCTIONS
from scenarios.sampling import draw_scenarios

__all__ = ["DayForecast", "forecast_day", "history_span", "score_forecasts"]


@dataclass(frozen=True)
class DayForecast:
    problem: Problem
    forecasts: pd.DataFrame
    """`domain.forecasts.FORECAST_COLUMNS` for each series and dispatch interval of the delivery day."""
    reduction: dict[str, float]
    """How well the scenarios keep the draws' moments and tails."""
    warnings: tuple[str, ...] = ()
    """Reasons to trust the bid less, such as a stale feed or a short history."""
    notes: tuple[str, ...] = ()
    """Remarks that call for no action."""


def history_span(settings: Settings, day: date) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The span of history that a bid for `day` needs. It ends with the horizon, for bookings and weather forecasts."""
    rules = settings.market
    since = rules.day_begins(day - settings.forecast.history_days * DAY)
    return since, horizon_of(rules, day, settings.bid.lookahead_hours).end


def forecast_day(
    settings: Settings, day: date, history: History, on_stage: Callable[[str], object] | None = None
) -> DayForecast:
    """Forecast, draw and reduce. `on_stage` is told the name of each stage as it begins."""
    announce = on_stage or (lambda _: None)
    settings = settings.on(day)
    rules = settings.market
    grid, as_of = rules.day_grid(day), min(history.as_of, rules.gate_of(day))
    announce("price forecasts")
    prices = forecast_prices(settings, day, history.prices, as_of)
    announce("fleet forecast")
    fleet = forecast_fleet(settings, day, history, as_of)
    announce("scenarios")
    rng = np.random.default_rng([settings.seed, day.toordinal()])
    draws = draw_scenarios(prices.series, fleet.boundaries, rng)
    scenarios = REDUCTIONS[settings.scenarios.reduction](draws, settings.scenarios.count, rng)
    models = prices.models | dict.fromkeys(FLEET_SERIES, fleet.model)
    return DayForecast(
        problem=Problem(settings, grid, fleet.sessions, scenarios, draws, prices.previous_scenario(rules, day)),
        forecasts=forecast_rows(settings, draws.on(grid), models, history, as_of),
        reduction=reduction_quality(draws, scenarios),
        warnings=(*prices.warnings, *fleet.warnings),
        notes=tuple(prices.notes),
    )
