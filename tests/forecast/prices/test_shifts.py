"""Spikes, steps and other histories that would mislead the models."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from domain.market.timetable import known_at
from forecast.days import Calendar
from forecast.prices.market import forecast_prices
from forecast.prices.series import Series, forecast_series
from forecast.prices.shifts import since_it_moves, without_steps
from tests.forecast.histories import daily_shape, settings_for

REPORTED = Path(__file__).parents[4] / "shared" / "data" / "reported" / "forecast"
DAYS = np.arange(60)[:, None]
SHAPE = daily_shape(np.arange(96) / 4)
NOISE = np.random.default_rng(0).normal(0, 2, (60, 24)).repeat(4, axis=1)
TARIFF = np.where(np.arange(96) < 28, 20.0, 50.0)


def outcomes(values, model="blend"):
    days = np.arange(len(values) + 2)
    calendar = Calendar(1.0 * np.column_stack([days % 7 >= 5, days % 7 == 6]), 0.0 * days)
    return forecast_series(Series(values, calendar), model, 100).outcomes[:, :96]


def width(values):
    return np.ptp(np.quantile(values, [0.1, 0.9], axis=0), axis=0)


@pytest.mark.parametrize("new", [TARIFF + 40, TARIFF * 0.5, np.maximum(TARIFF, 35)])
@pytest.mark.parametrize("days_ago", [3, 5, 20])
def test_a_tariff_that_steps_is_the_new_tariff(new, days_ago):
    assert outcomes(np.where(60 - days_ago <= DAYS, new, TARIFF)) == pytest.approx(np.tile(new, (100, 1)))


@pytest.mark.parametrize("model", ["blend", "regression", "arima"])
def test_after_a_step_the_level_is_new_and_the_spread_as_it_was(model):
    found = outcomes(SHAPE + NOISE + 40 * (DAYS >= 55), model)
    assert np.abs(found.mean(axis=0) - SHAPE - 40).mean() < 1
    assert width(found).mean() == pytest.approx(2 * 1.2816 * 2, rel=0.25)


def test_the_day_after_a_jump_the_interval_holds_both_the_old_level_and_the_new():
    low, high = np.quantile(outcomes(SHAPE + NOISE + 40 * (DAYS == 59)), [0.1, 0.9], axis=0)
    assert ((low < SHAPE) & (high > SHAPE + 40)).mean() > 0.7


def test_weekends_and_a_passing_dear_spell_are_no_steps():
    for values in (TARIFF - 15 * (DAYS % 7 >= 5), SHAPE + NOISE + 40 * np.isin(DAYS, range(50, 54))):
        np.testing.assert_array_equal(since_it_moves(without_steps(values, 0)), values)


def test_a_lone_spike_hardly_widens_the_next_days():
    values = SHAPE + NOISE
    values[57, 68:80] = 3000
    assert width(outcomes(values)).mean() < 1.4 * width(outcomes(SHAPE + NOISE)).mean()


@pytest.mark.parametrize("model", ["blend", "regression", "arima"])
@pytest.mark.parametrize("days_ago", [1, 3, 7])
def test_a_constant_that_starts_to_move_gets_a_spread(days_ago, model):
    found = outcomes(np.where(60 - days_ago <= DAYS, SHAPE + NOISE, 50.0), model)
    assert width(found).mean() > 2
    assert days_ago == 1 or np.abs(found.mean(axis=0) - SHAPE).mean() < 3


def test_days_after_a_finer_resolution_the_spread_has_the_noise_within_the_hour():
    finer = np.random.default_rng(1).normal(0, 6, (60, 96)) * (DAYS >= 56)
    assert width(outcomes(SHAPE + NOISE + finer)).mean() == pytest.approx(2 * 1.2816 * np.hypot(2, 6), rel=0.25)


@pytest.mark.parametrize("hours", [[3], [14, 15, 16], [23]])
def test_hours_that_never_have_a_price_follow_those_beside_them(hours):
    values = np.where(np.isin(np.arange(96) // 4, hours), np.nan, SHAPE + NOISE / 4)
    assert outcomes(values).mean(axis=0) == pytest.approx(SHAPE, abs=3.5)


@pytest.mark.skipif(not REPORTED.exists(), reason="needs the shared data")
@pytest.mark.parametrize(
    ("name", "at_three", "at_noon"),
    [("tariff-step", 60, 90), ("constant-then-moves", 35, 78), ("hour-missing", 35, 78)],
)
def test_the_reported_histories(name, at_three, at_noon):
    settings, day, rows = settings_for("dk2"), date(2025, 6, 25), pd.read_parquet(REPORTED / f"{name}.parquet")
    rows["known_at"] = known_at(settings.market, "energy", rows["interval_start"], rows["interval_end"])
    result = forecast_prices(settings, day, rows, settings.market.gate_of(day))
    found = result.series["energy"].outcomes[:, [12, 48]]
    assert found.mean(axis=0) == pytest.approx([at_three, at_noon], abs=3)
    assert (width(found) > 2).all() == (name != "tariff-step")
    assert any("no price at 03:00 on any day" in each for each in result.warnings) == (name == "hour-missing")
