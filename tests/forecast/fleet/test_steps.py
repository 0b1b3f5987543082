from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.timegrid import DAY
from tests.forecast.fleet.test_fleet import LATE_EVENING, RULES, assert_vehicles, connected_kw, forecast
from tests.forecast.histories import WEDNESDAY, session_rows, settings_for


def stepping(before, after, days_ago, **more):
    return session_rows(RULES, vehicles=lambda day: after if day >= WEDNESDAY - days_ago * DAY else before, **more)


@pytest.mark.parametrize("knowledge", ["exact", "learned"])
@pytest.mark.parametrize(("after", "days_ago"), [(80, 3), (20, 3), (50, 5), (200, 10), (80, 30)])
def test_a_step_in_size_is_followed_within_days(knowledge, after, days_ago):
    result = forecast(stepping(40, after, days_ago), settings=settings_for("ercot", f"fleet.knowledge={knowledge}"))
    assert_vehicles(result, after, rel=0.05)
    low, high = np.quantile(result.boundaries.unknown["power_kw"].outcomes[:, LATE_EVENING], [0.1, 0.9]) / 7
    assert high - low < 0.15 * after
    said = f"changed by {after / 40 - 1:+.0%} around {WEDNESDAY - days_ago * DAY}"
    remarks, others = (result.notes, result.warnings) if after == 50 else (result.warnings, result.notes)
    assert ([said in remark for remark in remarks], others) == ([True] * (days_ago < 7), [])


@pytest.mark.parametrize("knowledge", ["exact", "learned"])
@pytest.mark.parametrize("after", [120, 30])
def test_a_step_in_a_holiday_season_is_flagged_and_followed(knowledge, after):
    settings, step = settings_for("dk2", f"fleet.knowledge={knowledge}"), date(2025, 4, 13)  # Palm Sunday
    rng = np.random.default_rng(0)
    rows = session_rows(
        settings.market, day=step + 10 * DAY, days=80, vehicles=lambda day: rng.normal(after if day >= step else 60, 2)
    )
    new, settled = (forecast(rows, settings=settings, day=step + days * DAY) for days in (4, 10))
    assert_vehicles(settled, after, rel=0.1)
    assert [str(step) in warning for warning in new.warnings] == [True]


@pytest.mark.parametrize("at_weekends", [0, 40])
def test_a_silence_over_a_holiday_is_an_alarm_only_for_a_fleet_that_never_rests(at_weekends):
    thanksgiving = date(2024, 11, 28)

    def vehicles(day):
        return 0 if day >= thanksgiving else 40 if day.weekday() < 5 else at_weekends

    result = forecast(session_rows(RULES, day=thanksgiving, vehicles=vehicles), day=thanksgiving + 2 * DAY)
    assert any("stale" in warning for warning in result.warnings) == bool(at_weekends)
    assert any("pause over a holiday" in note for note in result.notes) != bool(at_weekends)


def test_a_punctual_fleet_is_not_stale_after_the_clocks_change():
    settings, day = settings_for("dk2"), date(2025, 4, 3)
    assert forecast(session_rows(settings.market, day=day, jitter=0.2), settings=settings, day=day).warnings == []


def test_a_holiday_lull_that_has_ended_is_no_step():
    settings, day = settings_for("dk2"), date(2025, 5, 1)
    lull = (date(2025, 4, 12), date(2025, 4, 22))
    rows = session_rows(settings.market, day=day, vehicles=lambda each: 20 if lull[0] <= each < lull[1] else 60)
    result = forecast(rows, settings=settings, day=day)
    assert "since_step" not in {each.name for each in result.parameters["connected_kw"]}
    assert result.warnings == []


def test_the_first_day_of_a_step_is_flagged_before_it_is_followed():
    assert "+100% in the last day" in forecast(stepping(40, 80, 2)).warnings[0]


def test_a_short_record_follows_a_step_too():
    assert_vehicles(forecast(stepping(40, 80, 4, days=22)), 80, rel=0.05)


def test_a_fleet_that_came_back_is_whole_again():
    away = (WEDNESDAY - 12 * DAY, WEDNESDAY - 5 * DAY)
    assert_vehicles(forecast(session_rows(RULES, vehicles=lambda day: 20 if away[0] <= day < away[1] else 40)), 40)


def test_newcomers_with_other_hours_are_learnt():
    by_day = stepping(0, 40, 10, hour=12, stay=3, jitter=0.2, seed=1)
    rows = pd.concat([session_rows(RULES), by_day.assign(charger="day-" + by_day["charger"])], ignore_index=True)
    assert connected_kw(forecast(rows))[[13 * 4, LATE_EVENING]] / 7 == pytest.approx([40, 40], rel=0.2)


@pytest.mark.parametrize("days_ago", [2, 3])
def test_one_odd_day_is_no_step(days_ago):
    result = forecast(session_rows(RULES, vehicles=lambda day: 80 if day == WEDNESDAY - days_ago * DAY else 40))
    assert "since_step" not in {each.name for each in result.parameters["connected_kw"]}


@pytest.mark.parametrize("seed", range(3))
def test_chance_growth_and_weekends_are_no_step(seed):
    rng = np.random.default_rng(seed)

    def vehicles(day):
        return rng.poisson(60 * 1.01 ** (day - WEDNESDAY).days * (0.3 if day.weekday() >= 5 else 1))

    result = forecast(session_rows(RULES, vehicles=vehicles))
    assert "since_step" not in {each.name for each in result.parameters["connected_kw"]}
