from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.errors import NotEnoughHistoryError
from domain.timegrid import DAY, HOUR
from forecast.days import horizon_of
from forecast.prices.market import forecast_prices
from tests.forecast.histories import WEDNESDAY, daily_shape, local_hours, price_rows, settings_for

ERCOT = settings_for("ercot", "market.reserves=[]")
RULES = ERCOT.market


def forecast(*rows, settings=ERCOT, day=WEDNESDAY):
    return forecast_prices(settings, day, pd.concat(rows), settings.market.gate_of(day))


def mean(result, series="energy"):
    return result.series[series].outcomes.mean(axis=0)


def truth(settings=ERCOT, day=WEDNESDAY):
    horizon = horizon_of(settings.market, day, settings.bid.lookahead_hours)
    return daily_shape(local_hours(settings.market, horizon.starts))


def before(rows, instant):
    return rows[rows["interval_end"] <= instant]


@pytest.mark.parametrize(
    ("market", "day"),
    [("ercot", date(2024, 11, 3)), ("ercot", date(2024, 3, 10)), ("gb", date(2024, 3, 31)), ("dk2", date(2025, 4, 2))],
)
def test_the_daily_shape_follows_the_wall_clock_across_clock_changes(market, day):
    settings = settings_for(market, "bid.lookahead_hours=24")
    result = forecast(price_rows(settings.market, day=day, noise=0.3), settings=settings, day=day)
    assert mean(result) == pytest.approx(truth(settings, day), abs=0.7)
    assert result.models["energy"] == "blend"


def test_the_80_percent_interval_is_that_of_the_noise():
    low, high = np.quantile(forecast(price_rows(RULES)).series["energy"].outcomes, [0.1, 0.9], axis=0)
    assert (high - low).mean() == pytest.approx(2 * 1.2816 * 2.0, rel=0.2)


def test_a_history_of_two_years_gives_the_same_shape():
    settings = settings_for("ercot", "market.reserves=[]", "forecast.history_days=730")
    assert mean(forecast(price_rows(RULES, days=730, noise=0.3), settings=settings)) == pytest.approx(truth(), abs=0.7)


def test_prices_before_the_history_count_as_far_back_as_their_own_setting_says():
    rows = price_rows(RULES, days=200)
    long, short = (settings_for("ercot", "market.reserves=[]", f"forecast.price_history_days={n}") for n in (150, 14))

    def from_the_last(days, settings):
        recent = rows[rows["interval_start"] >= RULES.day_begins(WEDNESDAY - days * DAY)]
        return mean(forecast(recent, settings=settings))

    assert from_the_last(200, long) == pytest.approx(from_the_last(150, long))
    assert from_the_last(200, long) != pytest.approx(from_the_last(100, long))
    assert from_the_last(200, short) == pytest.approx(from_the_last(56, long))


def test_old_prices_alone_are_not_enough():
    with pytest.raises(NotEnoughHistoryError, match="10 of the 56 days before it, and 0 had any"):
        forecast(before(price_rows(RULES, days=200), RULES.day_begins(WEDNESDAY - 60 * DAY)))


def test_negative_prices_are_forecast():
    result = forecast(price_rows(RULES, shape=lambda hours: daily_shape(hours) - 50))
    assert mean(result) == pytest.approx(truth() - 50, abs=2.5)


@pytest.mark.parametrize("days_ago", [1, 7, 20])
def test_a_past_spike_leaves_the_cheap_hours_cheap(days_ago):
    rows = price_rows(RULES)
    since = rows["interval_start"] - RULES.day_begins(WEDNESDAY - days_ago * DAY)
    rows.loc[since.between(2 * HOUR, 4 * HOUR), "value"] = 5000.0
    assert mean(forecast(rows)) == pytest.approx(truth(), abs=6)


def test_gaps_and_an_hour_that_never_has_a_price():
    rows = price_rows(RULES)
    kept = (np.random.default_rng(0).random(len(rows)) > 0.2) & (np.arange(len(rows)) % 24 != 9)
    kept[300:500] = False
    assert mean(forecast(rows[kept])) == pytest.approx(truth(), abs=4)


@pytest.mark.parametrize("shape", [np.zeros_like, lambda hours: np.where(hours < 7, 0.6, 2.8)])
def test_a_constant_or_a_tariff_is_certain(shape):
    outcomes = forecast(price_rows(RULES, shape=shape, noise=0)).series["energy"].outcomes
    assert np.abs(outcomes - shape(np.arange(144) / 4 % 24)).max() < 1e-9


