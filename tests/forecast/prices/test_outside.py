"""Outside forecasts, a bought forecast, and the choice of model."""

import numpy as np
import pandas as pd
import pytest

from domain.timegrid import DAY, HOUR
from forecast.days import horizon_of
from forecast.prices.market import forecast_prices
from tests.forecast.histories import WEDNESDAY, price_rows, settings_for

RULES = settings_for().market
HORIZON, GATE = horizon_of(RULES, WEDNESDAY, 12), RULES.gate_of(WEDNESDAY)
CALM = price_rows(RULES, noise=1)
# The wind stays the same for six hours at a time, and is strong on the delivery day.
GUSTS = np.random.default_rng(1).normal(size=len(CALM) // 6).repeat(6)
GUSTS[-72:-48] = 1.5
PRICES = CALM.assign(value=CALM["value"] - 10 * GUSTS)
TRUTH = HORIZON.average(PRICES)[:96]
NOISE = np.random.default_rng(2).normal(size=len(CALM))
WIND_USED = "relevance_wind_forecast_mw"


def outside(series, values):
    """Each day's values are known an hour before its gate."""
    return CALM.assign(series=series, value=values, known_at=CALM["interval_start"].map(hour_before_the_gate))


def hour_before_the_gate(instant):
    return RULES.gate_of(RULES.delivery_day(instant)) - HOUR


WIND, BOUGHT = outside("wind_forecast_mw", 9000 + 3000 * GUSTS), outside("energy_forecast", PRICES["value"] + NOISE)


def forecast(*rows, model="blend", prices=PRICES):
    settings = settings_for("ercot", f"forecast.price_model={model}")
    return forecast_prices(settings, WEDNESDAY, prices, GATE, pd.concat(rows) if rows else None)


def median(result):
    return np.median(result.series["energy"].outcomes, axis=0)


def error(result):
    return np.abs(median(result)[:96] - TRUTH).mean()


def width(result):
    return np.ptp(np.quantile(result.series["energy"].outcomes[:, :96], [0.1, 0.9], axis=0), axis=0).mean()


def fitted(result, series="energy"):
    return {each.name: each.value for each in result.series[series].parameters}


@pytest.mark.parametrize("model", ["blend", "regression", "arima"])
def test_each_model_learns_from_the_wind(model):
    informed = forecast(WIND, model=model)
    assert error(informed) < 5 < 12 < error(forecast())
    assert width(informed) < 0.6 * width(forecast())
    assert informed.models["energy"] == model
    assert not any("forecast_mw" in note for note in informed.notes)


def test_reserve_prices_learn_from_it_too():
    result = forecast(WIND, prices=pd.concat([CALM, PRICES.assign(series="reserve_up")]))
    assert fitted(result)[WIND_USED] == 0 < 0.7 < fitted(result, "reserve_up")[WIND_USED]


@pytest.mark.parametrize(
    "rows",
    [
        WIND.assign(value=NOISE),
        WIND.assign(value=0.0),
        WIND[WIND["interval_start"] < HORIZON.start + 6 * HOUR],
        WIND.assign(known_at=WIND["known_at"] + 2 * HOUR),
        WIND[WIND["interval_start"] >= HORIZON.start],
        BOUGHT.assign(value=40 + 30 * NOISE),
        BOUGHT[BOUGHT["interval_start"] < HORIZON.start],
    ],
    ids=["noise", "constant", "cut short", "late", "no record", "bought noise", "bought absent"],
)
def test_a_useless_or_late_series_changes_next_to_nothing(rows):
    result = forecast(rows)
    assert np.abs(median(result) - median(forecast())).mean() < 0.7
    assert not fitted(result).get(WIND_USED)


@pytest.mark.parametrize(
    ("rows", "hours", "said"),
    [(WIND, 0, "it ended with 2024-09-24"), (WIND, 6, "only 25% of 2024-09-25"), (BOUGHT, -240, "with 2024-09-14")],
)
def test_a_late_series_is_named_and_the_forecast_is_that_without_it(rows, hours, said):
    result, without = forecast(rows[rows["interval_start"] < HORIZON.start + hours * HOUR]), forecast()
    np.testing.assert_array_equal(result.series["energy"].outcomes, without.series["energy"].outcomes)
    [note] = set(result.notes) - set(without.notes)
    assert f"without {rows['series'].iloc[0]}" in note and said in note
    assert result.warnings == without.warnings


def test_a_model_that_cannot_use_a_bought_forecast_says_so():
    assert "energy_forecast is not used" in " ".join(forecast(BOUGHT, model="regression").notes)


@pytest.mark.parametrize("bias", [0, 15])
def test_a_good_bought_forecast_takes_over_the_blend_less_its_bias(bias):
    result = forecast(BOUGHT.assign(value=BOUGHT["value"] + bias))
    weights = {name: value for name, value in fitted(result).items() if name.startswith("weight_")}
    assert error(result) < 1.5
    assert weights["weight_given"] > 0.9
    assert sum(weights.values()) == pytest.approx(1)
    # It ends with the delivery day, and the night after it starts where it ended.
    assert (median(result) - median(forecast()))[96] < -7


def test_an_hourly_bought_forecast_keeps_the_pattern_within_the_hour():
    quarters = [
        PRICES.assign(
            interval_start=PRICES["interval_start"] + part * HOUR / 4,
            interval_end=PRICES["interval_start"] + (part + 1) * HOUR / 4,
            value=PRICES["value"] + step,
        )
        for part, step in enumerate([-6, -2, 2, 6])
    ]
    found = median(forecast(BOUGHT, prices=pd.concat(quarters)))[:96]
    assert np.abs(found - TRUTH - np.tile([-6, -2, 2, 6], 24)).mean() < 1.5


def test_a_bought_forecast_that_knew_of_a_step_is_not_taken_for_biased():
    step = 400 * (PRICES["interval_start"] >= HORIZON.start - 5 * DAY)
    result = forecast(BOUGHT.assign(value=BOUGHT["value"] + step), prices=PRICES.assign(value=PRICES["value"] + step))
    assert np.abs(median(result)[:96] - TRUTH - 400).mean() < 3


@pytest.mark.parametrize("days", [15, 56])
def test_given_is_the_bought_forecast_with_the_spread_of_its_errors(days):
    rows = BOUGHT[BOUGHT["interval_start"] >= HORIZON.start - days * DAY].copy()
    rows.loc[rows["interval_start"] == HORIZON.start + 18 * HOUR, "value"] = 4000.0
    result = forecast(rows, model="given")
    assert median(result)[:96] == pytest.approx(HORIZON.average(rows)[:96], abs=0.2)
    # At noon the price is near its median, where the spread is not stretched.
    assert np.ptp(np.quantile(result.series["energy"].outcomes[:, 48], [0.1, 0.9])) == pytest.approx(2.56, rel=0.25)


def test_on_its_first_day_given_has_our_own_spread():
    result = forecast(BOUGHT[BOUGHT["interval_start"] >= HORIZON.start], model="given")
    assert error(result) < 1.5
    assert width(result) == pytest.approx(width(forecast()), rel=0.2)


def test_without_a_bought_forecast_given_is_the_blend_and_says_so():
    result = forecast(model="given")
    np.testing.assert_array_equal(median(result), median(forecast()))
    assert result.models["energy"] == "blend"
    assert any("no energy_forecast for 2024-09-25" in warning for warning in result.warnings)


def test_arima_reports_its_orders_coefficients_and_checks():
    found = fitted(forecast(WIND, model="arima"))
    assert {*"pdqPDQ", "ar_1", "ljung_box_p", "bic"} < set(found)
    assert found["wind_forecast_mw"] < 0
