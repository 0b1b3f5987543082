"""Bids when some sessions have not ended: open ones, and those that a feed of finished sessions lacks."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.fleet.boundaries import fleet_boundaries
from domain.fleet.plug_ins import PlugIns
from domain.fleet.sessions import Sessions
from domain.history import History
from domain.market.timetable import public_holidays
from domain.timegrid import DAY, HOUR
from forecast.fleet.boundaries import forecast_fleet
from forecast.fleet.record import fleet_record
from forecast.fleet.stays.quantiles import stay_hours_at
from forecast.fleet.unreported import Unreported
from tests.forecast.histories import WEDNESDAY, session_rows, settings_for

EXACT, LEARNED = (settings_for("ercot", f"fleet.knowledge={knowledge}") for knowledge in ("exact", "learned"))
RULES = EXACT.market
GATE = RULES.gate_of(WEDNESDAY)
both = pytest.mark.parametrize("settings", [EXACT, LEARNED], ids=["exact", "learned"])


def fleet(rows=None):
    """By default, drivers who come at all hours and often stay for days."""
    if rows is None:
        rows, rng = session_rows(RULES, vehicles=lambda _: 100, jitter=4), np.random.default_rng(1)
        rows["plug_out"] = rows["plug_in"] + pd.to_timedelta(rng.gamma(3, 8 * 3600, len(rows)).round(), unit="s")
    return Sessions.from_frame(rows, EXACT.fleet).known_by(GATE)


def forecast(settings, sessions, waiting=None, day=WEDNESDAY):
    gate = RULES.gate_of(day)
    return forecast_fleet(settings, day, History(gate, pd.DataFrame(), sessions, open=waiting), gate)


def with_open(settings, sessions):
    ended = sessions.plug_out <= GATE
    return forecast(settings, sessions[ended], PlugIns.of(sessions[~ended]))


def totals(result):
    """Over the delivery day: the mean power plugged in, by analogue days and by regression, and the energy."""
    day = RULES.day_grid(WEDNESDAY)
    expected = fleet_boundaries(result.sessions.expected(), day)
    power = result.boundaries.known.power_kw + result.boundaries.unknown["power_kw"].outcomes.mean(axis=0)
    return expected.power_kw.mean(), power[: len(day)].mean(), np.ptp(expected.upper_kwh)


@pytest.fixture(scope="module")
def whole():
    return totals(forecast(EXACT, fleet()))


@both
def test_open_sessions_are_forecast_without_alarm(settings, whole):
    result = with_open(settings, fleet())
    assert totals(result) == pytest.approx(whole, rel=0.04)
    assert result.warnings == result.notes == []
    assert (result.sessions.known.plug_out > GATE).sum() == (fleet().plug_out > GATE).sum()
    assert (result.sessions.expected().stays is not None) == (settings is LEARNED)


def test_a_learned_bid_is_blind_to_the_truth_of_cars_still_there():
    sessions = fleet()
    going_on = sessions.plug_out > GATE
    later = sessions.plug_out.where(~going_on, sessions.plug_out + 30 * HOUR)
    changed = replace(sessions, plug_out=later, need_kwh=10.0 + 9 * going_on, room_kwh=10.0 + 9 * going_on)
    one, other = forecast(LEARNED, sessions), forecast(LEARNED, changed)
    assert totals(one) == totals(other) == totals(with_open(LEARNED, sessions))
    assert (one.sessions.expected().stays.staying == other.sessions.expected().stays.staying).all()
    assert totals(forecast(EXACT, changed)) != totals(forecast(EXACT, sessions))


def test_expected_sessions_keep_what_is_known_and_carry_calibrated_forecasts():
    sessions = fleet()
    sessions = replace(sessions, site=pd.Index(["depot"] * len(sessions)), declared_kwh=np.full(len(sessions), 12.0))
    expected = with_open(LEARNED, sessions).sessions
    for day in (expected.known, *expected.comparable):
        assert set(day.site) == {"depot"}
        assert set(day.declared_kwh) == {12.0}
        assert len(day.stays) == len(day)
    days = Sessions.concatenate(expected.comparable)
    for level in (0.1, 0.5, 0.9):
        assert (days.stay_hours < stay_hours_at(days.stays, level)).mean() == pytest.approx(level, abs=0.04)


def test_a_fleet_that_books_counts_once_although_its_bookings_are_only_declarations():
    rows = session_rows(RULES, hour=8, stay=8, jitter=0.3)
    sessions = fleet(rows.assign(known_at=rows["known_at"] - 3 * DAY))
    sessions = replace(sessions, declared_hours=sessions.stay_hours, declared_kwh=sessions.need_kwh)
    assert totals(with_open(LEARNED, sessions)) == pytest.approx((40 * 7 / 3, 40 * 7 / 3, 400), rel=0.05)


@both
def test_the_cars_that_a_feed_of_finished_sessions_lacks_are_forecast(settings, whole, monkeypatch):
    finished = fleet()[fleet().plug_out <= GATE]
    result = forecast(settings, finished)
    assert totals(result) == pytest.approx(whole, rel=0.04)
    assert result.warnings == []
    assert "feed of finished ones" in result.notes[0]
    assert fleet_record(settings, WEDNESDAY, History(GATE, pd.DataFrame(), finished), GATE).notes == result.notes
    monkeypatch.setattr(Unreported, "find", lambda *_: None)
    assert totals(forecast(settings, finished))[1] < 0.95 * whole[1]


def test_a_feed_of_finished_sessions_that_is_a_day_old_is_also_stale(whole):
    result = forecast(EXACT, fleet()[fleet().plug_out <= GATE - DAY])
    assert totals(result) == pytest.approx(whole, rel=0.06)
    assert "stale" in result.warnings[0]
    assert len(result.notes) == 1


def test_a_workplace_whose_cars_of_this_morning_are_unreported_is_not_stale():
    sessions = fleet(session_rows(RULES, hour=7, stay=9, jitter=0.5))
    result = forecast(EXACT, sessions[sessions.plug_out <= GATE])
    assert result.warnings == []
    assert "like the 40 of 7.0 days before" in result.notes[0]


@pytest.mark.parametrize("day", [date(2024, 11, 24), date(2024, 11, 29), date(2024, 11, 30), date(2024, 12, 28)])
def test_a_workplace_that_is_shut_at_the_gate_lacks_no_cars(day):
    def at_work(each):
        shut = each in public_holidays("US") or each == date(2024, 11, 29) or each > date(2024, 12, 24)
        return 40 * (each.weekday() < 5 and not shut)

    rows = session_rows(RULES, day=day, vehicles=at_work, hour=7, stay=9, jitter=0.5)
    result = forecast(EXACT, Sessions.from_frame(rows, EXACT.fleet), day=day)
    assert [note for note in result.notes if "pause over a holiday" not in note] == []


def test_a_depot_that_is_always_empty_at_the_gate_lacks_no_cars():
    assert forecast(EXACT, fleet(session_rows(RULES, jitter=0.3))).notes == []
