from datetime import date

import numpy as np
import pandas as pd
import pytest

from domain.timegrid import DAY, HOUR
from tests.warehouse.projects import PRICES, Project, lines, utc
from warehouse.db.connection import connect
from warehouse.read.history import read_actuals

DATED = f"{PRICES},known_at"
NOON = "2024-06-05T17:00Z,2024-06-05T18:00Z"  # In Texas, whose gate for that day is 2024-06-04T15:00Z.


def wind(value, known_at="", interval=NOON):
    return f"{interval},wind_forecast_mw,{value},{known_at}"


def seen(project, as_of="2024-06-20"):
    return project.history(as_of).outside["value"].tolist()


@pytest.mark.parametrize(("market", "start"), [("gb", "2024-03-28"), ("gb", "2024-10-24"), ("ercot", "2024-11-01")])
def test_each_day_has_the_newest_vintage_known_at_its_own_gate(tmp_path, market, start):
    project, random = Project(tmp_path, market), np.random.default_rng(0)
    rules = project.settings().market
    starts = pd.date_range(start, periods=6 * 24, freq="h", tz="UTC").repeat(8)
    rows = pd.DataFrame({"interval_start": starts, "interval_end": starts + HOUR, "series": "load_forecast_mw"})
    rows["value"] = random.integers(0, 3, len(rows))
    rows["known_at"] = starts - pd.to_timedelta(random.integers(-5, 70, len(rows)), "h")
    rows = rows.drop_duplicates(["interval_start", "known_at"]).sample(frac=1, random_state=0)
    for part in (rows[::2], rows[1::2]):
        assert project.load(part.to_csv(index=False)).corrected == 0
    as_of = rules.gate_of(date.fromisoformat(start) + 4 * DAY)
    expected = {}
    for row in rows.sort_values("known_at").itertuples():
        if row.known_at <= min(as_of, rules.gate_of(rules.delivery_day(row.interval_start))):
            expected[row.interval_start] = (row.value, row.known_at)
    found = project.history(as_of.tz_localize(None)).outside
    assert {row.interval_start: (row.value, row.known_at) for row in found.itertuples()} == expected
    assert found["interval_start"].is_monotonic_increasing and len(found) > 100
    assert project.column("SELECT count(*) FROM outside_forecasts") == [len(rows)]


def test_the_gate_itself_is_in_time_and_follows_the_settings(project):
    project.load(lines(DATED, wind(1, "2024-06-04T15:00:00Z"), wind(2, "2024-06-04T15:00:01Z")))
    assert seen(project) == [1]
    assert seen(project, "2024-06-04 14:59") == []
    assert project.history("2024-06-20", "market.gate=11:00").outside["value"].tolist() == [2]


def test_a_finer_vintage_replaces_only_what_it_covers(project):
    half = "2024-06-05T17:30Z,2024-06-05T18:00Z"
    project.load(
        lines(DATED, wind(1, "2024-06-04T10:00Z"), wind(2, "2024-06-04T11:00Z", half), wind(3, "2024-06-05T01:00Z"))
    )
    found = project.history("2024-06-20").outside
    assert found[["interval_end", "value"]].to_numpy().tolist() == [
        [utc("2024-06-05 17:30"), 1],
        [utc("2024-06-05 18:00"), 2],
    ]


def test_a_rewritten_vintage_is_a_correction_and_a_repeated_one_is_not_stored(project):
    project.load(lines(DATED, wind(1, "2024-06-04T10:00Z"), wind(2, "2024-06-04T11:00Z")))
    assert project.load(lines(DATED, wind(1, "2024-06-04T10:00Z"))).stored == 0
    assert project.load(lines(DATED, wind(9, "2024-06-04T11:00Z"))).corrected == 1
    assert seen(project) == [2]


def test_a_row_without_known_at_is_known_no_sooner_than_it_was_loaded(project):
    [warning] = project.load(lines(DATED, wind(1))).warnings
    assert "no known_at" in warning and seen(project) == []
    before = pd.Timestamp.now("UTC")
    assert not project.load(lines(DATED, wind(2, interval="2099-06-05T17:00Z,2099-06-05T18:00Z"))).warnings
    assert seen(project, before.tz_localize(None)) == []
    assert seen(project, "2099-06-04") == [2]


def test_a_file_that_is_late_throughout_says_so(project):
    [warning] = project.load(lines(DATED, wind(1, "2024-06-04T18:00Z"))).warnings
    assert "No value of wind_forecast_mw here was known by the gate" in warning


def test_a_column_for_each_series(project):
    header = "interval_start,interval_end,Load forecast MW,energy_forecast,known_at"
    project.load(lines(header, f"{NOON},50000,31.5,2024-06-04T10:00Z"))
    found = project.history("2024-06-20").outside
    assert dict(zip(found["series"], found["value"], strict=True)) == {"energy_forecast": 31.5, "load_forecast_mw": 5e4}


def test_prices_and_settlement_do_not_see_them(project):
    project.load(lines(DATED, wind(1, "2024-06-04T10:00Z"), f"{NOON},energy,30,"))
    settings = project.settings()
    with connect(project.folder, settings) as con:
        assert list(read_actuals(con, settings, settings.market.day_grid(date(2024, 6, 5))).series) == ["energy"]
    assert project.column("SELECT series FROM prices") == ["energy"]
    assert project.history("2024-06-20").prices["series"].tolist() == ["energy"]


@pytest.mark.parametrize(
    ("row", "warned"),
    [
        (f"{NOON},energy,30,2024-06-04T10:00Z", True),
        ("2099-06-05T17:00Z,2099-06-05T18:00Z,energy,30,", True),
        (f"{NOON},energy,30,2024-06-04T18:30Z", False),
        (f"{NOON},energy,30,", False),
    ],
)
def test_a_forecast_loaded_as_energy_is_pointed_to_its_series(project, row, warned):
    warnings = project.load(lines(DATED, row)).warnings
    assert ["energy_forecast" in warning for warning in warnings] == [True] * warned


@pytest.mark.parametrize(
    ("case", "market", "day"),
    [("gb-auction-2024", "gb", date(2024, 10, 28)), ("epf-nordpool", "dk2", date(2018, 3, 26))],
)
def test_a_real_case_loads_whole_and_is_read_without_its_late_rows(tmp_path, shared, case, market, day):
    project, file = Project(tmp_path, market), shared / "data" / "cases" / case / "outside.parquet"
    rows, rules = pd.read_parquet(file), project.settings().market
    summary = project.load(file.read_bytes())
    assert (summary.stored, summary.warnings) == (len(rows), ())
    days = rules.delivery_days(rows["interval_start"])
    gates = days.map({each: rules.gate_of(each.date()) for each in days.unique()})
    expected = rows[(rows["known_at"] <= gates) & (rows["known_at"] <= rules.gate_of(day))]
    found = project.history(rules.gate_of(day).tz_localize(None)).outside
    assert found["value"].tolist() == expected.sort_values(["series", "interval_start"])["value"].tolist()
