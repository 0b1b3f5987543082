"""From what is known at the gate to the problem that a strategy solves."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from domain.fleet.boundaries import LIMITS, fleet_boundaries
from domain.forecasts import FIT_COLUMNS, FleetForecast
from domain.history import History
from domain.problem import Problem
from domain.scenarios import GivenScenarios, ScenarioSet
from domain.settings import Settings
from domain.settings.bidding import BidSettings
from flows.planning.history import known_until
from forecast.days import horizon_of
from forecast.fleet.boundaries import FleetForecasts, forecast_fleet
from forecast.prices.market import PriceForecasts, forecast_prices
from forecast.scores import FLEET_SERIES, forecast_rows
from scenarios.given import with_given
from scenarios.quality import reduction_quality
from scenarios.reduction import reduce_draws
from scenarios.sampling import draw_scenarios

# Tables of settings that neither the history nor the forecasts nor the scenarios read.
_AFTER_THE_FORECASTS = (
    "solver",
    "dispatch",
    "sdir",
    "chance",
    "capacity_ratio",
    "smpc",
    "backfill",
    "serve",
    "participant",
    "formats",
    "profiles",
)
# The `model` of a forecast that is taken from a user's scenarios.
GIVEN = "file"


@dataclass(frozen=True)
class FittedForecasts:
    prices: PriceForecasts
    fleet: FleetForecasts


@dataclass(frozen=True)
class Outlook:
    """A day's forecasts and scenarios."""

    draws: ScenarioSet
    scenarios: ScenarioSet
    forecasts: pd.DataFrame
    """`domain.forecasts.FORECAST_COLUMNS` for each series and dispatch interval of the delivery day."""
    fits: pd.DataFrame
    """`domain.forecasts.FIT_COLUMNS` for each parameter that was fitted."""
    reduction: dict[str, float]
    """How well the scenarios keep the draws' moments and tails."""
    warnings: tuple[str, ...]
    """Reasons to trust the bid less, such as a stale feed or a short history."""
    notes: tuple[str, ...]
    """Remarks that call for no action."""


@dataclass(frozen=True)
class DayForecast(Outlook):
    """An outlook on both prices and the fleet, which all strategies share."""

    problem: Problem


def forecast_settings(settings: Settings) -> Settings:
    """The settings with defaults for all that only plans, dispatches or runs things.

    Forecasts are made under these, so variants whose `forecast_settings` are equal can share them.
    """
    defaults = {name: Settings.model_fields[name].default for name in _AFTER_THE_FORECASTS}
    bid = BidSettings(lookahead_hours=settings.bid.lookahead_hours)
    return settings.model_copy(update=defaults | {"bid": bid})


def fit_forecasts(settings: Settings, day: date, history: History) -> FittedForecasts:
    settings, as_of = settings.on(day), known_until(settings, day, history)
    prices = forecast_prices(settings, day, history.prices, as_of, history.outside)
    return FittedForecasts(prices, forecast_fleet(settings, day, history, as_of))


def draw_outlook(
    settings: Settings,
    day: date,
    history: History,
    prices: PriceForecasts,
    fleet: FleetForecasts | None,
    given: GivenScenarios | None = None,
) -> Outlook:
    """Draw joint scenarios from the forecasts, and reduce them. There may be no fleet, or no series of prices."""
    settings, as_of = settings.on(day), known_until(settings, day, history)
    rules = settings.market
    rng = np.random.default_rng([settings.seed, day.toordinal()])
    draws = draw_scenarios(prices.series, fleet.boundaries if fleet else _no_fleet(settings, day, history), rng)
    models = prices.models | (dict.fromkeys(FLEET_SERIES, fleet.model) if fleet else {})
    warnings, notes = list(prices.warnings), list(prices.notes)
    if given:
        draws, mended = with_given(draws, given, settings.fleet.round_trip)
        # What was said of a series that could not be forecast no longer holds.
        supplied = given.arrays.keys() & draws.series.keys() - prices.series.keys()
        warnings, notes = (
            [text for text in texts if not any(name in text for name in supplied)] for texts in (warnings, notes)
        )
        notes += [f"No fleet could follow the boundaries in {given.file}, so they were narrowed."] * mended
        models |= dict.fromkeys([*given.arrays, *(FLEET_SERIES if given.arrays.keys() & LIMITS else ())], GIVEN)
    scenarios = reduce_draws(draws, settings, rng)
    return Outlook(
        draws=draws,
        scenarios=scenarios,
        forecasts=forecast_rows(settings, draws.on(rules.day_grid(day)), models, history, as_of),
        fits=_fit_rows(prices, fleet),
        reduction=reduction_quality(draws, scenarios),
        warnings=(*warnings, *(fleet.warnings if fleet else ())),
        notes=(*notes, *(fleet.notes if fleet else ())),
    )


def draw_day(
    settings: Settings, day: date, history: History, fitted: FittedForecasts, given: GivenScenarios | None = None
) -> DayForecast:
    drawn = draw_outlook(settings, day, history, fitted.prices, fitted.fleet, given)
    settings, prices = settings.on(day), fitted.prices
    grid, previous = settings.market.day_grid(day), prices.previous_scenario(settings.market, day)
    problem = Problem(
        settings, grid, fitted.fleet.sessions, drawn.scenarios, drawn.draws, previous, prices.usual_energy
    )
    return DayForecast(**vars(drawn), problem=problem)


def forecast_day(settings: Settings, day: date, history: History) -> DayForecast:
    return draw_day(settings, day, history, fit_forecasts(settings, day, history))


def _no_fleet(settings: Settings, day: date, history: History) -> FleetForecast:
    horizon = horizon_of(settings.market, day, settings.bid.lookahead_hours)
    return FleetForecast(fleet_boundaries(history.sessions[:0], horizon), unknown={}, round_trip=1.0)


def _fit_rows(prices: PriceForecasts, fleet: FleetForecasts | None) -> pd.DataFrame:
    fitted = {name: each.parameters for name, each in prices.series.items()} | (fleet.parameters if fleet else {})
    rows = [(series, each.model, each.name, each.value, each.hour) for series, own in fitted.items() for each in own]
    return pd.DataFrame(rows, columns=list(FIT_COLUMNS)).astype({"value": float, "hour": "Int32"})
