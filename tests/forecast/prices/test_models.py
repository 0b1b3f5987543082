"""The statistical building blocks, against statsmodels, scikit-learn and their own past."""

import numpy as np
import pytest
from sklearn.gaussian_process.kernels import Matern
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from statsmodels.tsa.arima_process import arma_generate_sample
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from forecast.days import Calendar
from forecast.fleet import regression
from forecast.prices import components
from forecast.prices.autoregression import autoregression
from forecast.prices.components import (
    CHANGE_COVARIANCE,
    FIRST_COVARIANCE,
    NOISE_COVARIANCE,
    TRANSITION,
    filtered_states,
    observation,
)
from forecast.prices.hourly import HourlyHistory, two_days
from forecast.prices.models import MODELS, Inputs
from forecast.prices.outside import anomalies, relevance
from forecast.prices.regression import _noise, kernel, replayed
from forecast.prices.spread import spread
from forecast.prices.weights import learned_weights


def arma(ar, ma, days, seed=0):
    normal = np.random.default_rng(seed).standard_normal
    return arma_generate_sample([1, -ar], [1, ma], (days, 24), distrvs=normal, burnin=20)


def hourly(prices, clock_change=None):
    """A history that begins on a Monday. The clocks go forward on the given day."""
    days = np.arange(len(prices) + 2)
    off = np.column_stack([days % 7 >= 5, days % 7 == 6])
    return HourlyHistory(prices, Calendar(1.0 * off, 1.0 * (days >= (clock_change or 0))))


def blended(history):
    return MODELS["blend"](Inputs(history, history, {}, 0)).prices


def recent_mean(history):
    return MODELS["recent mean"](Inputs(history, history, {}, 0)).prices


@pytest.mark.parametrize("unknown_hours", [0, 14, 60])
def test_a_past_forecast_reads_nothing_after_its_own_gate(unknown_hours):
    values, gate = arma(0.6, 0.0, 50), 35
    values.ravel()[values.size - unknown_hours :] = np.nan
    changed = values.copy()
    changed.ravel()[gate * 24 - unknown_hours :] += 3
    before, after = (blended(hourly(each, clock_change=30)) for each in (values, changed))
    np.testing.assert_allclose(before[: gate + 1], after[: gate + 1], atol=1e-9)
    assert np.abs(before[gate + 1] - after[gate + 1]).mean() > 0.1


@pytest.mark.parametrize("hour", [5, 30])
def test_the_autoregression_is_the_ridge_regression_of_scikit_learn(hour):
    prices = 50 + 10 * np.random.default_rng(0).uniform(-1, 1, (70, 24))
    history, ahead = hourly(prices), hour // 24
    centre = np.median(prices)
    z, off = np.arcsinh((prices - centre) / (1.48 * np.median(np.abs(prices - centre)))), history.calendar.days_off
    rows, column = [], z[:, hour % 24]
    for day in range(8, 71):
        usual, last = column[day - 7 : day].mean(), z[day - 1]
        lags = column[[day - 1, day - 2, day + ahead - 7]] - usual
        rows.append([usual, *lags, *off[day + ahead], 1, last[-1], last.mean(), min(last), max(last), *off[day - 1]])
    rows, outcomes = np.array(rows), column[8 + ahead :]
    learnt = rows[: len(outcomes)]
    scaled = rows[-1, 0] + Ridge(1.0, fit_intercept=False).fit(learnt, outcomes - learnt[:, 0]).predict(rows[-1:])[0]
    found = autoregression(history, 40)
    assert found[-1, hour] == pytest.approx(centre + 1.48 * np.median(np.abs(prices - centre)) * np.sinh(scaled))


def test_the_model_learns_persistence_and_weekends_that_a_mean_misses():
    weekend = (np.arange(92) % 7 >= 5).astype(float)
    values = arma(0.8, 0.0, 90)[:, :1] * 0.3 + arma(0.0, 0.0, 90, seed=1) * 0.1 - weekend[:90, None]
    history = hourly(values)
    model, mean = (
        np.abs(forecast(history) - two_days(values))[-40:-1, :24].mean() for forecast in (blended, recent_mean)
    )
    assert model < 0.8 * mean


def test_the_components_are_those_of_the_kalman_filter_of_statsmodels():
    prices = arma(0.6, 0.0, 9)
    prices[3], prices[5, 4:9] = np.nan, np.nan
    history = hourly(prices)
    model = KalmanFilter(24, len(TRANSITION))
    model.bind(history.views[-1].copy())
    model["design"] = np.dstack([observation(days_off) for days_off in history.past_days_off])
    model["transition"], model["selection"] = TRANSITION, np.eye(len(TRANSITION))
    model["state_cov"], model["obs_cov"] = CHANGE_COVARIANCE, NOISE_COVARIANCE
    model.initialize_known(np.zeros(len(TRANSITION)), TRANSITION @ FIRST_COVARIANCE @ TRANSITION.T + CHANGE_COVARIANCE)
    assert filtered_states(history)[-1] == pytest.approx(model.filter().filtered_state[:, -1], abs=1e-8)


