"""Prices that no market set, and real ones that look like them."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.market.timetable import known_at
from domain.timegrid import DAY
from forecast.prices.market import forecast_prices
from forecast.prices.record import price_record
from tests.forecast.histories import WEDNESDAY, price_rows, settings_for

SERIES = ("energy", "imbalance", "reserve_up", "reserve_down")


def history(rules):
    return pd.concat([price_rows(rules, name, seed=seed) for seed, name in enumerate(SERIES)], ignore_index=True)


def on_day(rules, rows, series, days_ago):
    return (rows["series"] == series) & (rules.delivery_days(rows["interval_start"]).date == WEDNESDAY - days_ago * DAY)


def forecast(settings, rows):
    return forecast_prices(settings, WEDNESDAY, rows, settings.market.gate_of(WEDNESDAY))


@pytest.mark.parametrize(
    ("market", "series", "value"),
    [
        ("ercot", "energy", 99999),
        ("gb", "energy", -999),
        ("ercot", "reserve_up", 9999),
        ("gb", "imbalance", -99999),
        ("thran", "energy", 99999),
    ],
)
def test_an_absurd_price_is_flagged_and_counts_as_missing(market, series, value):
    settings = settings_for(market)
    rows = history(settings.market)
    wrong = on_day(settings.market, rows, series, 1 + (series == "imbalance"))
    result, without = (
        forecast(settings, rows.assign(value=rows["value"].mask(wrong, value))),
        forecast(settings, rows[~wrong]),
    )
    assert np.array_equal(result.series[series].outcomes, without.series[series].outcomes)
    assert [f"{series} is {value} at 2024-09-2" in warning for warning in result.warnings] == [True]


def test_an_old_absurd_price_is_only_noted():
    settings = settings_for()
    rows = history(settings.market)
    result = forecast(
        settings, rows.assign(value=rows["value"].mask(on_day(settings.market, rows, "energy", 40), 99999))
    )
    assert (result.warnings, "the last of 24 such" in result.notes[0]) == ([], True)


@pytest.mark.parametrize("limits", [(), ("market.energy_price_floor=0", "market.energy_price_cap=300")])
@pytest.mark.parametrize("value", [-200, 2500])
def test_spikes_and_negative_prices_stay(limits, value):
    settings = settings_for("ercot", *limits)
    rows = history(settings.market)
    rows.loc[on_day(settings.market, rows, "energy", 1).idxmax(), "value"] = value
    record = price_record(settings, WEDNESDAY, rows, settings.market.gate_of(WEDNESDAY))
    assert record.values["energy"][-1, 0] == value
    assert [warning.startswith("Unusual price") for warning in record.warnings] == [True] * (value > 0)


@pytest.mark.parametrize("day", [date(2024, 5, 10), date(2024, 8, 22), date(2024, 12, 31)])
def test_ercots_real_spikes_stay_without_a_warning(shared, day):
    settings = settings_for("ercot", "forecast.history_days=365")
    rows = pd.read_parquet(shared / "data/cases/ercot-2024/prices.parquet")
    rows["known_at"] = known_at(settings.market, "energy", rows["interval_start"], rows["interval_end"])
    record = price_record(settings, day, rows, settings.market.gate_of(day))
    past = rows[rows["interval_end"] <= settings.market.day_begins(day)].groupby("series")["value"].max()
    assert record.warnings == []
    assert [np.nanmax(record.values[name]) for name in ("energy", "reserve_up")] == list(past[["energy", "reserve_up"]])
    assert past["energy"] > 1000
