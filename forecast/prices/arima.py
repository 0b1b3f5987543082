"""A seasonal ARIMA of the hourly prices, with regressors. Only this module imports statsmodels, which takes a second.

    φ(B) Φ(B²⁴) (1 − B)^d (1 − B²⁴)^D (z − usual day − xβ) = θ(B) Θ(B²⁴) ε

Orders are compared by conditional least squares, which is quick. The best is then refined on its exact likelihood.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import least_squares
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.arima.estimators.innovations import innovations_mle
from statsmodels.tsa.statespace.tools import constrain_stationary_univariate
from statsmodels.tsa.stattools import acf

from domain.forecasts import ERROR_DAYS
from domain.timegrid import Floats
from forecast.days import Flags
from forecast.prices.components import SWING_HOURS
from forecast.prices.hourly import HOURS, HourlyHistory, two_days
from forecast.prices.outside import anomalies
from forecast.statistics import filled_forward

# The days with a price that it is fitted to: those whose errors the draws need, and two weeks to settle.
FITTING_DAYS = ERROR_DAYS + 14
# The candidates for (p, d, q), and for (P, D, Q). The search starts from the first of each.
HOURLY_ORDERS = ((2, 0, 0), (1, 0, 0), (3, 0, 0), (1, 0, 1), (2, 0, 1), (1, 1, 1))
DAILY_ORDERS = ((0, 1, 1), (1, 1, 1), (1, 0, 0), (1, 0, 1))
# Roots stay this far inside the unit circle. On it, the likelihood is flat and the filter never forgets.
LARGEST_ROOT = 0.99
# The fit by maximum likelihood starts near its optimum, so it needs few steps.
LIKELIHOOD_STEPS = 3
# A fit by least squares stops at this relative gain, which is about one point of BIC.
TOLERANCE = 5e-4
# The simulation resamples the residuals of the last days, since their size changes with the season.
RESAMPLED_DAYS = 28
# The residuals and their squares are tested for correlation up to two days apart.
TESTED_LAGS = 48


class Orders(NamedTuple):
    hourly: tuple[int, int, int]
    daily: tuple[int, int, int]

    @property
    def terms(self) -> dict[str, int]:
        """The number of coefficients of each polynomial, in the order of statsmodels."""
        return {"ar": self.hourly[0], "ma": self.hourly[2], "seasonal_ar": self.daily[0], "seasonal_ma": self.daily[2]}


@dataclass(frozen=True)
class Process:
    orders: Orders
    coefficients: Floats

    @property
    def terms(self) -> dict[str, Floats]:
        counts = self.orders.terms
        ends = zip(counts.items(), accumulate(counts.values()), strict=True)
        return {name: self.coefficients[end - count : end] for (name, count), end in ends}

    def polynomials(self) -> tuple[Floats, Floats]:
        """Those that multiply the series and ε, by rising lag."""
        ar, ma, seasonal_ar, seasonal_ma = self.terms.values()
        left = np.convolve(_lags(-ar, 1), _lags(-seasonal_ar, 24))
        for period in [1] * self.orders.hourly[1] + [24] * self.orders.daily[1]:
            left = np.convolve(left, _lags(-np.ones(1), period))
        return left, np.convolve(_lags(ma, 1), _lags(seasonal_ma, 24))

    def residuals(self, series: Floats) -> Floats:
        return np.asarray(lfilter(*self.polynomials(), series, axis=0))

    def response(self, shocks: Floats) -> Floats:
        """The series that these ε give, along the last axis."""
        return np.asarray(lfilter(*self.polynomials()[::-1], shocks))


@dataclass(frozen=True)
class Arima:
    prices: Floats
    """Gates by 48 hours, all by the last gate's coefficients. NaN before the days of the fit."""
    paths: Floats
    """The last gate's prices as the process may continue, by 48 hours."""
    parameters: dict[str, float]


