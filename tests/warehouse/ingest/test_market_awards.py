"""Awards in the markets' own documents."""

import json

import pandas as pd
import pytest

from domain.errors import FleetbidError
from domain.settings import market_settings
from tests.warehouse.projects import parsed, reasons, utc

EWS = 'xmlns:e="http://www.ercot.com/schema/2007-06/nodal/ews"'
# The first pass of autumn's repeated hour.
SPAN = {"startTime": "2025-11-02T01:00:00-05:00", "endTime": "2025-11-02T01:00:00-06:00"}
STACK = 'market.services=["ecrs", "non-spin"]'
BOTH = 'market.services=["fcr-n-early", "fcr-n-late", "fcr-d-up-late"]'


def xml(tag, content, prefix=""):
    """An element of text, or of pairs of a tag and its content."""
    pairs = content.items() if isinstance(content, dict) else content
    inner = "".join(xml(*pair, prefix) for pair in pairs) if isinstance(content, dict | list) else content
    return f"<{prefix}{tag}>{inner}</{prefix}{tag}>\n"


def award_set(*awards):
    head = {"qse": "Q", **SPAN, "tradingDate": "2025-11-02"}
    body = "".join(xml(tag, head | fields, "e:") for tag, fields in awards)
    return f"<e:AwardSet {EWS}><e:tradingDate>2025-11-02</e:tradingDate>\n{body}</e:AwardSet>"


def energy(mwh, bid="fleetbid", point="HB_HUBAVG", tag="AwardedEnergyBid"):
    return tag, {"awardedMWh": mwh, "spp": 34, "bidId": bid, "sp": point}


def reserve(kind, element, price, *steps, resource="FLEET", tag="OnLineReserves"):
    curve = [*SPAN.items(), *((tag, {"xvalue": mw, element: price, "block": n}) for n, mw in enumerate(steps, 1))]
    return "AwardedAS", {"resource": resource, "asType": kind, "awardedMW": curve}


def totals(result):
    by_product = result.awards.fillna({"price": -1}).groupby("product")
    return {name: (round(rows.awarded_mw.sum(), 6), *rows.price.unique()) for name, rows in by_product}


def test_a_mixed_award_set_gives_the_fleets_awards():
    document = award_set(
        energy(3),
        energy(50, "other"),
        energy(60, point="LZ_WEST"),
        energy(1.2, tag="AwardedEnergyOnlyOffer"),
        reserve("ECRSS", "ECRS", 4.5, 0.2, 0.2, 0),
        reserve("On-Non-Spin", "ONNS", 2, 0.1),
        reserve("Reg-Down", "REGDN", 1, 0.7, tag="RegDown"),
        reserve("ECRSS", "ECRS", 4.5, 9, resource="PLANT"),
        ("AwardedASOnlyOffer", {"asType": "ECRSS", "awardedMWh": {"CurveData": {"xvalue": 5}}}),
    )
    result = parsed(document, STACK, "participant.resource=fleet", market="ercot")
    assert totals(result) == {
        "energy": (1.8, -1),
        "reserve_up_ecrs": (0.4, 4.5),
        "reserve_up_non_spin": (0.1, 2),
        "reserve_down": (0.7, 1),
    }
    assert set(zip(result.awards.interval_start, result.awards.interval_end, strict=True)) == {
        (utc("2025-11-02 06:00"), utc("2025-11-02 07:00"))
    }
    assert any("financial position" in warning for warning in result.warnings)
    with pytest.raises(FleetbidError, match=r"FLEET, PLANT\. Set participant\.resource"):
        parsed(document, market="ercot")


def test_what_ercot_did_not_award_the_fleet_is_named():
    assert (
        "'Sync' is no service" in reasons(parsed(award_set(reserve("Sync", "RRS", 1, 1)), market="ercot")).popitem()[1]
    )
    with pytest.raises(FleetbidError, match="It lists no award"):
        parsed(award_set(), market="ercot")
    with pytest.raises(FleetbidError, match="for the market ercot"):
        parsed(award_set(energy(1)), market="dk2")


def allocation(*bids, created="2025-10-25T17:00:00Z"):
    period = {"start": "2025-10-26T00:00Z", "end": "2025-10-26T02:00Z"}
    series = [
        {
            "bid_Original_MarketDocument.bid_BidTimeSeries.mRID": bid,
            **{"businessType": business, "connecting_Domain.mRID": "10YDK-2--------M", "currency_Unit.name": "EUR"},
            "flowDirection.direction": direction,
            "Period": {
                **{"timeInterval": period, "resolution": "PT60M"},
                "Point": {"position": 2, "quantity": mw, "price.amount": 12.5, "bid_Price.amount": offered},
            },
            "Reason": {"code": reason},
        }
        for bid, business, direction, mw, offered, reason in bids
    ]
    head = [("createdDateTime", created), ("reserveBid_Period.timeInterval", period)]
    return xml("ReserveAllocationResult_MarketDocument", head + [("TimeSeries", each) for each in series])


