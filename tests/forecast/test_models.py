"""The statistical building blocks, against statsmodels, scikit-learn and their own past."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_generate_sample

from forecast import regression
from forecast.arima import fit_arima, next_deviations
from forecast.hourly import HourlyHistory, arima_with_regression, recent_mean, two_days


def arma(ar, ma, days, seed=0):
    normal = np.random.default_rng(seed).standard_normal
    return arma_generate_sample([1, -ar], [1, ma], (days, 24), distrvs=normal, burnin=20)


def test_the_fit_recovers_the_coefficients_despite_gaps():
    deviations = arma(0.7, 0.3, 60)
    deviations[20:23] = np.nan
    assert fit_arima(deviations) == pytest.approx((0.7, 0.3), abs=0.08)


def test_the_recursion_gives_the_forecast_of_statsmodels():
    deviations = arma(0.6, -0.3, 50)
    expected = ARIMA(deviations[:, 5], order=(1, 0, 1), trend="n").filter([0.6, -0.3, 1.0]).forecast(3)
    assert next_deviations(deviations, 0.6, -0.3)[-1, 5] * 0.6 ** np.arange(3) == pytest.approx(expected)


@pytest.mark.parametrize("unknown_hours", [0, 14, 60])
def test_a_past_forecast_reads_nothing_after_its_own_gate(unknown_hours):
    values, gate = arma(0.6, 0.0, 50), 35
    values.ravel()[values.size - unknown_hours :] = np.nan
    changed = values.copy()
    changed.ravel()[gate * 24 - unknown_hours :] += 3
    kinds = (np.arange(52) % 7 >= 5)[:, None].astype(float)
    before, after = (arima_with_regression(HourlyHistory(each, kinds)) for each in (values, changed))
    np.testing.assert_array_equal(before[: gate + 1], after[: gate + 1])
    assert np.abs(before[gate + 1] - after[gate + 1]).mean() > 0.1


def test_the_model_learns_persistence_and_weekends_that_a_mean_misses():
    weekend = (np.arange(92) % 7 >= 5).astype(float)
    values = arma(0.8, 0.0, 90)[:, :1] * 0.3 + arma(0.0, 0.0, 90, seed=1) * 0.1 - weekend[:90, None]
    history = HourlyHistory(values, weekend[:, None])
    model, mean = (
        np.abs(forecast(history) - two_days(values))[-40:-1, :24].mean()
        for forecast in (arima_with_regression, recent_mean)
    )
    assert model < 0.8 * mean


def test_the_shared_weights_are_a_ridge_regression_for_each_time_of_day():
    rng = np.random.default_rng(0)
    regressors, level, outcomes = rng.normal(size=(40, 4)), rng.uniform(1, 2, 40), rng.uniform(5, 9, (40, 6))
    fitted = regression.fit_regression(regressors, level, np.arange(40) < 37, delay_days=3)
    trust = 0.5 ** (np.arange(37)[::-1] / regression.TRAINING_HALF_LIFE_DAYS) * level[:37]
    ridge = Ridge(regression.RIDGE).fit(regressors[:37], outcomes[:37] / level[:37, None], trust / trust.max())
    assert fitted.weights[-1] @ outcomes == pytest.approx(ridge.predict(regressors[-1:])[0] * level[-1])
    assert fitted.tested.sum() > 20
    assert not np.triu(fitted.weights, -2).any()
