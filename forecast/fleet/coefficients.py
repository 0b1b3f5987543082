"""The boundary regressions as people read them: by hour, in the unit of their series."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from domain.forecasts import FLEXIBLE, POWER_LIMITS, UPPER_STEPS, Parameter
from domain.market.rules import MarketRules
from domain.timegrid import Floats
from forecast.fleet.regression import Regression
from forecast.fleet.regressors import Regressor

INTERCEPT, R_SQUARED = "intercept", "r_squared"


def hourly_coefficients(
    rules: MarketRules,
    day: date,
    model: str,
    regression: Regression,
    regressors: Mapping[str, Regressor],
    past: Mapping[str, Floats],
    shared: Mapping[str, float],
) -> dict[str, tuple[Parameter, ...]]:
    """For each series, the regression of each hour's mean, whose coefficients are the means of its intervals'.

    A boundary or a regressor that was zero on every day of the fit is left out. The `shared` parameters have no hour.
    """
    if not regression.trust.any():
        return {}
    grid = rules.day_grid(day)
    clock = grid.starts.tz_convert(rules.timezone).hour.to_numpy()
    hours = np.unique(clock)
    within = clock[:, None] == hours
    # Energies have a value per edge, of which each interval takes the one at its end.
    series = {"connected_kw" if name == "power_kw" else name: past[name] for name in POWER_LIMITS}
    series |= {"arrival_kw": past[UPPER_STEPS][:, 1:] / grid.step_hours, FLEXIBLE: past[FLEXIBLE][:, 1:]}
    units = {INTERCEPT: 1.0} | {name: regressor.unit for name, regressor in regressors.items()}
    seen = np.abs(regression.design[regression.trust > 0]).max(axis=0) > 0
    parameters = {}
    for name, values in series.items():
        if not values.any():
            continue
        coefficients, r_squared = regression.last_fit(values[:, : len(grid)] @ (within / within.sum(axis=0)))
        terms = {term: unit * coefficients[row] for row, (term, unit) in enumerate(units.items()) if seen[row]}
        parameters[name] = tuple(
            Parameter(model, term, value, hour)
            for term, by_hour in (terms | {R_SQUARED: r_squared}).items()
            for hour, value in zip(hours.tolist(), by_hour.tolist(), strict=True)
            if not np.isnan(value)
        ) + tuple(Parameter(model, term, value) for term, value in shared.items())
    return parameters
