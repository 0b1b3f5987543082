"""An ARIMA model of each hour of the day, from one day to the next."""

import numpy as np

from domain.timegrid import Floats
from forecast.statistics import fading_weights

# φ stays below one, where the model is stationary.
LARGEST = 0.99
# The search for φ and θ begins with a grid that reaches this far each way from a usual pair. Deviations from a fading
# mean also have a spurious optimum near θ = −1, which forecasts worse and which the search cannot reach.
USUAL_PAIR, FIRST_REACH = (0.3, 0.0), 0.5
# Each further grid lies round the best pair so far and is this many times finer. The last has steps of 0.014.
GRID_POINTS, GRID_ROUNDS, REFINEMENT = 9, 3, 3


def fit_arima(deviations: Floats) -> tuple[float, float]:
    """The likeliest φ and θ of x[d] = φ x[d−1] + ε[d] + θ ε[d−1], for days by hours, NaN where missing.

    The hours share their coefficients, so one fit serves all 24 and a few weeks are enough for it.
    """
    if not np.nan_to_num(deviations).any():
        return 0.0, 0.0
    steps = np.linspace(-FIRST_REACH, FIRST_REACH, GRID_POINTS)
    grid, best = np.array(np.meshgrid(steps, steps)).reshape(2, -1), np.array(USUAL_PAIR)[:, None]
    for finer in range(GRID_ROUNDS):
        pairs = (best + grid / REFINEMENT**finer).clip(max=LARGEST)
        best = pairs[:, [_deviance(deviations, pairs[0, :, None], pairs[1, :, None]).round(9).argmin()]]
    return float(best[0, 0]), float(best[1, 0])


def _deviance(deviations: Floats, ar: Floats, ma: Floats) -> Floats:
    """For a column of pairs: −2 × the exact log-likelihood at the best variance of ε, less a constant.

    A Kalman filter gives each day's forecast and that forecast's variance, in units of the variance of ε.
    """
    shock = (ar + ma) ** 2
    forecast, variance = np.zeros((len(ar), deviations.shape[1])), 1 + shock / (1 - ar**2)
    squares, determinant, known = np.zeros_like(forecast), np.ones_like(forecast), ~np.isnan(deviations)
    for values, seen in zip(deviations, known, strict=True):
        error = np.where(seen, values - forecast, 0.0)
        scaled = error / variance
        squares += error * scaled
        determinant *= np.where(seen, variance, 1.0)
        forecast = ar * (forecast + error) + ma * scaled
        variance = 1 + np.where(seen, ma**2 * (1 - 1 / variance), ar**2 * (variance - 1) + shock)
    return np.asarray(known.sum() * np.log(squares.sum(axis=1)) + np.log(determinant).sum(axis=1))


def forecast_weights(days: int, ar: float, ma: float) -> Floats:
    """Days by days: the next day's forecast as a sum of the deviations so far. Each further day multiplies it by φ."""
    return (ar + ma) * fading_weights(days, -ma)
