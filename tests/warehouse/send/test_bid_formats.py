"""Bids in the markets' own formats."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from lxml import etree

from domain.errors import FleetbidError
from domain.market.bid_rules import broken_rules
from domain.market.bids import Bid
from domain.settings import market_settings
from tests.warehouse.send.readers import ercot_bids, nord_pool_curves, nordic_bids, text
from warehouse.send.bid_formats import forget_offers, native_files, require_formats, write_native_files
from warehouse.send.bid_formats.offered import offered_path
from warehouse.send.csv_out import csv_text

NOW = pd.Timestamp("2024-01-01 08:00", tz="UTC")
AWKWARD = "A&B <'Ø\">"
SENDER = [f"participant.{key}={AWKWARD}" for key in ("id", "resource", "portfolio")]
ERCOT = ['bid.formats=["ercot"]', 'market.services=["regulation","rrs","ecrs","non-spin"]']
NORDIC = [
    'bid.formats=["nordic-fcr"]',
    'market.services=["fcr-n-early","fcr-n-late","fcr-d-up-late","fcr-d-down-late"]',
]
NORD_POOL = ['bid.formats=["nord-pool"]']
TEXAN_DAYS = {date(2024, 6, 12): 24, date(2024, 3, 10): 23, date(2024, 11, 3): 25}
DANISH_DAYS = {date(2026, 6, 12): 24, date(2026, 3, 29): 23, date(2025, 10, 26): 25}
DAY = date(2026, 6, 12)


def settings_of(market, *overrides):
    return market_settings(market, [*SENDER, *overrides])


def random_bids(settings, day):
    """As many bids in every interval as the rules allow, in their steps."""
    rules, random, bids = settings.on(day).market, np.random.default_rng(day.toordinal()), []
    energy, hours = rules.day_grid(day, rules.energy_minutes), rules.day_grid(day, 60)

    def prices(count):
        return (random.choice(9000, count, replace=False) / 100).tolist()

    for span in zip(energy.starts, energy.ends, strict=True):
        sign, count = random.choice([1, 1, -1]), random.integers(rules.energy_price_steps)
        bids += [Bid(*span, "energy", sign * random.integers(1, 9) / 10, price) for price in (None, *prices(count))]
    for span in zip(hours.starts, hours.ends, strict=True):
        for product, service in rules.products.items():
            bids += [Bid(*span, product, random.integers(1, 30) / 10, price) for price in prices(service.max_bids)]
    assert not broken_rules(bids, rules, rules.day_grid(day))
    return bids


def hourly(settings, day, *rows):
    grid = settings.market.day_grid(day, 60)
    return [Bid(grid.starts[hour], grid.ends[hour], *rest) for hour, *rest in rows]


@pytest.fixture
def write(tmp_path):
    def write(settings, day, bids, out="out", **options):
        require_formats(settings, day)
        return write_native_files(tmp_path, settings, day, bids, tmp_path / out, NOW, **options)

    return write


def xml_files(written):
    return [path for path in written.files if path.suffix == ".xml"]


@pytest.mark.parametrize(
    ("market", "overrides", "days", "schema", "count"),
    [
        ("ercot", ERCOT, TEXAN_DAYS, "ercot/ErcotTransactions.xsd", 3),
        ("dk2", NORDIC, DANISH_DAYS, "nordic/iec62325-451-7-reservebiddocument_v7_4.xsd", 4),
    ],
)
def test_every_xml_file_meets_its_publishers_schema(write, shared, market, overrides, days, schema, count):
    settings, schema = settings_of(market, *overrides), etree.XMLSchema(file=str(shared / "data/schemas" / schema))
    for day in days:
        bids = random_bids(settings, day)
        for sent in (bids, bids[::2]):  # The second withdraws some.
            files = xml_files(write(settings, day, sent))
            assert len(files) == count or sent is not bids
            for path in files:
                schema.assertValid(etree.parse(path))


@pytest.mark.parametrize(("day", "hours"), TEXAN_DAYS.items())
def test_ercot_files_and_the_suppliers_list_hold_every_bid_once(write, tmp_path, day, hours):
    settings = settings_of("ercot", *ERCOT)
    rules, bids = settings.market, random_bids(settings, day)
    written = write(settings, day, bids)

    energy = pd.DataFrame(vars(bid) for bid in bids if bid.product == "energy")
    totals = energy.groupby("interval_start")["volume_mw"].sum().round(6)
    small = set(totals.index[totals.abs() < 1])
    expected = [
        (bid.interval_start, "energy", bid.volume_mw, bid.price or (5000 if bid.volume_mw > 0 else -250))
        if bid.product == "energy"
        else (
            bid.interval_start,
            f"{rules.service_of(bid.product)} {'_'.join(bid.product.split('_')[:2])}",
            bid.volume_mw,
            bid.price,
        )
        for bid in bids
        if bid.product != "energy" or bid.interval_start not in small
    ]
    assert ercot_bids(xml_files(written)) == sorted(expected)
    assert len({start for start, *_ in expected}) == hours
    supplier = pd.read_csv(tmp_path / "out/supplier.csv", parse_dates=["interval_start"])
    assert supplier.groupby("interval_start")["volume_mw"].sum().round(6).to_dict() == totals[list(small)].to_dict()
    assert small and "through your supplier" in " ".join(written.notes)
    offer = etree.parse(tmp_path / "out/ercot-reserve.xml").getroot()
    assert (text(offer, "tradingDate"), text(offer, "ASOffer/resource")) == (str(day), AWKWARD)
    assert pd.Timestamp(text(offer, "ASOffer/expirationTime")) < rules.day_begins(day)


def test_ercots_repeated_hour_ends_at_the_same_time_of_day(write, tmp_path):
    settings, day = settings_of("ercot", *ERCOT), date(2024, 11, 3)
    write(settings, day, hourly(settings, day, (1, "energy", 1.0)))
    [curve] = etree.parse(tmp_path / "out/ercot-energy.xml").iter("{*}PriceCurve")
    assert [edge.text for edge in curve[:2]] == ["2024-11-03T01:00:00-05:00", "2024-11-03T01:00:00-06:00"]


@pytest.mark.parametrize(("day", "hours"), DANISH_DAYS.items())
def test_each_nordic_auction_has_a_document_with_its_bids(write, tmp_path, day, hours):
    settings = settings_of(
        "dk2", *NORDIC, "services.fcr-n-early.max_bids=2", "formats.nordic_fcr.auctions.fcr-n-early=E"
    )
    bids, ids = random_bids(settings, day), []
    write(settings, day, bids)
    for product in settings.market.products:
        service = settings.market.service_of(product)
        path, own = tmp_path / f"out/nordic-fcr-{service}.xml", [bid for bid in bids if bid.product == product]
        read, root = nordic_bids(path), etree.parse(path).getroot()
        [plain] = settings.market.service(service).reserves
        assert sorted(read.values()) == sorted((bid.interval_start, plain, bid.volume_mw, bid.price) for bid in own)
        assert len(read) == hours * (1 + (service == "fcr-n-early"))
        assert text(root, "Bid_TimeSeries/auction.mRID") == ("E" if service == "fcr-n-early" else "FCR")
        assert text(root, "sender_MarketParticipant.mRID") == AWKWARD
        ids += [*read, text(root, "mRID")]
    assert len(set(ids)) == len(ids)


@pytest.mark.parametrize(("day", "hours"), DANISH_DAYS.items())
def test_a_nord_pool_curve_buys_at_each_price_what_the_bids_would(write, tmp_path, day, hours):
    settings = settings_of("dk2", *NORD_POOL)
    bids = [bid for bid in random_bids(settings, day) if bid.product == "energy"][20:]
    written = write(settings, day, bids)
    order, curves = json.loads(written.files[0].read_text()), nord_pool_curves(tmp_path / "out/nord-pool.json")
    assert (order["portfolio"], order["areaCode"], len(curves)) == (AWKWARD, "DK2", 4 * hours)
    assert order["auctionId"] == f"NOR_QH_DA_1-{day.replace(day=day.day - 1):%Y%m%d}"
    assert any("Clocks change" in note for note in written.notes) == (hours != 24)
    floor = -600 if day == DAY else -500
    for start, (prices, volumes) in curves.items():
        own = [bid for bid in bids if bid.interval_start == start]
        assert (prices[0], prices[-1]) == (floor, 4000)
        for price in (floor, 4000, *(round((bid.price or 0) + tick, 2) for bid in own for tick in (-0.01, 0, 0.01))):
            cleared = [bid for bid in own if bid.price is None or (bid.price - price) * bid.volume_mw >= 0]
            assert np.interp(price, prices, volumes) == pytest.approx(sum(bid.volume_mw for bid in cleared))


def test_nord_pool_takes_the_listed_contracts_and_hourly_days(write):
    day, ids = date(2025, 6, 1), [f"c{number}" for number in range(24)]
    settings = settings_of("dk2", *NORD_POOL, f"formats.nord_pool.contracts.{day}={json.dumps(ids)}")
    order = json.loads(write(settings, day, hourly(settings, day, (2, "energy", 0.3))).files[0].read_text())
    assert order["auctionId"] == "NOR_H_DA_1-20250531"
    points = [{"price": -500, "volume": 0.3}, {"price": 4000, "volume": 0.3}]
    assert order["curves"][2] == {"contractId": "c2", "curvePoints": points}


def test_a_second_nordic_bid_keeps_its_ids_and_withdraws_what_it_no_longer_offers(write, tmp_path):
    settings = settings_of("dk2", *NORDIC)
    first = hourly(settings, DAY, (1, "reserve_symmetric", 0.5, 9.0), (2, "reserve_up_fcr_d_up_late", 0.2, 3.0))
    second = hourly(settings, DAY, (1, "reserve_symmetric", 0.3, 7.0))

    def sent(bids, out, settings=settings, **options):
        files = write(settings, DAY, bids, out, **options).files
        volumes = {key: bid[2] for path in files for key, bid in nordic_bids(path).items()}
        return volumes, [text(etree.parse(path).getroot(), "mRID") for path in files]

    sent(hourly(settings, DAY, (5, "reserve_symmetric", 0.1, 1.0)), "trial", dry_run=True)
    volumes, documents = sent(first, "a")
    kept, dropped = volumes
    assert sent(first, "a") == ({kept: 0.5, dropped: 0.2}, documents)
    # The files have been collected, and the service is no longer on sale.
    fewer = settings_of("dk2", NORDIC[0])
    changed = sent(second, "b", fewer)
    assert changed[0] == {kept: 0.3, dropped: 0} and not set(changed[1]) & set(documents)
    assert sent(second, "b", fewer) == changed
    assert sent([], "b")[0] == {kept: 0, dropped: 0}
    again = sent(first, "b")
    assert again[0] == volumes and not set(again[1]) & set(documents)
    forget_offers(tmp_path, DAY)
    assert sent(second, "b")[0] == {kept: 0.3}
    other = write(settings_of("dk2", *NORDIC, "participant.id=other"), DAY, first[1:])
    assert "another participant" in other.notes[0] and len(nordic_bids(*other.files)) == 1
    offered_path(tmp_path, DAY).write_text("{")
    assert "is damaged" in write(settings, DAY, second).notes[0]


def test_a_second_bid_leaves_no_stale_file_and_none_of_the_users_is_touched(write, tmp_path):
    settings, out = settings_of("ercot", *ERCOT), tmp_path / "out"
    write(settings, DAY, hourly(settings, DAY, (1, "energy", 1.0), (2, "energy", 0.9), (3, "reserve_down", 0.2, 1.0)))
    assert [path.name for path in native_files(out)] == ["ercot-energy.xml", "ercot-reserve.xml", "supplier.csv"]
    (out / "ercot-energy-signed.xml").touch()
    second = write(settings, DAY, hourly(settings, DAY, (1, "energy", 1.5)))
    assert sorted(path.name for path in out.glob("[!.]*")) == ["ercot-energy-signed.xml", "ercot-energy.xml"]
    [note] = second.notes
    assert "Reg-Down" in note and "03:00 CDT" in note and "cancel it" in note
    [note] = write(settings_of("ercot"), DAY, []).notes
    assert "was written as ercot" in note and [path.name for path in out.iterdir()] == ["ercot-energy-signed.xml"]


@pytest.mark.parametrize(
    ("market", "overrides", "message"),
    [
        ("ercot", [*ERCOT, "participant.resource="], "participant.resource is not set"),
        ("dk2", [*NORDIC, "participant.id= "], "participant.id is not set"),
        ("dk2", [*NORDIC, f"participant.id={'X' * 17}"], "over 16 characters"),
        ("dk2", [*NORD_POOL, "participant.portfolio="], "participant.portfolio is not set"),
        ("dk2", [*NORDIC, "market.node=SE3"], "no EIC for SE3"),
        ("dk2", [*NORD_POOL, f'formats.nord_pool.contracts.{DAY}=["a"]'], "96 different ids"),
        ("dk2", [*NORD_POOL, "market.energy_price_cap=unset"], "market.energy_price_cap"),
        ("dk2", ERCOT[:1], "midnight in America/Chicago"),
        ("ercot", NORD_POOL, "midnight in Europe/Oslo"),
        ("gb", NORD_POOL, "no auction of 30 minutes"),
        ("ercot", [*ERCOT, "market.energy_minutes=15"], "whole hours"),
        ("ercot", [*ERCOT, "formats.ercot.up.rrs=ECRS"], "shares the code ECRS"),
        ("ercot", [ERCOT[0], 'market.reserves=["reserve_symmetric"]'], "has no code"),
        ("ercot", ['bid.formats=["ercott"]'], "Did you mean ercot"),
        ("ercot", ["participant.resource=a\x00b"], "control characters"),
    ],
)
def test_what_stands_in_a_formats_way_is_named(market, overrides, message):
    with pytest.raises(FleetbidError, match=message):
        require_formats(settings_of(market, *overrides), DAY)


def test_formats_only_ever_make_the_rules_coarser():
    fine = ["market.bid_step_mw=0.01", "market.energy_price_steps=9", "services.ecrs.bid_step_mw=0.25"]
    settings = settings_of("ercot", *ERCOT, *fine, "market.energy_price_cap=900", "services.rrs.reserve_price_cap=9000")
    rules = settings.on(DAY).market
    assert (rules.energy_step_mw, rules.energy_price_steps, rules.energy_price_cap) == (0.1, 5, 900)
    sold = [(each.bid_step_mw, each.max_bids, each.reserve_price_cap) for each in rules.sold.values()]
    assert sold == [(0.1, 2, 5000), (0.1, 1, 5000), (0.5, 1, 5000), (0.1, 1, 5000)]
    assert settings.on(DAY).on(DAY) == settings.on(DAY)
    assert settings_of("dk2", *NORDIC).on(DAY).market.energy_step_mw == 0


def test_no_number_in_csv_has_an_exponent():
    numbers = [5e-05, -1.25e-9, 0.0001, 0.1 + 0.2, np.nan]
    written = csv_text(pd.DataFrame({"mw": numbers, "row": 1})).split()[1:]
    assert written == ["0.00005,1", "-0.00000000125,1", "0.0001,1", "0.30000000000000004,1", ",1"]
