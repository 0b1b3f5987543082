import numpy as np
import pandas as pd
import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.publishers.helpers import assert_unbroken, read, reasons, rows, utc, values_from
from tests.warehouse.ingest.publishers.price_files import DK1, NEW_HEADER, OLD_HEADER, document, period, series
from tests.warehouse.projects import lines

MIDNIGHT = "2026-01-14 23:00"
HOUR = "15.01.2026 00:00 - 15.01.2026 01:00"


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("spelling", ["old", "new", "labelled"])
def test_downloads_cross_both_clock_changes(day, minutes, spelling):
    edges = pd.date_range(day, f"{day} 06:00", freq=f"{minutes}min", tz="Europe/Brussels")
    step = pd.Timedelta(minutes=minutes)
    text = [OLD_HEADER if spelling == "old" else NEW_HEADER]
    for price, start in enumerate(edges[:-1]):
        if spelling == "old":  # which adds to the clock, and lists the hour that spring skips
            text.append(f'"{start:%d.%m.%Y %H:%M} - {start.tz_localize(None) + step:%d.%m.%Y %H:%M}","{price}","EUR"')
            text += ['"30.03.2025 02:00 - 30.03.2025 03:00","",""'] * (f"{start:%m %H:%M}" == "03 01:00")
        else:
            form = "%d/%m/%Y %T" + " (%Z)" * (spelling == "labelled")
            text.append(f"{start:{form}} - {start + step:{form}},BZN|DK2,Without Sequence,{price},,")
    parsed = read("dk2", lines(*text))
    assert_unbroken(parsed, "energy", *(edge.tz_convert(None) for edge in edges[[0, -1]]))
    assert list(rows(parsed, "energy").value) == list(range(len(edges) - 1))


@pytest.mark.parametrize(("clock", "hour"), [("UTC", 12), ("CET", 10), ("EET/EEST", 9), ("WET/WEST", 11)])
def test_the_header_names_the_clock(clock, hour):
    text = f"MTU ({clock}),Day-ahead Price [EUR/MWh]\n01.07.2025 12:00 - 01.07.2025 13:00,5"
    parsed = read("dk2", text)
    assert values_from(parsed, "energy", f"2025-07-01 {hour}:00", 2) == [5]
    assert "names no bidding zone" in parsed.warnings[0]


def test_placeholders_are_skipped_and_a_bad_range_is_rejected():
    later = "15.01.2026 01:00 - 15.01.2026 02:00"
    parsed = read("dk2", lines(OLD_HEADER, f"{HOUR},7.5 EUR,", f"{later},n/e,", f"{later},-,", "15.01.2026,3,EUR"))
    assert (list(parsed.values.value), parsed.skipped, list(reasons(parsed))) == ([7.5], 2, [5])


def test_one_zone_and_one_auction_are_chosen():
    held = [("DK1", 1, 10), ("DK2", 2, 20), ("DK2", 1, 30)]
    text = lines(NEW_HEADER, *(f"{HOUR},BZN|{area},Sequence {n},{price},,4" for area, n, price in held))
    parsed = read("dk2", text)
    assert list(parsed.values.value) == [30]
    assert "Intraday Price" in parsed.warnings[0] and "ingest.auction_sequence" in parsed.warnings[1]
    assert list(read("dk2", text, "ingest.auction_sequence=2").values.value) == [20]


def test_of_several_price_columns_the_projects_zone_and_currency_are_read():
    columns = [f"Day-ahead Price [{unit}/MWh] BZN|{area}" for area in ("DK1", "DK2") for unit in ("DKK", "EUR")]
    assert list(read("dk2", f"MTU (UTC),{','.join(columns)}\n{HOUR},1,2,3,4").values.value) == [4]


