"""A kernel ridge regression of a day's prices on the days before and on outside forecasts.

A row is a gate, on that gate's own scale, and all 48 hours share one kernel. Read as a Gaussian process, the kernel's
Cholesky factor gives every gate's forecast from the days before it alone, so one fit replays the whole past.
"""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import cholesky, solve_triangular, toeplitz

from domain.timegrid import Floats, Ints
from forecast.prices.hourly import USUAL_HALF_LIFE_DAYS, HourlyHistory, two_days
from forecast.prices.outside import anomalies, days_before, relevance
from forecast.statistics import fading_mean, filled_forward, known_mean

# With nothing learnt, the forecast is the usual day moved this share of the way to the last.
LAST_DAY_SHARE = 0.3
# What each regressor is multiplied by. The larger, the less the ridge holds it back.
LAST_DAY, LAST_HOURS, LAST_WEEK, USUAL_DAY = 1.0, 5.0, 0.3, 2.0
WEEKDAY, DAY_OFF, CONSTANT = 0.6, 2.0, 2.0
OUTSIDE_DAY, OUTSIDE_DAY_BEFORE = 4.0, 0.8
# The kernel is x·x′ + BEND exp(−(|x − x′| / reach)^BEND_POWER): a linear model, and what like days had in common.
BEND, BEND_POWER = 70.0, 1.5
# The squared reach is this, and for the outside series this share of their regressors' expected square.
SQUARED_REACH, OUTSIDE_REACH = 100.0, 2.0
# Days this near in time also share a drift of this variance, which follows the season.
DRIFT, DRIFT_DAYS = 5.0, 20.0
# The ridge, which is the noise of a usual day on the kernel's scale. A day without prices has endless noise.
NOISE, ENDLESS_NOISE = 30.0, 1e12


def regression(history: HourlyHistory, outside: Mapping[str, Floats]) -> tuple[Floats, dict[str, float]]:
    """Prices as gates by 48 hours, and the `relevance` of each outside series, which has each gate's delivery day."""
    scale, latest = history.scale, filled_forward(history.recent)
    last, usual = (np.nan_to_num(scale.apply(each)) for each in (latest, fading_mean(latest, USUAL_HALF_LIFE_DAYS)))
    prior = history.ahead(usual + LAST_DAY_SHARE * (last - usual))
    targets = scale.apply(two_days(history.prices)) - prior
    targets[~history.known.any(axis=1)] = np.nan
    regressors = np.hstack(
        [
            LAST_DAY * last,
            LAST_HOURS * np.column_stack([last[:, -1], last[:, -3:].mean(axis=1)]),
            LAST_WEEK * np.nan_to_num(scale.apply(days_before(latest, -history.days_ahead[0] % 7))),
            USUAL_DAY * usual,
            WEEKDAY * np.eye(7)[np.arange(len(last)) % 7],
            DAY_OFF * np.hstack([history.coming_days_off[:, 0], history.coming_days_off[:, 24] / 2]),
            DAY_OFF * history.past_days_off[:, 12],
            np.full((len(last), 1), CONSTANT),
        ]
    )
    forecasts = replayed(kernel(regressors, SQUARED_REACH), targets, history.days_ahead)
    unusual = {name: anomalies(values) for name, values in outside.items()}
    weights = relevance(unusual, (targets - forecasts)[:, :24])
    if any(weights.values()):
        today = np.hstack([weight * unusual[name] for name, weight in weights.items() if weight])
        regressors = np.hstack([regressors, OUTSIDE_DAY * today, OUTSIDE_DAY_BEFORE * days_before(today, 1)])
        square = 24 * (OUTSIDE_DAY**2 + OUTSIDE_DAY_BEFORE**2) * sum(weight**2 for weight in weights.values())
        forecasts = replayed(kernel(regressors, SQUARED_REACH + OUTSIDE_REACH * square), targets, history.days_ahead)
    return scale.undo(prior + forecasts), weights


def kernel(regressors: Floats, squared_reach: float) -> Floats:
    """Rows by rows, which are consecutive days."""
    products = regressors @ regressors.T
    squares = products.diagonal()
    apart = (squares[:, None] + squares - 2 * products).clip(min=0) / squared_reach
    drift = toeplitz(DRIFT * np.exp(-np.arange(len(regressors)) / DRIFT_DAYS))
    return np.asarray(products + BEND * np.exp(-(apart ** (BEND_POWER / 2))) + drift)


def replayed(kernel: Floats, targets: Floats, days_ahead: Ints) -> Floats:
    """Each row's forecast of each column, from the rows at least `days_ahead` before it."""
    factor = cholesky(kernel + np.diag(_noise(targets[:, days_ahead == days_ahead[0]])), lower=True, check_finite=False)
    surprises = solve_triangular(factor, np.nan_to_num(targets), lower=True, check_finite=False)
    forecasts = np.empty_like(targets)
    for days in np.unique(days_ahead):
        forecasts[:, days_ahead == days] = np.tril(factor, -days) @ surprises[:, days_ahead == days]
    return forecasts


def _noise(targets: Floats) -> Floats:
    """A day that strayed far counts for less, so that a spike does not set the coefficients."""
    size = known_mean(np.abs(targets), 1) + 1e-9
    return np.nan_to_num(NOISE * (1 + size / fading_mean(size, USUAL_HALF_LIFE_DAYS)) / 2, nan=ENDLESS_NOISE)
