"""The seasonal ARIMA, against processes that are known and against the state-space model of statsmodels."""

import subprocess
import sys

import numpy as np
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

from forecast.prices.arima import Orders, Process, arima, fit_process, residual_checks
from tests.forecast.prices.test_models import hourly

TRUE = Process(Orders((2, 0, 0), (1, 0, 0)), np.array([1.1, -0.3, 0.4]))


def simulated(hours, seed=0):
    model = SARIMAX(np.zeros(1), order=(2, 0, 0), seasonal_order=(1, 0, 0, 24))
    return model.simulate([*TRUE.coefficients, 1.0], hours, rng=np.random.default_rng(seed))


def test_the_orders_the_coefficients_and_the_slope_are_recovered():
    driver = np.random.default_rng(1).normal(size=(1680, 1))
    process, slopes, _ = fit_process(simulated(1680) + 2 * driver[:, 0], driver, np.ones(1680, bool))
    assert process.orders == TRUE.orders
    assert process.coefficients == pytest.approx(TRUE.coefficients, abs=0.05)
    assert slopes == pytest.approx([2], abs=0.05)


def test_a_process_continues_as_the_kalman_filter_forecasts():
    process = Process(Orders((1, 1, 1), (1, 1, 1)), np.array([0.6, -0.3, 0.2, -0.5]))
    series = process.response(np.random.default_rng(0).normal(size=600))
    expected = SARIMAX(series, order=(1, 1, 1), seasonal_order=(1, 1, 1, 24)).filter([*process.coefficients, 1.0])
    continued = process.response(np.append(process.residuals(series), np.zeros(48)))
    assert continued[-48:] == pytest.approx(expected.forecast(48), abs=0.01)


@pytest.mark.parametrize("unknown_hours", [0, 14])
def test_the_paths_and_the_replayed_errors_spread_as_the_process_does(unknown_hours):
    values = 50 + simulated(70 * 24).reshape(70, 24)
    values.ravel()[values.size - unknown_hours :] = np.nan
    fit = arima(hourly(values), {}, 2000, np.random.default_rng(0))
    expected = np.sqrt(np.cumsum(TRUE.response(np.eye(1, 48 + unknown_hours)[0]) ** 2))[unknown_hours:]
    assert np.median(fit.paths, axis=0) == pytest.approx(fit.prices[-1], abs=0.01)
    assert (fit.paths.std(axis=0) / expected).mean() == pytest.approx(1, abs=0.15)
    assert np.corrcoef(fit.paths[:, 10], fit.paths[:, 11])[0, 1] == pytest.approx(1.1 / 1.3, abs=0.07)
    replayed = np.nanstd((values - fit.prices[:-1, :24])[14:], axis=0)
    assert (replayed / expected[:24]).mean() == pytest.approx(1, abs=0.15)
    assert replayed[0] == pytest.approx(expected[0], rel=0.3)


def test_the_residual_checks_tell_white_noise_from_what_is_not():
    white = np.random.default_rng(0).normal(size=1000)
    tests = ("ljung_box_p", "mcleod_li_p", "jarque_bera_p")
    assert min(residual_checks(white, 0)[name] for name in tests) > 0.01
    assert residual_checks(simulated(1000), 0)["ljung_box_p"] < 1e-6
    wild_runs = residual_checks(white * np.repeat([1, 5] * 10, 50), 0)
    assert max(wild_runs["mcleod_li_p"], wild_runs["jarque_bera_p"]) < 1e-6


def test_the_other_models_do_not_import_statsmodels():
    code = "import sys, forecast.prices.market; sys.exit('statsmodels' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
