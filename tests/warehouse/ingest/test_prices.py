"""Prices in the warehouse: when each is known, and what corrections and overlaps do."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.errors import FleetbidError
from tests.warehouse.projects import PRICES, lines, parsed, reasons, utc
from warehouse.db.connection import connect
from warehouse.ingest.load import load_reply
from warehouse.read.coverage import gaps
from warehouse.read.history import read_actuals

DATED = f"{PRICES},known_at"
NOON = "2024-06-10T17:00Z,2024-06-10T18:00Z"
GATE = "2024-06-10 15:00"  # for the day after
LATER = "2099-01-01"


def known(project, as_of, *overrides):
    return project.history(as_of, *overrides).prices["value"].tolist()


def quarters(*values, first="2024-06-10 17:00"):
    edges = pd.date_range(first, periods=len(values) + 1, freq="15min", tz="UTC")
    return [f"{start},{end},energy,{value}" for start, end, value in zip(edges, edges[1:], values, strict=False)]


def test_the_timetable_dates_values_without_a_publication_time(project):
    project.load(lines(PRICES, f"{NOON},energy,30", f"{NOON},imbalance,40"))
    assert project.column("SELECT known_at FROM prices") == [utc("2024-06-09 18:30"), utc("2024-06-10 18:00")]
    assert known(project, "2024-06-09 18:29") == []
    assert known(project, GATE) == [30]
    assert known(project, "2024-06-10 18:00") == [30, 40]


def test_a_days_prices_are_never_known_at_its_own_gate(project):
    project.load(lines(DATED, f"{NOON},energy,30,2024-01-01T00:00Z", f"{NOON},reserve_up,3,"))
    assert known(project, "2024-06-09 15:00") == []
    assert known(project, "2024-06-09 20:00") == [30, 3]
    assert known(project, "2024-06-09 20:00", "market.gate=15:00") == []


def test_loading_a_file_twice_changes_nothing_even_after_its_correction(project):
    original = lines(PRICES, f"{NOON},energy,30", f"{NOON},imbalance,oops")
    project.load(original)
    project.load(lines(PRICES, f"{NOON},energy,31"))
    before = project.contents()
    assert project.load(original).already_loaded
    assert project.contents() == before


def test_an_undated_correction_does_not_rewrite_an_earlier_gate(project):
    project.load(lines(PRICES, f"{NOON},energy,30"))
    summary = project.load(lines(PRICES, f"{NOON},energy,35"))
    assert (summary.stored, summary.corrected) == (1, 1)
    assert (known(project, GATE), known(project, LATER)) == ([30], [35])
    assert project.column("SELECT value FROM prices") == [35]
    assert project.column("SELECT value FROM series_versions ORDER BY load_id") == [30, 35]


def test_a_dated_correction_is_known_from_its_date_in_whichever_order_it_is_loaded(project):
    project.load(lines(DATED, f"{NOON},energy,35,2024-06-12T00:00Z"))
    project.load(lines(DATED, f"{NOON},energy,30,2024-06-09T19:00Z"))
    assert (known(project, GATE), known(project, "2024-06-12")) == ([30], [35])


def test_a_changed_value_under_its_old_date_is_known_only_from_its_load(project):
    for value in (30, 35):
        project.load(lines(DATED, f"{NOON},energy,{value},2024-06-09T19:00Z"))
    assert (known(project, GATE), known(project, LATER)) == ([30], [35])
    for value in ("35.0", "30.0"):
        assert project.load(lines(DATED, f"{NOON},energy,{value},2024-06-09T19:00Z")).duplicates == 1


def test_a_file_of_versions_may_return_to_the_value_held(project):
    project.load(lines(DATED, f"{NOON},energy,30,2024-06-10T00:00Z"))
    project.load(lines(DATED, f"{NOON},energy,35,2024-06-11T00:00Z", f"{NOON},energy,30,2024-06-12T00:00Z"))
    assert [known(project, f"2024-06-{day}") for day in (10, 11, 12)] == [[30], [35], [30]]


def test_replace_makes_the_new_values_the_originals(project):
    project.load(lines(PRICES, f"{NOON},energy,3000"))
    project.load(lines(PRICES, *quarters(1, 2, 3, 4)), replace=True)
    assert known(project, GATE) == [1, 2, 3, 4]


def test_an_hour_keeps_the_part_that_no_newer_quarter_covers(project):
    project.load(lines(PRICES, f"{NOON},energy,30"))
    project.load(lines(PRICES, *quarters(50, first="2024-06-10 17:15")))
    shown = project.rows("SELECT minute(interval_start), minute(interval_end), value FROM prices")
    assert shown == [(0, 15, 30), (15, 30, 50), (30, 0, 30)]
    assert known(project, GATE) == [30]


def test_the_same_values_at_another_resolution_or_precision_are_duplicates(project):
    project.load(lines(PRICES, *quarters(46.31, 46.31, 46.31, 46.31)))
    assert project.load(lines(PRICES, f"{NOON},energy,46.310001")).duplicates == 1


def test_overlapping_versions_match_a_minute_by_minute_replay(project):
    rng = np.random.default_rng(1)
    origin, minute = utc("2024-06-10 06:00"), pd.Timedelta(minutes=1)
    versions = [
        (5 * rng.integers(60), rng.choice([5, 15, 60]), float(n), rank) for n, rank in enumerate(rng.permutation(60))
    ]
    for batch in np.split(np.arange(60), 3):
        rows = [
            f"{origin + start * minute},{origin + (start + length) * minute},energy,{value},{origin + rank * minute}"
            for start, length, value, rank in (versions[n] for n in batch)
        ]
        project.load(lines(DATED, *rows))
    for last_rank in (5, 30, 59):
        expected, found = np.full((2, 400), np.nan)
        for start, length, value, _ in sorted(versions, key=lambda version: version[3])[: last_rank + 1]:
            expected[start : start + length] = value
        for row in project.history(str((origin + last_rank * minute).tz_localize(None))).prices.itertuples():
            span = slice((row.interval_start - origin) // minute, (row.interval_end - origin) // minute)
            assert np.isnan(found[span]).all()
            found[span] = row.value
        np.testing.assert_array_equal(found, expected)


def test_a_days_rain_is_shared_out_around_a_newer_hour(project):
    project.load(lines(DATED, "2024-06-10T00:00Z,2024-06-11T00:00Z,precipitation_mm,24,"))
    project.load(lines(DATED, f"{NOON},precipitation_mm,5,2024-06-12T00:00Z"))
    assert project.history(LATER).weather["value"].tolist() == pytest.approx([17, 5, 6])
    assert project.history(GATE).weather.empty


def test_prices_belong_to_the_node_and_product_they_were_loaded_for(project):
    content = lines(
        f"{PRICES},node", f"{NOON},energy,30,HB_HUBAVG", f"{NOON},energy,20,HB_WEST", f"{NOON},reserve_up,3,hb_west"
    )
    project.load(content)
    project.load(content, "market.node=HB_WEST")
    query = "SELECT value FROM prices"
    assert project.column(query) == [30]
    assert project.column(query, "market.node=hb_west") == [20, 3]
    assert project.column(query, "market.node=HB_WEST", "market.reserve_product=ecrs") == [20]
    assert project.column(query, "market.name=pjm", "market.node=HB_WEST") == []
    with pytest.raises(FleetbidError, match=r"It holds HB_HUBAVG, HB_WEST.*market\.node"):
        project.load(content, "market.node=HB_NORTH")


def test_a_reply_is_kept_and_may_undo_a_revision(project):
    first, second = (lines(PRICES, f"{NOON},energy,{value}").encode() for value in (30, 35))
    stored = [
        load_reply(project.folder, project.settings(), "api", body).stored for body in (first, first, second, first)
    ]
    assert stored == [1, 0, 1, 1]
    assert project.column("SELECT value FROM prices") == [30]
    assert project.column("SELECT count(*) FROM replies") == [3]


def test_actuals_are_the_newest_values_on_the_grid_and_gaps_are_found(project):
    project.load(lines(PRICES, f"{NOON},energy,30", "2024-01-01T00:00Z,2024-01-01T01:00Z,imbalance,1"))
    project.load(lines(PRICES, *quarters(70)))
    settings = project.settings()
    grid = settings.market.day_grid(date(2024, 6, 10), 60)
    with connect(project.folder, settings) as con:
        series = read_actuals(con, settings, grid).series
        missing = gaps(con, "energy", grid.start, grid.end)
    assert series.keys() == {"energy", "imbalance"}
    assert series["energy"][12] == 40
    assert np.isnan(series["energy"]).sum() == 23
    assert missing == [(grid.start, utc("2024-06-10 17:00")), (utc("2024-06-10 18:00"), grid.end)]


def test_each_bad_row_is_rejected_with_its_line_and_reason():
    result = parsed(
        lines(
            PRICES,
            f"{NOON},energy,30",
            f"{NOON},enrgy,30",
            "",
            f"{NOON},imbalance,",
            f"{NOON},activation_up,1.5",
            "2024-06-10T17:00Z,2024-06-10T17:00Z,imbalance,1",
            "2024-02-30T17:00Z,2024-06-10T17:00Z,imbalance,1",
            f"{NOON},energy,31",
            f"{NOON},reserve_up,1,5",
            f"{NOON},reserve_up,inf",
        )
    )
    assert result.values["value"].tolist() == [30]
    assert reasons(result) == {
        3: "series 'enrgy' is unknown. Did you mean energy?",
        5: "value is empty",
        6: "activation must be a share from 0 to 1",
        7: "the interval does not end after it starts",
        8: "interval_start '2024-02-30T17:00Z' is not a date or time",
        9: "line 2 gives the same interval another value",
        10: "the row has 5 cells, but the header has 4",
        11: "value 'inf' is not a number",
    }
    assert (result.read, result.skipped) == (9, 0)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("ends_follow_the_clock", [True, False])
@pytest.mark.parametrize("step", [1, -1])
def test_local_times_in_order_cross_a_clock_change(day, minutes, ends_follow_the_clock, step):
    length = pd.Timedelta(minutes=minutes)
    starts = pd.date_range(utc(day) - pd.Timedelta(hours=3), periods=480 // minutes, freq=length)
    wall = starts.tz_convert("Europe/London").tz_localize(None)
    ends = (starts + length).tz_convert("Europe/London").tz_localize(None) if ends_follow_the_clock else wall + length
    rows = [
        f"{a},{b},{name},{n}"
        for n, (a, b) in enumerate(zip(wall, ends, strict=True))
        for name in ("energy", "imbalance")
    ]
    values = parsed(lines(PRICES, *rows[::step])).values.sort_values("value")
    assert values["interval_start"].tolist() == starts.repeat(2).tolist()
    assert (values["interval_end"] - values["interval_start"] == length).all()


def test_a_lone_repeated_hour_names_the_setting_that_settles_it():
    content = lines(PRICES, "2024-10-27 01:00,2024-10-27 01:30,energy,5")
    assert "ingest.repeated_hour" in reasons(parsed(content))[2]
    assert parsed(content, "ingest.repeated_hour=second").values["interval_start"][0] == utc("2024-10-27 01:00")
    assert parsed(content, "ingest.repeated_hour=first").values["interval_start"][0] == utc("2024-10-27 00:00")