@pytest.mark.parametrize("peak_after", [18, 19])
def test_two_days_after_a_clock_change_the_peak_is_where_it_has_gone(peak_after):
    peak = np.where(np.arange(32) < 30, 18, peak_after)[:, None]
    prices = 5 * np.exp(-((np.arange(24) - peak) ** 2) / 4) + arma(0.0, 0.0, 32) * 0.2
    assert recent_mean(hourly(prices, clock_change=30))[-1, :24].argmax() == peak_after


def test_the_80_percent_interval_follows_errors_that_triple():
    size = np.where(np.arange(100) < 80, 1.0, 3.0)[:, None]
    errors = np.random.default_rng(0).normal(0, size, (100, 48))
    for gates in (80, 100):
        low, high = np.quantile(spread(errors[:gates], np.arange(48) // 24 + 1, 100), [0.1, 0.9], axis=0)
        assert (high - low).mean() == pytest.approx(2 * 1.2816 * size[gates - 1, 0], rel=0.15)


def test_the_shared_weights_are_a_ridge_regression_for_each_time_of_day():
    rng = np.random.default_rng(0)
    regressors, level, outcomes = rng.normal(size=(40, 4)), rng.uniform(1, 2, 40), rng.uniform(5, 9, (40, 6))
    fitted = regression.fit_regression(regressors, level, np.arange(40) < 37, delay_days=3)
    trust = 0.5 ** (np.arange(37)[::-1] / regression.TRAINING_HALF_LIFE_DAYS) * level[:37]
    ridge = Ridge(regression.RIDGE).fit(regressors[:37], outcomes[:37] / level[:37, None], trust / trust.max())
    assert fitted.weights[-1] @ outcomes == pytest.approx(ridge.predict(regressors[-1:])[0] * level[-1])
    assert fitted.tested.sum() > 20
    assert not np.triu(fitted.weights, -2).any()


def test_the_curves_covariance_is_the_matern_kernel_of_scikit_learn():
    day = np.arange(24.0)[:, None]
    expected = sum(Matern(5)(day, day + turn) for turn in (-48, -24, 0, 24, 48))
    assert components._smooth(5) == pytest.approx(expected)


def test_kept_gains_change_no_forecast():
    whole, gappy = arma(0.6, 0.0, 20), arma(0.6, 0.0, 20, seed=1)
    gappy[7, :5] = np.nan
    cold = []
    for prices in (whole, gappy, whole + 1):
        components._gains.cache_clear()
        cold.append(filtered_states(hourly(prices)))
    np.testing.assert_array_equal([filtered_states(hourly(prices)) for prices in (whole, gappy, whole + 1)], cold)
    assert components._gains.cache_info().hits


@pytest.mark.parametrize(("row", "column"), [(20, 0), (39, 1), (39, 2)])
def test_each_replayed_forecast_is_a_kernel_ridge_regression_on_the_rows_before_it(row, column):
    rng, ahead = np.random.default_rng(0), np.array([1, 1, 3])
    products, targets = kernel(rng.normal(size=(40, 5)), 10.0), rng.normal(size=(40, 3))
    targets[7] = np.nan
    learnt = np.delete(np.arange(row - ahead[column] + 1), 7)
    ridge = KernelRidge(alpha=1, kernel="precomputed")
    ridge.fit(products[learnt][:, learnt], targets[learnt, column], 1 / _noise(targets[:, :2])[learnt])
    assert replayed(products, targets, ahead)[row, column] == pytest.approx(
        ridge.predict(products[[row]][:, learnt])[0]
    )


def test_only_a_series_that_explains_the_misses_is_relevant():
    wind, noise = (anomalies(arma(0.6, 0.0, 200, seed)) for seed in (1, 2))
    misses = arma(0.0, 0.0, 200) - (wind - 0.6 * np.roll(wind, 1, axis=0))
    found = relevance({"wind": wind, "noise": noise, "still": 0 * wind}, misses)
    assert found["wind"] > 0.7
    assert found["noise"] == found["still"] == 0


def test_the_weights_are_the_true_mix_and_learnt_from_earlier_gates_only():
    rng, ahead = np.random.default_rng(0), np.arange(48) // 24 + 1
    forecasts, prior = rng.normal(size=(60, 48, 3)), np.array([0.0, 0.5, 0.5])
    outcomes = forecasts @ [0.7, 0.3, 0.0] + rng.normal(0, 0.1, (60, 48))
    found = learned_weights(forecasts, outcomes, prior, ahead)
    assert found[0] == pytest.approx(np.tile(prior, (48, 1)))
    assert found[-1] == pytest.approx(np.tile([0.7, 0.3, 0.0], (48, 1)), abs=0.03)
    for gate in (20, 40):
        changed = outcomes + (np.arange(60)[:, None] + ahead > gate)
        np.testing.assert_allclose(learned_weights(forecasts, changed, prior, ahead)[: gate + 1], found[: gate + 1])
