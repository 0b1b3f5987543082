"""Expected values of shared files were read off the raw rows."""

import csv
import zipfile
from datetime import date, time, timedelta

import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.publishers.helpers import assert_unbroken, read, reasons, rows, utc, values_from, workbook

HEADER = "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag\n"


def day_ahead(day, hours, flagged=()):
    """The price is the row's number."""
    return HEADER + "".join(f"{day},{h},HB_HUBAVG,{n},{'NY'[n in flagged]}\n" for n, h in enumerate(hours, 1))


def test_yearly_workbook_on_both_clock_changes(published):
    parsed = read("ercot", published / "ercot/rpt.00013060.0000000000000000.DAMLZHBSPP_2024.xlsx")
    assert_unbroken(parsed, "energy", "2024-01-01 06:00", "2025-01-01 06:00")
    assert values_from(parsed, "energy", "2024-03-10 06:00", 3) == [37.25, 33.68, 36.68]
    assert values_from(parsed, "energy", "2024-11-03 05:00", 4) == [11.59, 10.57, 13.52, 7.08]
    assert rows(parsed, "energy").known_at[utc("2024-11-04 05:00")] == utc("2024-11-02 18:30")


@pytest.mark.parametrize(
    ("year", "spring", "up", "autumn", "down"),
    [
        (2022, "03-13", [9.38, 8.26], "11-06", [1.76, 1.72, 1.49]),
        (2024, "03-10", [2.33, 2.45], "11-03", [0.55, 0.49, 0.49]),
    ],
)
def test_yearly_capacity_prices(published, year, spring, up, autumn, down):
    path = published / f"ercot/DAM_CapPrices{year}.csv"
    parsed = read("ercot", path)
    assert_unbroken(parsed, "reserve_up", f"{year}-01-01 06:00", f"{year + 1}-01-01 06:00")
    assert values_from(parsed, "reserve_up", f"{year}-{spring} 07:00", 2) == up
    assert values_from(parsed, "reserve_down", f"{year}-{autumn} 06:00", 3) == down
    in_file_order = [float(row["REGUP "]) for row in csv.DictReader(path.read_text().splitlines())]
    assert list(rows(parsed, "reserve_up").value) == in_file_order


def test_daily_postings_and_replies(published):
    folder = published / "ercot"
    assert values_from(read("ercot", folder / "np4-190-cd.csv"), "energy", "2026-09-29 05:00", 9) == [26.35, 24.76]
    assert values_from(read("ercot", folder / "np4-188-cd.csv"), "reserve_up", "2026-09-29 05:00", 1) == [0.83]
    assert values_from(read("ercot", folder / "np4-188-cd.json"), "reserve_down", "2026-09-03 05:00", 9) == [0.23, 0.19]


def test_a_load_zone_gets_its_plain_price_once(published):
    parsed = read("ercot", published / "ercot/np6-905-cd.csv", "market.node=lz_west")
    assert values_from(parsed, "imbalance", "2026-09-29 16:00", 9) == [20.11]


def test_real_time_hubs(published):
    path = published / "ercot/rtm_hubs_August_2024.csv"
    parsed = read("ercot", path, "market.node=HB_NORTH")
    assert_unbroken(parsed, "imbalance", "2024-08-01 05:00", "2024-09-01 05:00")
    assert values_from(parsed, "imbalance", "2024-08-02 04:45", 1) == [14.83]
    with pytest.raises(FleetbidError, match=r"HB_HUBAVG.*HB_HOUSTON, HB_NORTH, HB_SOUTH, HB_WEST.*market\.node"):
        read("ercot", path)


def test_every_service_is_kept_and_the_default_one_has_plain_names(published):
    path = published / "ercot/np4-188-cd.csv"
    parsed = read("ercot", path, "market.reserve_product=non-spin")
    others = ("reserve_up_regulation", "reserve_down_regulation", "reserve_up_rrs", "reserve_up_ecrs")
    assert set(parsed.values.series) == {"reserve_up", *others}
    assert values_from(parsed, "reserve_up", "2026-09-29 05:00", 1) == [2.55]
    with pytest.raises(FleetbidError, match="one of regulation, rrs, non-spin, ecrs"):
        read("ercot", path, "market.reserve_product=fcr-n-late")
    before_ecrs = read("ercot", published / "ercot/DAM_CapPrices2022.csv", "market.reserve_product=ecrs")
    assert "reserve_up" not in before_ecrs.series


@pytest.mark.parametrize(
    ("day", "hours", "flagged", "begins"),
    [
        ("11/02/2025", [1, 2, *range(2, 25)], [3], "2025-11-02 05:00"),
        ("11/02/2025", range(1, 26), [], "2025-11-02 05:00"),
        ("11/02/2025", range(1, 26), [3], "2025-11-02 05:00"),
        ("03/09/2025", [1, 2, *range(4, 25)], [], "2025-03-09 06:00"),
        ("03/09/2025", range(1, 24), [], "2025-03-09 06:00"),
    ],
)
def test_each_way_of_numbering_a_clock_change(day, hours, flagged, begins):
    parsed = read("ercot", day_ahead(day, hours, flagged))
    assert values_from(parsed, "energy", begins, 30) == list(range(1, len(hours) + 1))


def test_real_time_quarters_of_the_repeated_hour():
    lines = ["Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point,Settlement Point Price"]
    lines += [f"11/03/2024,2,{n % 4 + 1},{'NY'[n // 4]},HB_HUBAVG,{n}" for n in (0, 4, 1, 5, 2, 6, 3, 7)]
    assert values_from(read("ercot", "\n".join(lines)), "imbalance", "2024-11-03 06:00", 9) == list(range(8))


def test_a_zipped_workbook_with_a_title_typed_cells_and_months_to_come(tmp_path):
    header = ["Delivery Date", "Hour Ending", "Repeated Hour Flag", "REGDN", "REGUP "]
    title = [["Historical DAM Clearing Prices for Capacity"], *[[]] * 6]
    hours = [[date(2026, 1, 2), time(23), "N", 1, 2], [date(2026, 1, 2), timedelta(hours=24), "N", 3, 4]]
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.write(workbook(tmp_path, [*title, header, *hours], [header], []), "prices.xlsx")
    assert values_from(read("ercot", tmp_path / "download.zip"), "reserve_up", "2026-01-03 04:00", 9) == [2, 4]


@pytest.mark.parametrize("day", ["09/03/2026", "9/3/26", "2026-09-03", "03-Sep-2026", "03.09.2026"])
def test_date_spellings(day):
    assert values_from(read("ercot", day_ahead(day, ["1:00"])), "energy", "2026-09-03 05:00", 9) == [1]


def test_a_date_that_only_ercots_habit_settles_names_the_setting():
    assert "ingest.date_order" in read("ercot", day_ahead("03/09/2026", [1])).warnings[0]


def test_impossible_hours_are_rejected():
    parsed = read("ercot", day_ahead("06/20/2025", ["00:00", "01:00", "01:30", "25:00", ""]))
    assert values_from(parsed, "energy", "2025-06-20 05:00", 9) == [2]
    assert sorted(reasons(parsed)) == [2, 4, 5, 6]


def test_another_markets_project_refuses_the_file():
    with pytest.raises(FleetbidError, match="ERCOT"):
        read("pjm", day_ahead("06/20/2025", [1]))
