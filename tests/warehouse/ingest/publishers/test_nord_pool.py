import json

import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.publishers.helpers import read, values_from
from tests.warehouse.ingest.publishers.price_files import SAMPLES, nord_pool_reply

MIDNIGHT = "2026-01-14 23:00"


@pytest.mark.parametrize("joined", ["[{},{}]", "{}\n{}"])
@pytest.mark.parametrize("entries", ["multiAreaEntries", "multiIndexEntries"])
def test_several_replies_in_one_file(joined, entries):
    replies = nord_pool_reply(DK1=[9, 9], DK2=[1, 2]), nord_pool_reply("2026-01-14 23:30", DK2=[3, None])
    parsed = read("dk2", joined.format(*replies).replace("multiAreaEntries", entries))
    assert values_from(parsed, "energy", MIDNIGHT, 9) == [1, 2, 3] and not parsed.warnings


def test_the_members_api_lists_prices_under_each_area():
    hour = {"deliveryStart": "2026-01-14T23:00:00Z", "deliveryEnd": "2026-01-15T00:00:00Z"}
    reply = [
        {"market": "DayAhead", "deliveryArea": area, "currency": "EUR", "prices": [{**hour, "price": price}]}
        for area, price in (("SE4", 1), ("DK2", 2))
    ]
    assert values_from(read("dk2", json.dumps(reply)), "energy", MIDNIGHT, 9) == [2]


@pytest.mark.parametrize(("market", "minutes"), [("N2EX_DayAhead", 60), ("GbHalfHour_DayAhead", 30)])
def test_british_auctions(market, minutes):
    parsed = read("gb", nord_pool_reply(MIDNIGHT, minutes, market, "GBP", UK=[70, 80]))
    assert values_from(parsed, "energy", MIDNIGHT, 9) == [70, 80]


def test_a_download_is_on_central_european_time_and_its_name_tells_an_intraday_auction():
    _, text = SAMPLES["nord-pool.csv"]
    assert values_from(read("dk2", text), "energy", MIDNIGHT, 2) == [41.25, -3.5]
    with pytest.raises(FleetbidError, match="intraday"):
        read("dk2", text, name="AuctionPrice_2026_SIDC_IntradayAuction1_DK2_EUR.csv")


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (nord_pool_reply(currency="DKK", DK2=[400]), "in DKK"),
        (nord_pool_reply(market="SIDC_IntradayAuction1", DK2=[4]), "Ask for the market DayAhead"),
        (nord_pool_reply(DK1=[4], SE4=[5]), "holds DK1, SE4. Check market.node"),
        (nord_pool_reply(DK2=[{"buy": 1, "sell": 2}]), "layout is unknown"),
    ],
)
def test_refusals_name_their_cause(reply, cause):
    with pytest.raises(FleetbidError, match=cause):
        read("dk2", reply)
