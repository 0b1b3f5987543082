"""Elexon's and NESO's files. Expected values of shared files were read off the raw rows."""

from tests.warehouse.ingest.publishers.helpers import HOUR, assert_unbroken, read, reasons, rows, utc, values_from
from tests.warehouse.projects import Project, lines


def at(parsed, series, *instants):
    return list(rows(parsed, series).value[[utc(instant) for instant in instants]])


def test_market_index_on_both_clock_changes(published):
    parsed = read("gb", published / "elexon/portal_MID_2024.csv")
    assert at(parsed, "energy", "2024-03-31 00:00", "2024-03-31 01:00", "2024-03-31 22:30") == [62.03, 75.06, 31.38]
    autumn = ("2024-10-26 23:00", "2024-10-27 00:00", "2024-10-27 01:00", "2024-10-27 23:30")
    assert at(parsed, "energy", *autumn) == [81.11, 63.58, 56.45, 39.46]
    assert len(parsed.values) == 366 * 48 - 97  # half hours without a trade have no price
    assert (parsed.values.known_at == parsed.values.interval_end).all()


def test_portal_system_prices_on_both_clock_changes(published):
    parsed = read("gb", published / "elexon/portal_sspsbpniv_2019_2022.csv")
    assert_unbroken(parsed, "imbalance", "2019-04-07 23:00", "2022-05-25 23:00")
    assert at(parsed, "imbalance", "2021-03-28 01:00", "2021-03-28 22:30") == [36.25, -42]
    assert at(parsed, "imbalance", "2021-10-30 23:00", "2021-10-31 23:30") == [184, 16.9]


def test_insights_system_prices_are_known_long_before_their_latest_run(published):
    week = read("gb", published / "elexon/SystemSellAndBuyPrices-2025-06-29.csv")
    assert_unbroken(week, "imbalance", "2025-06-29 12:30", "2025-07-06 13:00")
    assert at(week, "imbalance", "2025-06-29 12:30", "2025-07-06 12:30") == [105, 60]
    found = rows(read("gb", published / "elexon/api_system_prices_2026-08-01_sp5.json"), "imbalance")
    assert (found.index.item(), found.value.item()) == (utc("2026-08-01 01:00"), 160)
    assert found.known_at.item() == utc("2026-08-01 01:30")


def test_a_settlement_run_dates_only_a_changed_price(tmp_path):
    project, header = Project(tmp_path, "gb"), "settlementDate,settlementPeriod,createdDateTime,systemBuyPrice"
    project.load(lines(header, "2025-01-20,1,2025-01-20T00:50:00Z,80", "2025-01-20,1,2025-01-21T00:44:00Z,81"))
    project.load(lines(header, "2025-01-20,1,2025-01-27T09:00:00Z,81"))
    project.load(lines(header, "2025-01-20,1,2025-02-15T09:00:00Z,82"))
    versions = project.rows("SELECT value, strftime(known_at, '%m-%d %H:%M') FROM series_versions ORDER BY 1")
    assert versions == [(80, "01-20 00:30"), (81, "01-21 00:44"), (82, "02-15 09:00")]


def test_impossible_periods_are_rejected():
    parsed = read(
        "gb",
        "settlementDate,settlementPeriod,startTime,systemSellPrice,systemBuyPrice\n"
        "2025-03-30,46,,1,2\n2025-03-30,47,,1,1\n2025-03-31,0,,1,1\n2025-03-31,1,2025-03-31T00:00:00Z,1,1\n",
    )
    assert values_from(parsed, "imbalance", "2025-03-30 22:30", 9) == [2]
    assert sorted(reasons(parsed)) == [3, 4, 5]
    assert "buy price is used" in parsed.warnings[0]


def test_a_traded_price_of_zero_is_kept():
    header = "startTime,dataProvider,settlementDate,settlementPeriod,price,volume\n"
    parsed = read("gb", header + ",APXMIDP,2025-01-20,1,0,500\n,APXMIDP,2025-01-20,2,0,0\n,N2EXMIDP,2025-01-20,3,9,1")
    assert values_from(parsed, "energy", "2025-01-20", 9) == [0]


def test_quick_reserve(published):
    parsed = read("gb", published / "neso/quick_reserve_2026-04-01.csv")
    assert_unbroken(parsed, "reserve_up", "2026-03-31 22:00", "2026-04-01 22:00")
    assert values_from(parsed, "reserve_down", "2026-03-31 22:00", 3) == [1, 0.5, 1]
    assert at(parsed, "reserve_up", "2026-04-01 21:30") == [10.32]
    assert set(parsed.values.known_at) == {utc("2026-03-31 14:00")}


def test_response_products(published):
    path = published / "neso/eac_summary_response_rows.csv"
    assert values_from(read("gb", path), "procured_down_dynamic_regulation", "2026-10-07 22:00", 9) == [500] * 3
    parsed = read("gb", path, "market.reserve_product=dynamic-regulation")
    assert values_from(parsed, "reserve_down", "2026-10-07 22:00", 9) == [-8.88, -1.87, -13.4]
    assert set(parsed.values.interval_end - parsed.values.interval_start) == {4 * HOUR}