def arima(history: HourlyHistory, outside: Mapping[str, Floats], count: int, rng: np.random.Generator) -> Arima:
    """The fit, with `count` simulated paths. `outside` has each gate's forecasts of its delivery day's hours."""
    days, unknown, scale = len(history.prices), history.unknown_hours, history.scale.at(-1)
    start = int(np.flatnonzero(~np.isnan(history.prices).all(axis=1))[-FITTING_DAYS:][0])
    # By day again, as the last gate sees them: scaled, with spikes cut back, and moved with the sun.
    scaled = np.append(history.views[-1].ravel()[24 + unknown :], np.full(unknown, np.nan)).reshape(days, 24)[start:]
    usual, hours = history.usual[-1][(HOURS[:24] + unknown) % 24], scaled.size - unknown
    known = ~np.isnan(scaled).ravel()[:hours]
    series = np.nan_to_num(filled_forward(scaled - usual)).ravel()[:hours]
    regressors, unforeseen = _regressors(history, outside, start)
    table = np.stack(list(regressors.values()), axis=-1).reshape(-1, len(regressors))
    process, slopes, criterion = fit_process(series, table[:hours], known)

    residuals = process.residuals(series - table[:hours] @ slopes)
    shocks = np.append(residuals, np.zeros(unknown + 48))
    # A past gate's forecast is what came, less the response to the shocks since then.
    steps = unknown + 48
    spread = np.triu(toeplitz(process.response(np.eye(1, steps)[0])))[:, unknown:]
    since = np.lib.stride_tricks.sliding_window_view(np.pad(shocks, (unknown, 0)), steps)[::24]
    came = (process.response(shocks) + table @ slopes).reshape(-1, 24) + usual
    effects = dict(zip(regressors, slopes, strict=True))
    surprises = sum((effects[name] * each for name, each in unforeseen.items()), np.zeros((len(since), 48)))
    points = two_days(came)[:-2] - since @ spread - surprises

    pairs = (count + 1) // 2
    misses = _resampled(residuals, known, steps, pairs, rng) @ spread + rng.choice(surprises[:-1], pairs)
    terms = {f"{name}_{lag}": value for name, own in process.terms.items() for lag, value in enumerate(own, 1)}
    return Arima(
        prices=np.pad(scale.undo(points), ((start, 0), (0, 0)), constant_values=np.nan),
        paths=scale.undo(points[-1] + np.vstack([misses, -misses])[:count]),
        parameters=dict(zip("pdqPDQ", (*process.orders.hourly, *process.orders.daily), strict=True))
        | terms
        | effects
        | {"bic": criterion}
        | residual_checks(residuals[known], len(terms)),
    )


def fit_process(series: Floats, regressors: Floats, known: Flags) -> tuple[Process, Floats, float]:
    """The process of the lowest BIC, the regressors' coefficients by generalised least squares, and that BIC."""

    def slopes_under(process: Process) -> Floats:
        filtered = process.residuals(np.column_stack([regressors, series]))[known]
        return np.asarray(np.linalg.lstsq(filtered[:, :-1], filtered[:, -1])[0], float)

    def criterion(process: Process) -> float:
        variance = np.mean(process.residuals(rest)[known] ** 2) + 1e-12
        return float(known.sum() * np.log(variance) + len(process.coefficients) * np.log(known.sum()))

    rest = series - regressors @ slopes_under(
        _by_least_squares(Orders(HOURLY_ORDERS[0], DAILY_ORDERS[0]), series, known)
    )
    best = min((_by_least_squares(Orders(each, DAILY_ORDERS[0]), rest, known) for each in HOURLY_ORDERS), key=criterion)
    others = [_by_least_squares(Orders(best.orders.hourly, each), rest, known) for each in DAILY_ORDERS[1:]]
    best = min([best, *others], key=criterion)
    best = _by_likelihood(best, series - regressors @ slopes_under(best))
    return best, slopes_under(best), criterion(best)


