from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.errors import NotEnoughHistoryError
from domain.fleet.boundaries import fleet_boundaries
from domain.forecasts import boundary_parts
from domain.market.timetable import public_holidays
from domain.timegrid import DAY, HOUR, days_between
from forecast.fleet import past
from forecast.fleet.boundaries import forecast_fleet
from forecast.fleet.record import fleet_record
from tests.forecast.histories import WEDNESDAY, history_of, local_hours, session_rows, settings_for

SETTINGS = settings_for("ercot")
RULES = SETTINGS.market
GATE = RULES.gate_of(WEDNESDAY)
LATE_EVENING = 23 * 4


def forecast(sessions, day=WEDNESDAY, settings=SETTINGS, **more):
    history = history_of(settings, pd.DataFrame(), sessions, day=day, **more)
    return forecast_fleet(settings, day, history, history.as_of)


def connected_kw(result):
    return result.boundaries.known.power_kw + result.boundaries.unknown["power_kw"].outcomes.mean(axis=0)


def expected(result):
    return fleet_boundaries(result.sessions.expected(), result.boundaries.known.grid)


def assert_vehicles(result, count, rel=0.03):
    """Both the regression and the analogue days have `count` vehicles in the late evening."""
    assert connected_kw(result)[LATE_EVENING] / 7 == pytest.approx(count, rel=rel)
    assert expected(result).power_kw[LATE_EVENING] / 7 == pytest.approx(count, rel=rel)


@pytest.mark.parametrize("day", [date(2024, 11, 3), date(2024, 3, 10), date(2024, 11, 6)])
def test_a_punctual_fleet_is_forecast_exactly_across_clock_changes(day):
    rows = session_rows(RULES, day=day, jitter=0)
    result = forecast(rows, day)
    actual = fleet_boundaries(history_of(SETTINGS, rows, rows).sessions, result.boundaries.known.grid)
    assert connected_kw(result) == pytest.approx(actual.power_kw, abs=0.5)
    assert expected(result).upper_kwh == pytest.approx(actual.upper_kwh, rel=0.01)
    assert result.warnings == []


def test_comparable_days_are_the_same_weekday_and_hold_nothing_known():
    rows = session_rows(RULES, hour=8, stay=20, jitter=0, vehicles=lambda day: 20 + day.weekday())
    fleet = forecast(rows).sessions
    assert len(fleet.comparable) == 8
    assert fleet.known.plug_in.max() <= GATE
    for guess in fleet.comparable[:7]:
        assert len(guess) == 22 + 23
        assert guess.plug_in.min() > GATE
        assert set(local_hours(RULES, guess.plug_in)) == {8.0}


def test_a_growing_fleet_is_forecast_without_lag():
    result = forecast(session_rows(RULES, vehicles=lambda day: 100 * 1.015 ** (day - WEDNESDAY).days))
    assert_vehicles(result, 100)
    assert min(result.sessions.growth) > 1


@pytest.mark.parametrize("taper", [False, True])
def test_the_guesses_take_the_energy_that_the_regression_predicts(taper):
    rng = np.random.default_rng(1)
    rows = session_rows(RULES, vehicles=lambda _: rng.poisson(15), stay=20)
    result = forecast(rows, settings=settings_for("ercot", f"fleet.taper={taper}"))
    known, unknown = result.boundaries.known, result.boundaries.unknown["upper_steps_kwh"]
    guessed = fleet_boundaries(result.sessions.expected(), known.grid, taper=taper)
    assert guessed.upper_kwh[-1] == pytest.approx(known.upper_kwh[-1] + unknown.outcomes.mean(axis=0).sum())


def test_a_workplace_is_empty_at_weekends_and_emptier_on_holidays():
    def at_work(day):
        return 40 * (day.weekday() < 5 and day not in public_holidays("US"))

    settings = settings_for("ercot", "forecast.history_days=112")
    rows = session_rows(RULES, day=date(2024, 11, 28), days=112, vehicles=at_work, hour=8, stay=8, jitter=0.3)
    thursday, sunday, thanksgiving = (forecast(rows, date(2024, 11, day), settings) for day in (21, 24, 28))
    assert connected_kw(thursday)[48] == pytest.approx(280, rel=0.05)
    assert connected_kw(sunday)[48] < 15
    assert connected_kw(thanksgiving)[48] < 170
    assert thursday.warnings == sunday.warnings == []


def test_a_holiday_season_is_unsure_at_first_and_then_learnt():
    settings, rng = settings_for("dk2"), np.random.default_rng(0)
    first, last = date(2019, 12, 20), date(2019, 12, 30)
    rows = session_rows(settings.market, day=last, days=70, vehicles=lambda day: rng.poisson(200 - 60 * (day >= first)))
    before, opening, inside = (
        forecast(rows, day, settings).boundaries.unknown["power_kw"].outcomes[:, LATE_EVENING] / 7
        for day in (first - 7 * DAY, first, last)
    )
    assert opening.std() > 1.4 * before.std()
    assert inside.mean() == pytest.approx(140, rel=0.15)