def test_a_nordic_bids_id_tells_its_auction():
    early = market_settings("dk2").participant.bid_uuid("fcr-n-early", "reserve_symmetric", utc("2025-10-26 01:00"))
    bids = [
        (early, "C26", "A03", 0.3, 1, "A73"),
        ("x", "C26", "A03", 0.2, 1, "A72"),
        ("y", "C27", "A01", 0.5, 99, "B09"),
    ]
    result = parsed(allocation(*bids, bids[0], ("z", "A96", "A01", 1, 1, "A73")), BOTH, market="dk2")
    assert totals(result) == {
        "reserve_symmetric_fcr_n_early": (0.3, 12.5),
        "reserve_symmetric": (0.2, 12.5),
        "reserve_up_fcr_d_up_late": (0, 12.5),
    }
    assert set(result.awards.interval_start) == {utc("2025-10-26 01:00")}
    assert "no product's" in reasons(result).popitem()[1]
    morning = parsed(allocation(bids[1], created="2025-10-25T03:00:00Z"), BOTH, market="dk2")
    assert list(totals(morning)) == ["reserve_symmetric_fcr_n_early"]


def test_a_bids_own_price_is_not_taken_for_the_clearing_price():
    assert totals(parsed(allocation(("x", "C26", "A03", 1, 12.5, "A73")), market="dk2")) == {
        "reserve_symmetric": (1, -1)
    }


def order(*trades, portfolio="Fleet", area="DK2", status="Final"):
    starts = pd.date_range("2025-10-26 00:45Z", periods=len(trades) + 1, freq="15min").strftime("%Y-%m-%dT%H:%M:%SZ")
    listed = [
        {"tradeId": f"{portfolio}{n}", "contractId": f"C-{n}", "deliveryStart": starts[n], "deliveryEnd": starts[n + 1]}
        | {"side": side, "volume": volume, "price": 80.5 + n, "status": status}
        for n, (side, volume) in enumerate(trades)
    ]
    return {
        "auctionId": "NOR_QH_DA_1-20251025",
        "portfolio": portfolio,
        "areaCode": area,
        "currencyCode": "EUR",
        "trades": listed,
    }


def test_nord_pools_side_gives_the_sign():
    own = order(("Buy", 1.5), ("Sell", 0.4), ("Sell", -0.3), ("Buy", -2))
    document = json.dumps([own, order(("Buy", 9), portfolio="Plant"), order(("Buy", 9), area="DK1")])
    awards = parsed(document, "participant.portfolio=Fleet", market="dk2").awards
    assert (list(awards.awarded_mw), list(awards.price)) == ([1.5, -0.4, -0.3, 2], [80.5, 81.5, 82.5, 83.5])
    assert awards.interval_end.iloc[0] == utc("2025-10-26 01:00")
    with pytest.raises(FleetbidError, match=r"Fleet, Plant\. Set participant\.portfolio"):
        parsed(document, market="dk2")
    with pytest.raises(FleetbidError, match="no result for this trade yet"):
        parsed(json.dumps(order(("Buy", 1), status="InitialPrice")), market="dk2")


@pytest.mark.parametrize(
    ("file", "market", "cause", "setting", "awards"),
    [
        ("ercot/examples/awarded-energy-bid.xml", "ercot", "at 1234, and market.node", '"1234"', {"energy": (3, -1)}),
        ("ercot/examples/AwardedASOnly-Example.xml", "ercot", "names no resource", None, None),
        ("ercot/examples/as-offer.xml", "ercot", "holds bids", None, None),
        ("ercot/examples/energy-bid.xml", "ercot", "holds bids", None, None),
        ("nordic/examples/fcr-n-bid.xml", "dk2", "holds bids", None, None),
        (
            "nordic/examples/fcr-n-result-per-bid.xml",
            "dk2",
            "in FI, and market.node",
            "FI",
            {"reserve_symmetric": (2.4, 5)},
        ),
    ],
)
def test_the_publishers_examples(shared, file, market, cause, setting, awards):
    content = (shared / "data/schemas" / file).read_bytes()
    with pytest.raises(FleetbidError, match=cause):
        parsed(content, market=market)
    if setting:
        assert totals(parsed(content, f"market.node={setting}", market=market)) == awards
