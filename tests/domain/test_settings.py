from datetime import date

import pytest

from domain.errors import FleetbidError
from domain.market.rules import market_names
from domain.settings import load_settings, market_settings


@pytest.mark.parametrize("market", market_names())
def test_every_rules_file_is_valid(market):
    assert market_settings(market).market.name == market


def test_flags_beat_the_file_and_the_file_beats_the_market(tmp_path):
    (tmp_path / "fleetbid.toml").write_text('[market]\nname = "gb"\nmin_bid_mw = 2\nnode = "A"', encoding="utf-8-sig")
    market = load_settings(tmp_path, ["market.node=007", 'market.reserves=["reserve_up"]']).market
    assert (market.currency, market.min_bid_mw, market.node, market.reserves) == ("GBP", 2, "007", ("reserve_up",))


def test_own_rules_file(tmp_path):
    rules = 'currency = "X"\ntimezone = "UTC"\nnode = "N"\ngate = "09:00"\nenergy_minutes = 30'
    (tmp_path / "mine.toml").write_text(f"[market]\n{rules}")
    (tmp_path / "fleetbid.toml").write_text('[market]\nname = "mine.toml"')
    assert load_settings(tmp_path).market.energy_minutes == 30


def test_earlier_rules_hold_until_the_user_sets_the_key():
    old = date(2019, 5, 1)
    assert market_settings("dk2").on(old).market.pay_as_bid
    assert not market_settings("dk2").on(date(2024, 2, 1)).market.pay_as_bid
    chosen = market_settings("dk2", ["market.pay_as_bid=false"]).on(old).market
    assert (chosen.pay_as_bid, chosen.energy_minutes) == (False, 60)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("market.min_bid=1", "no setting market.min_bid. Did you mean market.min_bid_mw"),
        ("flet.v2g=true", "no setting flet.v2g. Did you mean fleet.v2g"),
        ("fleet.v2g=maybe", "fleet.v2g = 'maybe'"),
        ("market.min_bid_mw=-1", "market.min_bid_mw = '-1'"),
        ("market.min_bid_mw=nan", "finite"),
        ("fleet.timezone=Mars/Base", "no IANA time zone"),
        ("market.energy_minutes=20", "dispatch_minutes must divide"),
        ("market.name=erkot", "Did you mean ercot"),
        ("fleet.v2g", "write KEY=VALUE"),
    ],
)
def test_a_mistake_is_named(override, message):
    with pytest.raises(FleetbidError, match=message):
        market_settings("ercot", [override])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'[market]\nname = "gb"\n[fleet]\nv2gg = true', "fleetbid.toml: there is no setting fleet.v2gg"),
        (b"[market]\nname = gb", "line 2"),
        (b'[market]\nname = "gb" # \xa3', "line 2: the text is not UTF-8"),
        (b"[fleet]", "market.name is missing"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, content, message):
    (tmp_path / "fleetbid.toml").write_bytes(content)
    with pytest.raises(FleetbidError, match=message):
        load_settings(tmp_path)
