"""The forecast of the fleet's boundaries: the known sessions exactly, and all others by regression."""

from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from domain.fleet.boundaries import fleet_boundaries
from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.forecasts import UPPER_STEPS, FleetForecast, Parameter
from domain.history import History
from domain.problem import SessionForecast
from domain.settings import Settings
from domain.timegrid import DAY
from forecast.days import AMPLE_DAYS
from forecast.fleet.analogues import session_forecast
from forecast.fleet.coefficients import hourly_coefficients
from forecast.fleet.past import past_parts
from forecast.fleet.record import fleet_record
from forecast.fleet.regression import fit_regression, forecast_part
from forecast.fleet.regressors import (
    calendar_regressors,
    fleet_level,
    state_regressors,
    step_regressors,
    weather_regressors,
)
from forecast.fleet.stays import held_out_stays
from forecast.fleet.unfinished import seen_at


@dataclass(frozen=True)
class FleetForecasts:
    boundaries: FleetForecast
    sessions: SessionForecast
    model: str
    warnings: list[str]
    notes: list[str]
    parameters: dict[str, tuple[Parameter, ...]]
    """What was fitted, by series."""


def forecast_fleet(settings: Settings, day: date, history: History, as_of: pd.Timestamp) -> FleetForecasts:
    """The fleet over the horizon of `day`, from what was known at `as_of`."""
    rules, history = settings.market, seen_at(settings, history, as_of)
    forecaster = partial(held_out_stays, settings, history)
    record = fleet_record(settings, day, history, as_of, forecaster)

    def with_stays(sessions: Sessions) -> Sessions:
        if settings.fleet.knowledge == "exact":
            return sessions
        cars = record.unreported.as_they_came(sessions) if record.unreported else PlugIns.of(sessions)
        return replace(sessions, stays=forecaster(cars))

    arrivals, steps, horizon = record.arrivals, record.steps, record.arrivals.horizons[-1]
    steady_level = fleet_level(arrivals, steps)
    level = steady_level * steps.horizon_size
    ample = record.recorded_days >= AMPLE_DAYS
    regressors = calendar_regressors(arrivals, each_weekday=ample) | step_regressors(steps)
    if ample:
        regressors |= state_regressors(arrivals, steps, steady_level)
        regressors |= weather_regressors(arrivals, history.weather, as_of)
    delay_days = -((arrivals.cutoffs[-1] - horizon.end) // DAY)
    scaled = np.column_stack([values * unit for values, unit in regressors.values()])
    fit = partial(fit_regression, scaled, level, arrivals.observed, delay_days)
    regression, past = fit(), past_parts(settings, arrivals)
    model, shared = settings.forecast.fleet_model if ample else "mean of similar days", {}
    if model == "arima" and regression.trust.any():
        from forecast.fleet.arima import fit_errors

        errors = fit_errors(regression.residuals(past["power_kw"]))
        regression, shared = fit(errors.correlation(len(level))), errors.parameters
    # A night's vehicles arrived on the day before.
    in_season = arrivals.holiday_season | np.append(False, arrivals.holiday_season[:-1])
    draws = settings.scenarios.draws
    parts = {name: forecast_part(regression, values, draws, in_season) for name, values in past.items()}

    known = record.sessions.overlapping(rules.day_begins(day - DAY), horizon.end)
    expected_kwh = parts[UPPER_STEPS].outcomes.mean(axis=0).sum()
    return FleetForecasts(
        boundaries=FleetForecast(fleet_boundaries(known, horizon, taper=settings.fleet.taper), parts, known.round_trip),
        sessions=session_forecast(settings, arrivals, known, level, expected_kwh, with_stays),
        model=model,
        warnings=record.warnings,
        notes=record.notes,
        parameters=hourly_coefficients(rules, day, model, regression, regressors, past, shared),
    )
