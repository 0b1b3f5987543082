"""Expected values of shared files were read off the raw rows."""

import json

import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.publishers.helpers import HOUR, read, rows, utc, values_from, workbook

DOWNLOAD = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    "55.7,12.6,10.0,7200,Europe/Copenhagen,GMT+2\n\n"
    "time,temperature_2m (°F),precipitation (mm)\n2025-06-20T02:00,50,0.4\n2025-06-20T03:00,59,0\n"
)
DAILY = "Date        Value\n2024-01-14    3.2\n2024-01-15  -99.9\n2024-01-16   -1.5\n"


def test_met_office_observations_are_known_the_next_day(published):
    found = rows(read("gb", published / "weather/meantemp_daily_totals.txt"), "temperature_c")
    assert list(found.value[[utc("1772-01-01"), utc("2024-03-31"), utc("2024-10-27")]]) == [3.2, 7.7, 9.3]
    assert found.known_at[utc("2024-03-31")] == utc("2024-04-01 12:00")
    rain = read("gb", published / "weather/HadEWP_daily_totals_head.txt")
    assert values_from(rain, "precipitation_mm", "1931-01-01", 3) == [0.56, 2.14, 2.03]


def test_an_unnamed_daily_series_is_read_only_if_it_looks_like_temperatures():
    parsed = read("gb", DAILY, name="download.txt")
    assert list(rows(parsed, "temperature_c").value) == [3.2, -1.5]
    assert "read as daily mean temperatures" in parsed.warnings[0]
    for text, name, cause in (
        (DAILY.replace("3.2", "0.56"), "download.txt", "nothing says what its values are"),
        (DAILY.replace("3.2", "84.1"), "prices.txt", "nothing says what its values are"),
        (DAILY, "mintemp_daily_totals.txt", "minimum or maximum"),
    ):
        with pytest.raises(FleetbidError, match=cause):
            read("gb", text, name=name)


def test_a_forecast_in_fahrenheit_keeps_one_offset_across_the_clock_change(published):
    parsed = read("pjm", published / "weather/open_meteo_forecast_toronto.json")
    temperature, rain = rows(parsed, "temperature_c"), rows(parsed, "precipitation_mm")
    assert len(temperature) == len(rain) == 192
    assert temperature.value[utc("2026-03-09 17:00")] == pytest.approx((52.1 - 32) / 1.8, abs=1e-3)
    assert rain.value[utc("2026-03-07 05:00")] == pytest.approx(1.008 * 25.4)
    assert temperature.known_at[utc("2026-03-09 17:00")] == utc("2026-03-06 02:15")
    assert temperature.known_at[utc("2026-03-04 05:00")] == utc("2026-03-04 06:00")


def test_past_weather_is_known_afterwards_and_an_undated_forecast_on_arrival(published):
    path = published / "weather/open_meteo_archive_adelaide.json"
    past = read("dk2", path)
    assert values_from(past, "temperature_c", "2025-01-09 14:30", 3) == [20.3, 19.8, 19.2]
    assert (past.values.known_at == past.values.interval_end).all()
    assert read("dk2", path, received_at=utc("2025-01-11")).values.known_at.max() == utc("2025-01-11")
    with pytest.raises(FleetbidError, match=r"weather at -34\.76, 138\.65"):
        read("dk2", path, "fetch.latitude=55.7", "fetch.longitude=12.6")


@pytest.mark.parametrize("form", [",", ";", " , ", "workbook"])
def test_download(tmp_path, form):
    cells = [line.split(",") for line in DOWNLOAD.splitlines()]
    parsed = read("dk2", workbook(tmp_path, cells) if form == "workbook" else DOWNLOAD.replace(",", form))
    assert values_from(parsed, "temperature_c", "2025-06-20", 9) == [10, 15]
    assert values_from(parsed, "precipitation_mm", "2025-06-19 23:00", 9) == [0.4, 0]


@pytest.mark.parametrize("offset", ["", "NaN", "7.200", "720000"])
def test_a_download_without_a_valid_offset_is_refused(offset):
    with pytest.raises(FleetbidError, match="utc_offset_seconds"):
        read("dk2", DOWNLOAD.replace("7200", offset))


def test_daily_reply_in_unix_time():
    reply = {
        "utc_offset_seconds": 3600,
        "daily_units": {"time": "unixtime", "temperature_2m_max": "°C", "temperature_2m_min": "°C"},
        "daily": {"time": [1735686000], "temperature_2m_max": [6], "temperature_2m_min": [1]},
    }
    found = rows(read("dk2", json.dumps(reply), name="reply.json"), "temperature_c")
    start = utc("2024-12-31 23:00")
    assert (found.index.item(), found.interval_end.item(), found.value.item()) == (start, start + 24 * HOUR, 3.5)
