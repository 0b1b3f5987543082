import pandas as pd
import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.publishers.helpers import read, rows, values_from


def frame(zone, minutes, prices, first="2025-11-02 05:00", **columns):
    """Intervals from `first`, in UTC, across autumn's repeated hour. `prices` has the column's name and values."""
    name, values = prices
    edges = pd.date_range(first, periods=len(values) + 1, freq=f"{minutes}min", tz="UTC").tz_convert(zone)
    named = {label.replace("_", " "): value for label, value in columns.items()}
    return pd.DataFrame({"Interval Start": edges[:-1], "Interval End": edges[1:], **named, name: values})


def spp(minutes, market, values, kind="Load Zone", node="LZ_WEST"):
    return frame("US/Central", minutes, ("SPP", values), Location=node, Location_Type=kind, Market=market)


@pytest.mark.parametrize("saved", ["csv", "parquet", "json", "no offsets", "hosted"])
def test_ercot_markets_in_one_frame(tmp_path, saved):
    quarters = list(range(16))
    prices = pd.concat(
        [
            spp(60, "DAY_AHEAD_HOURLY", [1, 2, 3, 4]),
            spp(60, "DAY_AHEAD_HOURLY", [9] * 4, node="LZ_NORTH"),
            spp(15, "REAL_TIME_15_MIN", [9] * 16, "Load Zone Energy Weighted"),
            spp(15, "REAL_TIME_15_MIN", quarters),
        ]
    )
    path = tmp_path / "frame"
    for column in ("Interval Start", "Interval End"):
        if saved == "no offsets":
            prices[column] = prices[column].dt.tz_localize(None)
        elif saved == "hosted":
            prices[f"{column}_utc".lower().replace(" ", "_")] = prices.pop(column).dt.tz_convert(None)
    if saved == "json":
        prices.to_json(path, orient="records", date_format="iso")
    else:
        (prices.to_parquet if saved == "parquet" else prices.to_csv)(path)
    parsed = read("ercot", path, "market.node=LZ_WEST")
    assert values_from(parsed, "energy", "2025-11-02 05:00", 9) == [1, 2, 3, 4]
    assert values_from(parsed, "imbalance", "2025-11-02 05:00", 99) == quarters


@pytest.mark.parametrize("node", ["PJM-RTO", "1", "RTO"])
def test_pjm_takes_the_whole_price_at_its_finest(node):
    place = {"Location_Id": 1, "Location_Name": "PJM-RTO", "Location_Short_Name": "RTO", "Energy": 99}
    hourly = frame("US/Eastern", 60, ("LMP", [7, 8]), Market="REAL_TIME_HOURLY", **place)
    finer = frame("US/Eastern", 5, ("LMP", range(12)), Market="REAL_TIME_5_MIN", **place)
    parsed = read("pjm", pd.concat([hourly, finer]).to_csv(), f"market.node={node}")
    assert values_from(parsed, "imbalance", "2025-11-02 05:00", 99) == [*range(12), 8]


def test_ercot_capacity_prices_by_column():
    text = frame("US/Central", 60, ("Regulation Up", [3]), Market="DAM", Regulation_Down=2, Responsive_Reserves=5)
    values = read("ercot", text.to_csv()).values
    assert dict(zip(values.series, values.value, strict=True)) == {
        "reserve_up": 3,
        "reserve_down": 2,
        "reserve_up_rrs": 5,
    }
    assert list(rows(read("ercot", text.to_csv(), "market.reserve_product=rrs"), "reserve_up").value) == [5]


def test_pjm_real_time_reserves_do_not_pass_for_day_ahead_ones():
    def results(minutes):
        columns = {"Locale": "PJM RTO Reserve Zone", "Service_Type": "Synchronized Reserve"}
        return frame("US/Eastern", minutes, ("Market Clearing Price", [6]), **columns).to_csv()

    assert list(rows(read("pjm", results(5), "market.reserve_product=synchronized"), "reserve_up").value) == [6]
    assert len(read("pjm", results(60), "market.reserve_product=synchronized-day-ahead").values) == 1
    assert read("pjm", results(5), "market.reserve_product=synchronized-day-ahead").series == [
        "reserve_up_synchronized"
    ]


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (spp(5, "REAL_TIME_SCED", [1], node="HB_HUBAVG"), "nothing is settled"),
        (spp(60, "DAY_AHEAD_HOURLY", [1]), "holds LZ_WEST. Check market.node"),
        (spp(60, "", [1]).drop(columns="Market"), "no column Market"),
        (frame("US/Central", 15, ("MCPC", [1]), AS_Type="REGUP"), "real-time capacity prices"),
    ],
)
def test_refusals_name_their_cause(prices, cause):
    with pytest.raises(FleetbidError, match=cause):
        read("ercot", prices.to_csv())
