"""Expected values of shared files were read off the raw rows."""

import pandas as pd
import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.publishers import pjm_files
from tests.warehouse.ingest.publishers.helpers import (
    assert_unbroken,
    generated_prices,
    read,
    reasons,
    rows,
    utc,
    values_from,
)

SYNCHRONIZED = ("market.reserve_product=synchronized", 'market.reserves=["reserve_up"]')


@pytest.mark.parametrize(
    ("file", "series", "repeated_hours", "overrides"),
    [
        ("da_hrl_lmps", "energy", [32.450628, 34.596014], ()),
        ("rt_hrl_lmps", "imbalance", [50.662348, 35.030172], ()),
        ("reg_zone_prelim_bill", "reserve_symmetric", [8.10, 50.13], ()),
        ("reserve_market_results", "reserve_symmetric", [32.18, 42.70], ()),
        ("ancillary_services", "reserve_up", [6.606525, 4.287353], SYNCHRONIZED),
    ],
)
def test_downloads_across_the_autumn_change(published, file, series, repeated_hours, overrides):
    parsed = read("pjm", published / f"pjm/{file}.csv", *overrides)
    assert_unbroken(parsed, series, "2025-11-01 04:00", "2025-11-04 05:00")
    found = rows(parsed, series).loc[[utc("2025-11-02 05:00"), utc("2025-11-02 06:00")]]
    assert list(found.value) == repeated_hours
    # The day is a Sunday, so all but the day-ahead price come out on Monday.
    assert set(found.known_at) == {utc("2025-11-01 17:30" if series == "energy" else "2025-11-03 17:00")}


def test_superseded_rows_are_left_out_and_a_node_may_be_an_id(published):
    for node, price in (("PJM-RTO", 67.075838), ("Western Hub", 46.419194), ("51288", 46.419194)):
        parsed = read("pjm", published / "pjm/da_hrl_lmps.csv", f"market.node={node}")
        assert rows(parsed, "energy").value[utc("2025-11-02 10:00")] == price


def test_reply(published):
    parsed = read("pjm", published / "pjm/da_hrl_lmps_reply.json")
    assert values_from(parsed, "energy", "2025-11-05 05:00", 9) == [30.25, 31.25, 32.25]


def test_a_service_that_is_not_known_is_reported_and_each_has_its_own_step():
    header = "datetime_beginning_utc,locale,service,mcp\n"
    stamps = {"REG": (0, 30), "SR": (0, 5), "REGUP": (0,)}
    cells = [f"2026-10-02 12:{minute:02},PJM_RTO,{code},1\n" for code, minutes in stamps.items() for minute in minutes]
    parsed = read("pjm", header + "".join(cells))
    lengths = (parsed.values.interval_end - parsed.values.interval_start).dt.seconds / 60
    assert set(zip(parsed.values.series, lengths, strict=True)) == {
        ("reserve_symmetric", 30),
        ("reserve_up_synchronized", 5),
    }
    assert "does not know, whose prices were not read: REGUP." in parsed.warnings[0]
    with pytest.raises(FleetbidError, match=r"no price of a service that fleetbid knows\. It holds REGUP"):
        read("pjm", header + cells[-1])


def test_a_file_of_another_service_is_kept_with_its_own_time_of_publication(published):
    path = published / "pjm/ancillary_services.csv"
    kept, chosen = read("pjm", path), read("pjm", path, *SYNCHRONIZED)
    assert kept.series == ["reserve_up_synchronized"]
    assert list(kept.values.known_at) == list(chosen.values.known_at)
    assert "market.reserves does not list" in read("pjm", path, SYNCHRONIZED[0]).warnings[0]


@pytest.mark.parametrize("span", [("2025-03-09 05:00", "2025-03-10 04:00"), ("2025-11-02 04:00", "2025-11-03 05:00")])
@pytest.mark.parametrize("dropped", [[], ["datetime_beginning_utc", "datetime_ending_utc"]])
def test_generated_clock_change_days_with_and_without_utc(tmp_path, span, dropped):
    prices = generated_prices(*span, energy=60, imbalance=60, reserve_symmetric=60)
    for path, series in zip(pjm_files.write_pjm_files(tmp_path, prices), prices.series.unique(), strict=True):
        parsed = read("pjm", pd.read_csv(path).drop(columns=dropped, errors="ignore").to_csv(index=False))
        assert_unbroken(parsed, series, *span)
        assert list(rows(parsed, series).value) == list(prices.value[prices.series == series])


def test_results_that_change_from_hours_to_five_minutes():
    hours = generated_prices("2022-09-30 04:00", "2022-10-01 04:00", reserve_symmetric=60)
    fives = generated_prices("2022-10-01 04:00", "2022-10-01 06:00", reserve_symmetric=5)
    both = pjm_files.result_rows(pd.concat([hours, fives]), pjm_files.portal_time)
    subzone = pjm_files.result_rows(hours.assign(value=-1.0), pjm_files.portal_time, locale="MAD")
    parsed = read("pjm", pd.DataFrame(both + subzone).to_csv(index=False))
    assert_unbroken(parsed, "reserve_symmetric", "2022-09-30 04:00", "2022-10-01 06:00")


def test_a_lone_last_stamp_keeps_the_step_of_the_day_before():
    span = ("2025-06-20 03:00", "2025-06-20 04:05")
    results = pjm_files.result_rows(generated_prices(*span, reserve_symmetric=5), pjm_files.portal_time)
    assert_unbroken(read("pjm", pd.DataFrame(results).to_csv(index=False)), "reserve_symmetric", *span)


def test_day_ahead_reserve_is_known_the_day_before():
    text = "datetime_beginning_utc,locale,service,mcp\n2025-06-20T04:00:00,PJM RTO Reserve Zone,Primary Reserve,3.5"
    found = rows(read("pjm", text, "market.reserve_product=primary-day-ahead"), "reserve_up")
    assert (found.value.item(), found.known_at.item()) == (3.5, utc("2025-06-19 17:30"))


def test_regulation_is_capability_plus_performance():
    parsed = read(
        "pjm",
        "datetime_beginning_utc,ancillary_service,unit,value\n"
        "2025-06-20T04:00:00,RTO Regulation Capability,Price,20.5\n"
        "2025-06-20T04:00:00,RTO Mileage Ratio,Ratio,3\n"
        "2025-06-20T04:00:00,RTO Regulation Performance,Price,1.25\n"
        "2025-06-20T05:00:00,RTO Regulation Mileage,Price,2\n"
        "2025-06-20T05:00:00,RTO Regulation Capability,Price,30\n"
        "2025-06-20T06:00:00,RTO Regulation Capability,Price,40\n",
    )
    assert values_from(parsed, "reserve_symmetric", "2025-06-20 04:00", 9) == [21.75, 32]
    assert reasons(parsed) == {7: "the hour needs one capability price and one performance price"}


def test_a_name_that_two_nodes_share_is_refused():
    text = (
        "datetime_beginning_utc,pnode_id,pnode_name,total_lmp_da\n2025-06-20T04:00,7,MILL,1\n2025-06-20T04:00,8,MILL,2"
    )
    with pytest.raises(FleetbidError, match="one of their ids: 7, 8"):
        read("pjm", text, "market.node=MILL")
