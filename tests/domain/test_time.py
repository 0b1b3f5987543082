from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.market.timetable import known_at, no_sooner_than_possible
from domain.settings import market_settings
from domain.timegrid import TimeGrid
from tests.builders import at, grid_of


def utc(text):
    return pd.Timestamp(text, tz="UTC")


def rules_of(market, *overrides):
    return market_settings(market, overrides).market


@pytest.mark.parametrize(
    ("market", "day", "start", "intervals", "gate"),
    [
        ("ercot", "2024-11-03", "2024-11-03 05:00", 25, "2024-11-02 15:00"),
        ("ercot", "2024-03-10", "2024-03-10 06:00", 23, "2024-03-09 16:00"),
        ("pjm", "2024-11-04", "2024-11-04 05:00", 24, "2024-11-03 16:00"),
        ("dk2", "2025-10-26", "2025-10-25 22:00", 100, "2025-10-25 10:00"),
        ("dk2", "2025-09-30", "2025-09-29 22:00", 24, "2025-09-29 10:00"),
        ("dk2", "2025-10-01", "2025-09-30 22:00", 96, "2025-09-30 10:00"),
        ("gb", "2024-03-31", "2024-03-30 23:00", 46, "2024-03-30 14:00"),
        ("gb", "2024-10-27", "2024-10-26 22:00", 50, "2024-10-26 13:00"),
    ],
)
def test_delivery_days(market, day, start, intervals, gate):
    day = date.fromisoformat(day)
    rules = rules_of(market).on(day)
    grid = rules.day_grid(day, rules.energy_minutes)
    assert (grid.start, len(grid), rules.gate_of(day)) == (utc(start), intervals, utc(gate))
    assert set(rules.delivery_days(grid.starts).date) == {day}
    assert rules.delivery_day(grid.end) > day


@pytest.mark.parametrize(
    ("minutes", "day", "lengths"),
    [
        (30, date(2024, 10, 27), [1] * 50),
        (120, date(2024, 10, 27), [4, 6] + [4] * 10),
        (120, date(2024, 3, 31), [4, 2] + [4] * 10),
    ],
)
def test_long_reserve_blocks_follow_the_wall_clock(minutes, day, lengths):
    rules = rules_of("gb", f"market.reserve_minutes={minutes}")
    assert [block.stop - block.start for block in rules.reserve_blocks(rules.day_grid(day))] == lengths


def test_average_weighs_mixed_resolutions_by_time_and_leaves_gaps():
    rows = pd.DataFrame({"interval_start": at([-1, 1, 1.25]), "interval_end": at([1, 1.25, 2]), "value": [8, 4, 12]})
    np.testing.assert_array_equal(grid_of(3).average(rows), [8, 10, np.nan])
    np.testing.assert_array_equal(grid_of(2, 30).average(rows), [8, 8, 8, 12])


def test_convert_keeps_energy_and_keeps_a_gap_in_its_place():
    fine, coarse = grid_of(2, 30), grid_of(2)
    np.testing.assert_array_equal(fine.convert(np.array([1, 3, np.nan, 5]), coarse), [2, np.nan])
    np.testing.assert_array_equal(coarse.convert(np.array([2, np.nan]), fine), [2, 2, np.nan, np.nan])


def test_a_grid_is_whole_intervals():
    with pytest.raises(ValueError, match="whole number"):
        TimeGrid(at(0), at(1.5), 60)


@pytest.mark.parametrize(
    ("market", "series", "start", "known"),
    [
        ("ercot", "energy", "2024-11-04 05:00", "2024-11-02 18:30"),  # the 25th hour
        ("ercot", "energy", "2024-11-04 06:00", "2024-11-03 19:30"),
        ("ercot", "imbalance", "2024-11-04 06:00", "2024-11-04 07:00"),
        ("gb", "energy", "2024-06-01 22:00", "2024-06-01 15:00"),  # 23:00 belongs to the next day
        ("dk2", "reserve_symmetric", "2025-03-31 10:00", "2025-03-30 17:00"),
        ("pjm", "reserve_symmetric", "2024-08-30 15:00", "2024-09-03 16:00"),  # a Friday before Labor Day
    ],
)
def test_timetable(market, series, start, known):
    starts = pd.Series([utc(start)])
    assert known_at(rules_of(market), series, starts, starts + pd.Timedelta(hours=1))[0] == utc(known)


def test_a_days_prices_are_never_known_at_its_gate():
    rules = rules_of("ercot", "market.gate=15:00")
    starts, ends, gate = pd.Series(at([3])), pd.Series(at([4])), rules.gate_of(date(2024, 6, 12))
    assert known_at(rules, "energy", starts, ends)[0] > gate
    assert no_sooner_than_possible(rules, "energy", starts, ends, pd.Series(at([-100])))[0] > gate
    assert no_sooner_than_possible(rules, "imbalance", starts, ends, starts)[0] == ends[0]
