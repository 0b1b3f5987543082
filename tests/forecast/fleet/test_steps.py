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
    assert [said in note for note in result.notes] == [True] * (days_ago < 7)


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