def residual_checks(residuals: Floats, coefficients: int) -> dict[str, float]:
    """A small p-value says that the residuals are correlated, come in wild runs, or are not normal."""
    if residuals.std() < 1e-9 or len(residuals) <= TESTED_LAGS + 1:
        return {}
    correlations = acf(residuals, nlags=24)
    return {
        "residual_std": float(residuals.std()),
        "residual_acf_1": correlations[1],
        "residual_acf_24": correlations[24],
        "ljung_box_p": acorr_ljungbox(residuals, [TESTED_LAGS], model_df=coefficients)["lb_pvalue"].item(),
        "mcleod_li_p": acorr_ljungbox(residuals**2, [TESTED_LAGS])["lb_pvalue"].item(),
        "jarque_bera_p": jarque_bera(residuals)[1],
    }


def _by_least_squares(orders: Orders, series: Floats, known: Flags) -> Process:
    def process(free: Floats) -> Process:
        own = Process(orders, free).terms.items()
        return Process(orders, np.concatenate([_inside_the_circle(name, values) for name, values in own]))

    found = least_squares(
        lambda free: process(free).residuals(series)[known],
        np.zeros(sum(orders.terms.values())),
        ftol=TOLERANCE,
        method="lm",
        x_scale=1.0,
    )
    return process(found.x)


def _inside_the_circle(name: str, free: Floats) -> Floats:
    """Coefficients of a stationary or an invertible polynomial, from any numbers."""
    if not len(free):
        return free
    coefficients = constrain_stationary_univariate(free) * LARGEST_ROOT ** np.arange(1, len(free) + 1)
    return np.asarray(coefficients if name.endswith("ar") else -coefficients)


def _by_likelihood(start: Process, series: Floats) -> Process:
    """It stays at `start` where the likelihood cannot be worked out, as for a series that hardly moves."""
    with warnings.catch_warnings(action="ignore"):
        try:
            fitted, _ = innovations_mle(
                series,
                start.orders.hourly,
                (*start.orders.daily, 24),
                demean=False,
                start_params=np.append(start.coefficients, start.residuals(series).var()),
                minimize_kwargs={"options": {"maxiter": LIKELIHOOD_STEPS}},
            )
        except (ValueError, ArithmeticError, np.linalg.LinAlgError):
            return start
    return replace(start, coefficients=fitted.params[:-1]) if np.isfinite(fitted.params).all() else start


def _lags(coefficients: Floats, period: int) -> Floats:
    polynomial = np.zeros(len(coefficients) * period + 1)
    polynomial[::period] = [1, *coefficients]
    return polynomial


def _regressors(
    history: HourlyHistory, outside: Mapping[str, Floats], start: int
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Days by hours up to the day after delivery; and as gates by 48 hours, what a gate did not know of them.

    No gate has the outside forecasts for the day after its own, so there it lets the last hour's anomaly fade.
    """
    day_off, sunday = history.calendar.days_off[start:].T[..., None]
    regressors = {"day_off": day_off.repeat(24, axis=1), "sunday": sunday.repeat(24, axis=1)}
    for waves in (1, 2):
        angle = waves * np.pi / 12 * HOURS[:24]
        regressors |= {f"day_off_cos_{waves}": day_off * np.cos(angle), f"day_off_sin_{waves}": day_off * np.sin(angle)}
    unforeseen = {}
    for name, values in outside.items():
        unusual = anomalies(values)[start:]
        faded = unusual[:, -1:] * np.exp(-(HOURS[:24] + 1) / SWING_HOURS)
        regressors[name] = np.vstack([unusual, faded[-1]])
        unforeseen[name] = np.hstack([0 * faded, regressors[name][1:] - faded])
    return regressors, unforeseen


def _resampled(residuals: Floats, known: Flags, steps: int, count: int, rng: np.random.Generator) -> Floats:
    """Paths by the steps that follow the residuals. Each step takes a recent residual of its own time of day."""
    recent = np.where(known, residuals, 0.0)[len(residuals) % 24 :].reshape(-1, 24)
    recent = recent[recent.any(axis=1) | ~recent.any()][-RESAMPLED_DAYS:]
    return recent[rng.integers(len(recent), size=(count, steps)), np.arange(steps) % 24]
