"""Forecasts of several reserve services."""

import numpy as np
import pandas as pd
import pytest

from domain.timegrid import DAY
from forecast.prices.market import forecast_prices
from tests.forecast.histories import WEDNESDAY, price_rows, settings_for

GB = settings_for("gb", 'market.services=["dynamic-containment", "dynamic-regulation"]')


def forecast(settings, *rows):
    rules = settings.market
    return forecast_prices(settings, WEDNESDAY, pd.concat([price_rows(rules), *rows]), rules.gate_of(WEDNESDAY))


def level(name, value, noise=1.0, minutes=240, **more):
    return price_rows(GB.market, name, minutes=minutes, shape=lambda hours: value + 0 * hours, noise=noise, **more)


def test_each_service_has_its_own_level_blocks_and_floor():
    floored = level("reserve_down_dynamic_regulation", -18, noise=4)
    result = forecast(
        GB,
        level("reserve_up_dynamic_containment", 8),
        floored.assign(value=floored["value"].clip(lower=-20)),
        level("activation_up_dynamic_regulation", 0.2, noise=0.01, minutes=30),
    )
    up, down = (result.series[name] for name in ("reserve_up_dynamic_containment", "reserve_down_dynamic_regulation"))
    assert (up.outcomes.mean(), down.outcomes.mean()) == pytest.approx((8, -17.3), abs=1)
    assert down.outcomes.min() == pytest.approx(-20)
    for values in (
        up.outcomes,
        down.outcomes,
        up.errors[-10:-3],
        result.previous["reserve_up_dynamic_containment"][None],
    ):
        assert np.ptp(values[:, :48].reshape(len(values), 6, 8), axis=2).max() == 0
    assert result.series["activation_up_dynamic_regulation"].outcomes.mean() == pytest.approx(0.2, abs=0.01)
    assert result.models["reserve_up_dynamic_containment"] == "blend"
    assert sum("No reserve_" in warning for warning in result.warnings) == 2


def test_a_service_is_stale_by_its_own_timetable():
    rows = level("reserve_up_dynamic_containment", 8)
    late = rows[rows["interval_end"] <= GB.market.day_begins(WEDNESDAY - DAY)]
    assert not any("stale" in warning for warning in forecast(GB, rows).warnings)
    assert any("dynamic_containment series is stale" in warning for warning in forecast(GB, late).warnings)


def test_a_default_product_is_an_alarm_only_if_it_has_some_prices():
    assert len(forecast(settings_for("gb"), level("reserve_up", 8, days=5)).warnings) == 2
    result = forecast(settings_for("gb"))
    assert result.warnings == []
    assert any("No reserve_down is offered" in note for note in result.notes)
