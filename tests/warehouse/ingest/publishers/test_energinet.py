"""Expected values of shared files were read off the raw rows."""

import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.publishers.helpers import assert_unbroken, read, reasons, rows, utc, values_from


def test_old_portal_spot_prices(published):
    parsed = read("dk2", published / "energinet/oldportal_elspotprices_DK2_2015_2022-01.csv")
    assert_unbroken(parsed, "energy", "2015-01-01 00:00", "2022-01-14 00:00")
    assert rows(parsed, "energy").value[utc("2016-12-31 23:00") : utc("2017-01-31 22:00")].max() == 117.12
    assert values_from(parsed, "energy", "2017-03-26 00:00", 2) == [27.94, 26.97]


@pytest.mark.parametrize(
    ("file", "series", "span", "start", "values"),
    [
        (
            "Elspotprices_2025-03-30.json",
            "energy",
            ("2025-03-29 23:00", "2025-03-30 22:00"),
            "2025-03-30",
            [7.47, 4.34],
        ),
        (
            "Elspotprices_DK2_2024-08_2024-11.csv",
            "energy",
            ("2024-08-28 22:00", "2024-11-06 23:00"),
            "2024-10-27",
            [82.230003, 80.43, 79.410004],
        ),
        (
            "DayAheadPrices_2025-10-26.json",
            "energy",
            ("2025-10-25 22:00", "2025-10-26 23:00"),
            "2025-10-26 01:00",
            [2.89],
        ),
        (
            "RegulatingBalancePowerdata_DK2_2024-10_2024-11.csv",
            "imbalance",
            ("2024-10-02 22:00", "2024-11-06 23:00"),
            "2024-10-27",
            [-14, 80.43],
        ),
        (
            "ImbalancePrice_DK2_2025-10-20_29.csv",
            "imbalance",
            ("2025-10-20", "2025-10-30"),
            "2025-10-26 00:45",
            [2.44, -277.34],
        ),
    ],
)
def test_clock_change_days(published, file, series, span, start, values):
    parsed = read("dk2", published / "energinet" / file)
    assert_unbroken(parsed, series, *span)
    assert values_from(parsed, series, start, len(values)) == values


@pytest.mark.parametrize(("auction", "values"), [("late", [16.5, 16.5, 20, 17.1]), ("early", [15, 16, 15, 15])])
def test_the_misstamped_repeated_hour_is_repaired(published, auction, values):
    parsed = read("dk2", published / "energinet/FcrNdDK2_2025-10-26.json", f"market.reserve_product=fcr-n-{auction}")
    assert_unbroken(parsed, "reserve_symmetric", "2025-10-25 22:00", "2025-10-26 23:00")
    assert values_from(parsed, "reserve_symmetric", "2025-10-25 23:00", 4) == values
    assert "01:01" in parsed.warnings[0]


def test_old_fcr_workbook_where_zero_means_missing(published):
    parsed = read("dk2", published / "energinet/FcrReservesDK2.xlsx")
    assert len(rows(parsed, "reserve_symmetric")) == len(rows(parsed, "reserve_symmetric_fcr_n_early")) == 65_927
    assert values_from(parsed, "reserve_symmetric", "2017-03-26", 2) == [41.779999, 41.91]
    assert values_from(parsed, "reserve_symmetric", "2017-10-29", 2) == [53.700001, 56.119999]


def test_areas(published):
    path = published / "energinet/Elspotprices_2025-03-30.json"
    assert values_from(read("dk2", path, "market.node=DK1"), "energy", "2025-03-30", 2) == [2.34, 2.31]
    with pytest.raises(FleetbidError, match="holds DK1, DK2"):
        read("dk2", path, "market.node=SE4")
    assert read("dk2", published / "energinet/DayAheadPrices_empty.json").values.empty


def test_earlier_auction_names_and_odd_rows():
    text = (
        "HourUTC;PriceArea;ProductName;AuctionType;PurchasedVolumeTotal;PriceTotalEUR\n"
        "2022-06-20 10:00;DK2;FCR-N;Total;200;55,5\n"
        "2022-06-20 10:00;DK2;FCR-N;D-2;150;50,5\n"
        "2022-06-20 10:00;DK2;FCR-N;D-1;50;70,5\n"
        "2022-06-20 10:00;DK2;FCR-D upp;D-1;50;9,5\n"
        "2022-06-20 11:00;DK2;FCR-N;D-1;0;0\n"
        "2022-06-20 12:01;DK2;FCR-N;D-1;50;70,5\n"
    )
    late = read("dk2", text)
    assert late.values.groupby("series").value.agg(list).to_dict() == {
        "reserve_symmetric": [70.5],
        "procured_symmetric": [50, 0],
        "reserve_symmetric_fcr_n_early": [50.5],
        "procured_symmetric_fcr_n_early": [150],
        "reserve_up_fcr_d_up_late": [9.5],
        "procured_up_fcr_d_up_late": [50],
    }
    assert late.warnings == []
    assert reasons(late) == {7: "the time is not the start of a 60-minute interval"}
    assert list(rows(read("dk2", text, "market.reserve_product=fcr-n-early"), "reserve_symmetric").value) == [50.5]
    assert list(rows(read("dk2", text, "market.reserve_product=fcr-d-up-late"), "reserve_up").value) == [9.5]


def test_kroner_are_not_taken_for_euros():
    with pytest.raises(FleetbidError, match="no column SpotPriceEUR"):
        read("dk2", "HourUTC;PriceArea;SpotPriceDKK\n2024-06-20 10:00;DK2;713,19")


def test_danish_time_alone_newest_first():
    hours = zip(("03", "02", "02", "01"), (4, 3, 2, 1), strict=True)
    text = "HourDK,PriceArea,SpotPriceEUR\n" + "".join(f"2024-10-27 {hour}:00,DK2,{price}\n" for hour, price in hours)
    assert values_from(read("dk2", text), "energy", "2024-10-26 23:00", 9) == [1, 2, 3, 4]