@pytest.mark.parametrize("swing", [0.0, 0.4])
def test_a_steady_fleet_is_unsure_all_through_a_holiday_season_and_more_so_if_its_days_differ(swing):
    settings, first, last = settings_for("dk2"), date(2019, 12, 20), date(2019, 12, 30)

    def vehicles(day):
        return round(100 * (1 + swing * (day >= first) * (-1) ** (day.day // 2))) + day.day % 2

    rows = session_rows(settings.market, day=last, days=70, vehicles=vehicles)
    before, opening, inside = (
        forecast(rows, day, settings).boundaries.unknown["power_kw"].outcomes[:, LATE_EVENING].std() / 700
        for day in (first - 7 * DAY, first, last)
    )
    assert before < 0.02
    assert opening > 0.12
    # Ten calm days are set against a belief of 15% that weighs as much as two.
    assert inside > 0.25 if swing else inside == pytest.approx(0.15 * np.sqrt(2 / 12), rel=0.15)


def test_a_cold_forecast_raises_a_fleet_that_follows_the_weather():
    days = days_between(WEDNESDAY - 56 * DAY, WEDNESDAY + 2 * DAY)
    degrees = dict(zip(days, np.random.default_rng(0).normal(10, 4, len(days)), strict=True)) | {WEDNESDAY: 0.0}
    starts = pd.DatetimeIndex([RULES.day_begins(day) for day in days])
    weather = pd.DataFrame(
        {"series": "temperature_c", "interval_start": starts, "interval_end": starts + DAY, "value": degrees.values()}
    ).assign(known_at=starts - 2 * DAY)
    rows = session_rows(RULES, vehicles=lambda day: 60 - 2 * degrees[day])
    assert connected_kw(forecast(rows))[LATE_EVENING] / 7 < 45
    assert connected_kw(forecast(rows, weather=weather))[LATE_EVENING] / 7 == pytest.approx(60, rel=0.15)


@pytest.mark.parametrize("booking_days", [0, 4, 60])
def test_booked_chargers_count_once_whenever_they_began_to_book(booking_days):
    rows = session_rows(RULES, jitter=0.3)
    books = rows["charger"].isin([f"car-{number}" for number in range(20)])
    rows.loc[books & (rows["plug_in"] > GATE - booking_days * DAY), "known_at"] -= 3 * DAY
    result = forecast(rows)
    assert result.boundaries.known.power_kw[LATE_EVENING] == 20 * 7
    assert_vehicles(result, 40)


def test_bookings_alone_are_enough():
    rows = session_rows(RULES, days=0).assign(known_at=GATE - HOUR)
    result = forecast(rows)
    assert_vehicles(result, 40)
    assert "sessions cover 0 days" in result.warnings[0]


@pytest.mark.parametrize("silent_days", [2, 9, 30])
def test_sessions_that_stop_before_the_gate_are_not_an_empty_fleet(silent_days):
    rows = session_rows(RULES)
    result = forecast(rows[rows["plug_in"] < GATE - silent_days * DAY])
    assert_vehicles(result, 40, rel=0.06)
    assert expected(result).power_kw[0] == pytest.approx(280, rel=0.06)
    assert f"{silent_days}.6 days before the bid" in result.warnings[-1]


def test_an_earlier_hole_in_the_record_is_skipped():
    rows = session_rows(RULES)
    result = forecast(rows[~rows["plug_in"].between(GATE - 9 * DAY, GATE - 4 * DAY)])
    assert_vehicles(result, 40)
    assert result.warnings == []


def test_a_short_history_falls_back_and_stays_uncertain():
    rng = np.random.default_rng(0)
    result = forecast(session_rows(RULES, days=12, vehicles=lambda _: rng.poisson(40)))
    assert_vehicles(result, 40, rel=0.25)
    assert result.boundaries.unknown["power_kw"].outcomes[:, LATE_EVENING].std() > 7 * 3
    assert result.model == "mean of similar days"
    assert "Short history" in result.warnings[0]


@pytest.mark.parametrize("kept", [0, 200])
def test_too_few_sessions_say_how_many_days_are_needed(kept):
    with pytest.raises(NotEnoughHistoryError, match="sessions on at least 10 of the 56 days"):
        forecast(session_rows(RULES, days=5)[:kept])


@pytest.mark.parametrize("taper", [False, True])
@pytest.mark.parametrize("day", [date(2024, 11, 3), date(2024, 11, 8), date(2024, 3, 14)])
def test_past_days_summed_together_are_each_days_own_boundaries(day, taper, monkeypatch):
    monkeypatch.setattr(past, "BATCH_SESSIONS", 700)
    settings = settings_for("ercot", f"fleet.taper={taper}")
    history = history_of(settings, pd.DataFrame(), session_rows(RULES, day=day, jitter=3), day=day)
    arrivals = fleet_record(settings, day, history, history.as_of).arrivals
    found, sessions = past.past_parts(settings, arrivals), arrivals.sessions

    def clock(index):
        return arrivals.horizons[index].edges.tz_convert(RULES.timezone).tz_localize(None) - index * DAY

    assert arrivals.observed.sum() > 50
    for index in np.flatnonzero(arrivals.observed)[-9:].tolist():
        own = fleet_boundaries(
            sessions[sessions.known_at > arrivals.cutoffs[index]], arrivals.horizons[index], taper=taper
        )
        edges = [np.append(later, True).argmax() for later in clock(index).values >= clock(56).values[:, None]]
        for name, values in boundary_parts(own).items():
            expected = values.take(edges[: found[name].shape[1]], mode="clip")
            assert found[name][index] == pytest.approx(expected, abs=1e-6), name
