import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_generate_sample
from statsmodels.tsa.statespace.sarimax import SARIMAX

from forecast.fleet import regression
from forecast.fleet.arima import ErrorProcess, fit_errors
from tests.forecast.fleet.test_fleet import RULES, assert_vehicles, forecast
from tests.forecast.histories import session_rows, settings_for

ARIMA = settings_for("ercot", "forecast.fleet_model=arima")


def test_a_known_process_is_recovered_despite_gaps():
    normal = np.random.default_rng(0).standard_normal
    errors = arma_generate_sample([1, -0.7], [1, 0.4], (150, 8), distrvs=normal, burnin=50)
    errors[40:50] = np.nan
    assert fit_errors(errors).parameters == pytest.approx({"p": 1, "d": 0, "q": 1, "ar_1": 0.7, "ma_1": 0.4}, abs=0.06)


def test_the_forecast_is_that_of_a_kalman_filter_with_the_same_regressors(monkeypatch):
    monkeypatch.setattr(regression, "RIDGE", 1e-9)
    monkeypatch.setattr(regression, "TRAINING_HALF_LIFE_DAYS", np.inf)
    rng = np.random.default_rng(0)
    regressors, outcomes = rng.normal(size=(60, 2)), 20 + rng.normal(size=60).cumsum()
    observed = (np.arange(60) < 57) & (np.arange(60) != 54)
    correlation = ErrorProcess((0.8,), (0.3,)).correlation(60)
    fitted = regression.fit_regression(regressors, np.ones(60), observed, 3, correlation)

    model = SARIMAX(np.where(observed, outcomes, np.nan), fitted.design, order=(1, 0, 1))
    with model.fix_params({"ar.L1": 0.8, "ma.L1": 0.3}):
        reference = model.fit([20, 0, 0, 1], disp=False)
    assert fitted.weights[-1] @ outcomes == pytest.approx(reference.predict()[-1], abs=0.01)
    assert fitted.last_fit(outcomes[:, None])[0][:, 0] == pytest.approx(reference.params[:3], abs=0.01)


@pytest.mark.parametrize("jitter", [0, 1])
def test_the_model_forecasts_a_steady_fleet_and_stores_its_process(jitter):
    result = forecast(session_rows(RULES, jitter=jitter), settings=ARIMA)
    assert_vehicles(result, 40)
    assert {result.model, *(each.model for each in result.parameters["arrival_kw"])} == {"arima"}
    shared = {each.name for each in result.parameters["arrival_kw"] if each.hour is None}
    assert shared >= {"p", "d", "q"} and ("ar_1" in shared) == bool(jitter)


def test_a_short_record_gets_the_mean_of_similar_days():
    assert forecast(session_rows(RULES, days=14), settings=ARIMA).model == "mean of similar days"
