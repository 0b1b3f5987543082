"""Downloads of load, wind and solar forecasts, typed in the publishers' layouts with made-up values."""

import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.publishers.helpers import NOW, read, utc
from tests.warehouse.projects import lines

NESO = "DATE_GMT,TIME_GMT,SETTLEMENT_DATE,SETTLEMENT_PERIOD,EMBEDDED_WIND_FORECAST,EMBEDDED_SOLAR_FORECAST"
NESO_ROW = "2024-06-15T00:00:00Z,11:30:00,2024-06-15T00:00:00Z,25,900,7200.5"
ELEXON_DEMAND = "Dataset,PublishTime,StartTime,SettlementDate,SettlementPeriod,Boundary,Demand"
ERCOT_NAME = "cdr.00013028.0000000000000000.20240614.085512345.REPORT.csv"
# The market, the file's name and text; then the series, start, minutes and known_at of its one value.
SAMPLES = {
    "ercot-load": (
        ("ercot", ERCOT_NAME),
        lines(
            "DeliveryDate,HourEnding,Coast,SystemTotal,Model,InUseFlag,DSTFlag",
            "06/15/2024,7:00,1500,7000,A3,N,N",
            "06/15/2024,7:00,1600,7200.5,E,Y,N",
        ),
        ("load", 60, utc("2024-06-14 13:55:12")),
    ),
    "ercot-wind": (
        ("ercot", "renamed.csv"),
        lines(
            "DELIVERY_DATE,HOUR_ENDING,SYSTEM_WIDE_GEN,STWPF_SYSTEM_WIDE,WGRPP_SYSTEM_WIDE,DSTFlag",
            "06/15/2024,07,,7200.5,6000,N",
        ),
        ("wind", 60, NOW),
    ),
    "ercot-solar": (
        ("ercot", "api.csv"),
        lines(
            "postedDatetime,deliveryDate,hourEnding,STPPFSystemWide,DSTFlag",
            "2024-06-14T08:55:00,2024-06-15,7,7200.5,False",
        ),
        ("solar", 60, utc("2024-06-14 13:55")),
    ),
    "pjm-load": (
        ("pjm", "load_frcstd_hist.csv"),
        lines(
            "evaluated_at_utc,evaluated_at_ept,forecast_hour_beginning_utc,forecast_area,forecast_load_mw",
            "6/14/2024 1:45:00 PM,6/14/2024 9:45:00 AM,6/15/2024 11:00:00 AM,AEP,1000",
            "6/14/2024 1:45:00 PM,6/14/2024 9:45:00 AM,6/15/2024 11:00:00 AM,RTO,7200.5",
        ),
        ("load", 60, utc("2024-06-14 13:45")),
    ),
    "pjm-solar": (
        ("pjm", "solar.csv"),
        lines(
            "evaluated_at_ept,datetime_beginning_ept,solar_forecast_mwh,solar_forecast_btm_mwh",
            "6/14/2024 10:00:00 AM,6/15/2024 7:00:00 AM,7200.5,300",
        ),
        ("solar", 60, utc("2024-06-14 14:00")),
    ),
    "elexon-load": (
        ("gb", "NDF.csv"),
        lines(ELEXON_DEMAND, "NDF,2024-06-14T11:47:00Z,2024-06-15T11:00:00Z,2024-06-15,25,N,7200.5"),
        ("load", 30, utc("2024-06-14 11:47")),
    ),
    "elexon-wind": (
        ("gb", "WINDFOR.csv"),
        lines("Dataset,PublishTime,StartTime,Generation", "WINDFOR,2024-06-14T10:30:00Z,2024-06-15T11:00:00Z,7200.5"),
        ("wind", 60, utc("2024-06-14 10:30")),
    ),
    "neso-archive": (
        ("gb", "embedded_archive_2024.csv"),
        lines(f"{NESO},Forecast_Datetime", f"{NESO_ROW},2024-06-14T13:12:00Z"),
        ("solar", 30, utc("2024-06-14 12:12")),
    ),
    "neso-converted": (
        ("gb", "converted.csv"),
        lines(f"{NESO},Forecast_Datetime", f"{NESO_ROW},2024-06-14T14:12:00+02:00"),
        ("solar", 30, utc("2024-06-14 12:12")),
    ),
    "neso-newest": (
        ("gb", "202406141225_embedded_forecast.csv"),
        lines(NESO, NESO_ROW),
        ("solar", 30, utc("2024-06-14 12:25")),
    ),
}


@pytest.mark.parametrize("sample", SAMPLES)
def test_each_layout_gives_its_value_interval_and_time_of_issue(sample):
    (market, name), text, (kind, minutes, known_at) = SAMPLES[sample]
    parsed = read(market, text, name=name)
    [row] = parsed.values.itertuples()
    assert (row.series, row.interval_start, row.value) == (f"{kind}_forecast_mw", utc("2024-06-15 11:00"), 7200.5)
    assert ((row.interval_end - row.interval_start).seconds / 60, row.known_at) == (minutes, known_at)
    assert row.market_wide and parsed.rejected.empty and bool(parsed.warnings) == (known_at == NOW)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines(ELEXON_DEMAND, "TSDF,2024-06-14T11:47Z,2024-06-15T11:00Z,2024-06-15,25,N,1"), "It holds TSDF"),
        (lines("Dataset,PublishTime,StartTime,Demand", "INDO,2024-06-15T11:30Z,2024-06-15T11:00Z,1"), "is unknown"),
        (
            lines("PublishTime,StartTime,FuelType,Generation", "2024-06-15T11:30Z,2024-06-15T11:00Z,WIND,1"),
            "is unknown",
        ),
    ],
)
def test_elexons_other_data_sets_are_not_taken_for_these(text, cause):
    with pytest.raises(FleetbidError, match=cause):
        read("gb", text)