def test_a_series_that_is_nearly_always_zero_stays_near_zero():
    rows = price_rows(RULES, shape=np.zeros_like, noise=0)
    rows.loc[[900, 1200], "value"] = 300.0
    assert np.abs(mean(forecast(rows))).max() < 3


def test_the_cheap_quarter_hour_is_learnt_days_after_the_resolution_changes():
    settings, day = settings_for("dk2"), date(2025, 10, 6)
    change = settings.market.day_begins(date(2025, 10, 1))

    def sawtooth(hours):
        return daily_shape(hours) + 16 * (hours % 1 - 0.375)

    hourly, fine = (
        price_rows(settings.market, day=day),
        price_rows(settings.market, day=day, minutes=15, shape=sawtooth),
    )
    result = forecast(before(hourly, change), fine[fine["interval_start"] >= change], settings=settings, day=day)
    quarters = mean(result).reshape(-1, 4)
    assert (quarters[:, 3] - quarters[:, 0]).mean() == pytest.approx(12, abs=1.5)


def test_imbalance_is_a_spread_and_activation_keeps_its_mean():
    settings = settings_for("ercot")
    energy = price_rows(RULES, noise=10)
    imbalance = price_rows(RULES, "imbalance").assign(value=energy["value"] + 5)
    activation = price_rows(RULES, "activation_up", minutes=15, shape=np.zeros_like, noise=0.3)
    activation["value"] = activation["value"].clip(0, 1)
    result = forecast(energy, imbalance, activation, settings=settings)
    assert mean(result, "imbalance") == pytest.approx(5)
    assert mean(result, "activation_up").mean() == pytest.approx(activation["value"].mean(), rel=0.05)
    assert result.series["activation_up"].outcomes.min() == 0


def test_a_feed_that_is_down_is_forecast_and_its_staleness_named():
    result = forecast(before(price_rows(RULES), RULES.day_begins(WEDNESDAY - 3 * DAY)))
    assert mean(result) == pytest.approx(truth(), abs=3)
    [warning] = result.warnings
    assert "energy series is stale" in warning
    assert "3.0 days" in warning


def test_a_short_and_stale_history_is_still_uncertain():
    result = forecast(before(price_rows(RULES, days=32), RULES.day_begins(WEDNESDAY - 20 * DAY)))
    assert result.series["energy"].outcomes.std(axis=0).mean() > 1


def test_prices_that_the_timetable_publishes_late_are_not_stale():
    settings, monday = settings_for("pjm"), date(2024, 9, 23)
    rows = [price_rows(settings.market, name, day=monday) for name in ("energy", "reserve_symmetric")]
    result = forecast(*rows, settings=settings, day=monday)
    assert mean(result, "reserve_symmetric") == pytest.approx(truth(settings, monday), abs=3)
    assert result.warnings == []


def test_a_missing_reserve_is_a_warning_and_missing_activation_one_note():
    result = forecast(price_rows(RULES), price_rows(RULES, "reserve_up"), settings=settings_for("ercot"))
    assert list(result.series) == ["energy", "reserve_up"]
    [warning], [note] = result.warnings, result.notes
    assert "No reserve_down is offered" in warning
    assert "imbalance, activation_up, activation_down" in note


def test_a_short_history_is_forecast_with_a_warning():
    result = forecast(price_rows(RULES, days=12))
    assert mean(result) == pytest.approx(truth(), abs=3)
    assert result.series["energy"].outcomes.std(axis=0).mean() == pytest.approx(2.0, rel=0.4)
    assert "energy covers 12 days" in result.warnings[0]


def test_too_little_history_says_how_much_is_needed():
    with pytest.raises(NotEnoughHistoryError, match=r"at least 10 of the 56 days.* 4 had any"):
        forecast(price_rows(RULES, days=4))


def test_previous_is_yesterdays_forecast_and_not_what_happened():
    rows = price_rows(RULES)
    rows.loc[rows["interval_start"] >= RULES.day_begins(WEDNESDAY - DAY), "value"] += 30
    yesterdays = mean(forecast(rows, day=WEDNESDAY - DAY))
    today = forecast(rows)
    assert today.previous["energy"][:144] == pytest.approx(yesterdays, abs=1)
    assert mean(today).mean() > yesterdays.mean() + 3
