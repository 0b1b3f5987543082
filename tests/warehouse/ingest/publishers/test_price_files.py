"""What holds for price files of every publisher."""

import json
import random
import re

import pandas as pd
import pytest

from domain.errors import FleetbidError
from tests.warehouse.ingest.publishers.helpers import assert_unbroken, read, reasons, rows, values_from
from tests.warehouse.ingest.publishers.price_files import SAMPLES
from tests.warehouse.projects import lines, parsed

HOUR = "2026-01-15T10:00Z,2026-01-15T11:00Z"
ODD_CELLS = ["", "0", "-1", "1e308", "9" * 30, "x", "ø", "0001-01-01", "9999-12-31T23:00Z", "PT0M", "<a/>", "[]", "1.5"]


def spot(header, *stamps):
    return lines(header, *(f"{stamp},DK2,{price}" for price, stamp in enumerate(stamps)))


def every(minutes, first, count):
    return pd.date_range(first, periods=count, freq=f"{minutes}min")


def test_an_hourly_header_over_the_change_to_quarter_hours():
    stamps = *every(60, "2025-09-29 22:00", 24), *every(15, "2025-09-30 22:00", 97)
    result = read("dk2", spot("HourUTC,PriceArea,SpotPriceEUR", *stamps))
    assert_unbroken(result, "energy", "2025-09-29 22:00", "2025-10-01 22:15")
    assert "15 minutes apart" in result.warnings[0]


def test_a_quarter_hourly_header_over_hours_and_the_setting_that_overrides():
    text = spot("TimeUTC,PriceArea,DayAheadPriceEUR", *every(60, "2026-01-15", 4))
    assert_unbroken(read("dk2", text), "energy", "2026-01-15 00:00", "2026-01-15 04:00")
    assert set(read("dk2", text, "ingest.price_minutes=15").values.interval_end.dt.minute) == {15}


def test_a_stray_stamp_or_a_missing_row_does_not_change_the_step():
    stray = read("dk2", spot("HourUTC,PriceArea,SpotPriceEUR", *every(60, "2025-01-15", 6), "2025-01-15 02:15"))
    assert list(reasons(stray)) == [8] and set(stray.values.interval_end.dt.minute) == {0}
    holed = read("dk2", spot("TimeUTC,PriceArea,DayAheadPriceEUR", *every(15, "2026-01-15", 5).delete([1, 3])))
    assert set(holed.values.interval_end - holed.values.interval_start) == {pd.Timedelta(minutes=15)}


@pytest.mark.parametrize(
    ("market", "text"),
    [
        ("pjm", "datetime_beginning_utc,pnode_name,total_lmp_rt,total_lmp_da\n2026-01-15 10:00,PJM-RTO,2,1"),
        ("dk2", "HourUTC,PriceArea,SpotPriceEUR,ImbalancePriceEUR\n2026-01-15 10:00,DK2,1,2"),
        ("dk2", "TimeUTC,PriceArea,DayAheadPriceEUR,ImbalancePriceEUR\n2026-01-15 10:00,DK2,1,2"),
        ("gb", f"interval_start,interval_end,Energy,Imbalance price\n{HOUR},1,2"),
    ],
)
def test_every_price_column_is_read(market, text):
    result = read(market, text)
    assert [values_from(result, name, "2026-01-15 10:00", 2) for name in ("energy", "imbalance")] == [[1], [2]]


@pytest.mark.parametrize("header", ["energy", "scenario,probability,energy,imbalance"])
def test_a_meters_energy_and_scenarios_are_no_prices(header):
    with pytest.raises(FleetbidError):
        read("gb", f"interval_start,interval_end,{header}\n{HOUR}" + ",1" * len(header.split(",")))


@pytest.mark.parametrize(
    ("day", "periods", "start", "end"),
    [
        ("2025-03-30", 23, "2025-03-30 00:00", "2025-03-30 23:00"),
        ("2025-10-26", 25, "2025-10-25 23:00", "2025-10-27 00:00"),
        ("2025-07-01", 48, "2025-06-30 23:00", "2025-07-01 23:00"),
    ],
)
def test_lccc_counts_from_british_midnight(day, periods, start, end):
    records = [{"IMRP_Date": f"{day}T00:00:00", "Settlement_Period": n + 1, "IMRP_Amount": n} for n in range(periods)]
    result = read("gb", json.dumps({"result": {"records": records}}))
    assert_unbroken(result, "energy", start, end)
    assert list(rows(result, "energy").value) == list(range(periods))


@pytest.mark.parametrize(
    "text",
    [
        '{"results": [{"value_exc_vat": 20, "value_inc_vat": 21, "valid_from": "a", "valid_to": "b"}]}',
        '[{"total": 0.3, "energy": 0.1, "tax": 0.2, "startsAt": "2026-01-15T00:00:00+01:00"}]',
        "Von;Bis;Arbeitspreis (ct/kWh)\n1;2;3",
        "Start;Slut;Elpris inkl. moms\n1;2;3",
        "Datum;Prijs incl. BTW\n1;2",
        "Début;Fin;Prix TTC\n1;2;3",
        "Period from,Period to,Unit rate (p/kWh)\n1,2,3",
    ],
)
def test_a_retail_tariff_gets_advice_about_prices(text):
    with pytest.raises(FleetbidError, match=r"retail tariff.*wholesale prices") as refusal:
        read("gb", text)
    assert not re.search("charg|session|ingest.columns", str(refusal.value))


def test_unknown_prices_and_sessions_with_a_price_each_get_their_own_advice():
    with pytest.raises(FleetbidError, match="If Preis EUR/MWh holds market prices") as refusal:
        read("dk2", "Datum;Stunde;Preis EUR/MWh\n1;2;3")
    assert "session" not in str(refusal.value)
    with pytest.raises(FleetbidError, match=r"ingest.columns"):
        read("dk2", "Charger,When,Price incl. VAT\n1,2,3")


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_read_alike_as_windows_saves_them(name):
    market, text = SAMPLES[name]
    values = parsed(text, market=market).values
    assert list(values.value[:2]) == [41.25, -3.5] and len(values) == 4
    for encoding in ("utf-8-sig", "utf-16"):
        assert parsed(text.replace("\n", "\r\n").encode(encoding), market=market).values.equals(values)


def damaged(text, seed):
    """With a few cells, or a few characters, changed."""
    draw = random.Random(seed)
    parts = re.split(r'([,;\n<>"])', text) if seed % 3 else list(text)
    cells = [place for place, part in enumerate(parts) if part not in ',;\n<>"' or not seed % 3]
    for place in draw.sample(cells, draw.randint(1, 3)):
        parts[place] = draw.choice([draw.choice(ODD_CELLS), draw.choice(parts)])
    return "".join(parts)


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files_load_or_are_refused(name):
    market, text = SAMPLES[name]
    for seed in range(10):
        try:
            values = parsed(damaged(text, seed), market=market).values
        except FleetbidError as error:
            assert str(error).startswith("f.csv")
        else:
            assert values.empty or (
                values.notna().all(axis=None) and (values.interval_end > values.interval_start).all()
            )