@pytest.mark.parametrize("seed", range(5))
def test_a_curve_of_changes_gives_the_prices_that_it_was_made_from(seed):
    prices = np.random.default_rng(seed).choice([-1.5, 0, 40], (2, 96), p=[0.1, 0.1, 0.8])
    days = [
        period(
            {place + 1: price for place, price in enumerate(day) if not place or price != day[place - 1]},
            f"2026-01-{14 + number}T23:00Z",
            f"2026-01-{15 + number}T23:00Z",
        )
        for number, day in enumerate(prices)
    ]
    text = document(series(*days)) if seed % 2 else document(*map(series, reversed(days)))
    assert values_from(read("dk2", text), "energy", MIDNIGHT, 200) == list(prices.flat)


def test_only_a_curve_of_changes_carries_a_price_forward_and_never_over_a_bad_point():
    plain = read("dk2", document(series(period({1: 5, 3: 6}), curve="A01")))
    assert list(plain.values.interval_end) == [utc("2026-01-14 23:15"), utc("2026-01-14 23:45")]
    assert "2 intervals have no point" in plain.warnings[0]
    damaged = read("dk2", document(series(period({1: 5, 2: "x", 4: 6}))))
    assert list(damaged.values.interval_start.dt.minute) == [0, 45] and list(reasons(damaged)) == [4]


def test_among_several_series_the_projects_own_is_read():
    text = document(
        series(period({1: 1}), area=DK1),
        series(period({1: 2}), contract="A07"),
        series(period({1: 3}), sequence=2),
        series(period({1: 4}), currency="DKK"),
        series(period({1: 5}, resolution="PT60M"), sequence=1),
        series(period({1: 6, 3: 7})),
    )
    assert values_from(read("dk2", text), "energy", MIDNIGHT, 9) == [6, 6, 7, 7]
    assert values_from(read("dk2", text, "market.energy_minutes=60"), "energy", MIDNIGHT, 9) == [5]
    assert list(read("dk2", text.replace("2026-01", "2025-01")).values.value) == [5]  # DK2 traded hours then
    with pytest.raises(FleetbidError, match=r"15 and 60 minutes. Set market.energy_minutes"):
        read("dk2", text, "market.energy_minutes=30")


def test_a_misstated_resolution_is_repaired_only_where_the_points_prove_it():
    full = read("dk2", document(series(period({1: 1, 2: 2, 3: 3, 4: 4}, resolution="PT60M"))))
    assert values_from(full, "energy", MIDNIGHT, 9) == [1, 2, 3, 4] and "15 minutes" in full.warnings[0]
    sparse = document(series(period({1: 1, 3: 3}, resolution="PT1H")))
    with pytest.raises(FleetbidError, match=r"line 4: .*ingest.price_minutes"):
        read("dk2", sparse)
    assert values_from(read("dk2", sparse, "ingest.price_minutes=15"), "energy", MIDNIGHT, 9) == [1, 1, 3, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines(OLD_HEADER.replace("DK2", "SE4"), f"{HOUR},5,EUR"), "holds SE4. Check market.node"),
        (lines(OLD_HEADER, f"{HOUR},5,DKK"), "in DKK, and market.currency is EUR"),
        (lines(NEW_HEADER.replace("EUR", "GBP"), f"{HOUR},BZN|DK2,,5,,"), "in GBP"),
        (lines(NEW_HEADER.replace(" (CET/CEST)", ""), f"{HOUR},BZN|DK2,,5,,"), "which time zone MTU"),
        (document(series(period({1: 5}), area=DK1)), "holds DK1"),
        (document(series(period({1: 5}), sequence=2)), "ingest.auction_sequence is 1"),
        (document(series(period({1: 5}), contract="A07")), "no day-ahead prices"),
        (document(series(period({1: 5}), curve="A05")), "curveType is A05"),
        (document(series(period({1: 5})), kind="A25"), "type A25"),
        (document(series(period({1: 5, "two": 6}))), "line 4: the point's position"),
        (document(series(period({1: 5}, end="2199-01-01T00:00Z"))), "more than 1,000,000 intervals"),
        (
            "<Acknowledgement_MarketDocument><Reason><text>No data</text></Reason></Acknowledgement_MarketDocument>",
            "acknowledgement.*It says: No data",
        ),
    ],
)
def test_refusals_name_their_cause(text, cause):
    with pytest.raises(FleetbidError, match=cause):
        read("dk2", text)
