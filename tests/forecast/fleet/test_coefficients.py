import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from forecast.fleet import regression
from forecast.scores import FLEET_SERIES
from tests.forecast.fleet.test_fleet import RULES, forecast
from tests.forecast.histories import session_rows


def by_hour(result, series):
    return pd.DataFrame(result.parameters[series]).pivot(index="hour", columns="name", values="value")


def test_the_coefficients_and_r_squared_are_those_of_scikit_learn():
    rng = np.random.default_rng(0)
    regressors, level = rng.normal(size=(40, 4)), rng.uniform(1, 2, 40)
    shares = 7 + regressors @ rng.normal(size=(4, 6)) + rng.normal(size=(40, 6))
    fitted = regression.fit_regression(regressors, level, np.arange(40) < 37, delay_days=3)
    coefficients, r_squared = fitted.last_fit(shares * level[:, None])

    trust = 0.5 ** (np.arange(37)[::-1] / regression.TRAINING_HALF_LIFE_DAYS) * level[:37]
    for point in range(6):
        seen = regressors[:37], shares[:37, point], trust / trust.max()
        ridge = Ridge(regression.RIDGE).fit(*seen)
        assert coefficients[:, point] == pytest.approx(level[-1] * np.append(ridge.intercept_, ridge.coef_))
        assert r_squared[point] == pytest.approx(ridge.score(*seen))


def test_ten_more_cars_on_fridays_show_in_their_hours_and_in_kw():
    rows = session_rows(RULES, hour=9, stay=4, jitter=0, vehicles=lambda day: 20 + 10 * (day.weekday() == 4))
    result = forecast(rows)
    assert set(result.parameters) == {*FLEET_SERIES, "firm_power_kw"}

    fits = by_hour(result, "connected_kw")
    friday = fits["friday"] + fits["weekend_after"] - fits["wednesday"]
    assert list(friday[9:13]) == pytest.approx([10 * 7] * 4, rel=0.05)
    assert not friday.drop(range(9, 13)).any()
    assert (fits["r_squared"][9:13] > 0.95).all() and fits["r_squared"].drop(range(9, 13)).isna().all()
    assert "temperature" not in fits


def test_a_short_record_fits_only_the_calendar():
    result = forecast(session_rows(RULES, days=14))
    assert {each.model for each in result.parameters["arrival_kw"]} == {"mean of similar days"}
    assert set(by_hour(result, "arrival_kw")) == {
        "intercept",
        "r_squared",
        "weekend",
        "weekend_before",
        "weekend_after",
    }
