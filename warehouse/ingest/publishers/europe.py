"""What European price services share: bidding zones, clocks named in headers, currencies and auction sequences."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from domain.settings.root import Settings
from warehouse.ingest.formats.headers import Name, key, listed
from warehouse.ingest.formats.stamps import Stamps
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import keys

# CET in a header means the clock of Central Europe, summer time included.
_CLOCKS = {
    "Europe/Brussels": ("CET/CEST", "CET", "CEST", "MEZ/MESZ", "MEZ"),
    "Europe/Helsinki": ("EET/EEST", "EET"),
    "Europe/London": ("WET/WEST", "WET", "GMT/BST", "BST"),
    "UTC": ("UTC", "GMT"),
}
_ZONES = {key(label): zone for zone, labels in _CLOCKS.items() for label in labels}

# A bidding zone's name, then its EIC code and its other names.
_AREAS = {
    "DK1": ("10YDK-1--------W",),
    "DK2": ("10YDK-2--------M",),
    "NO1": ("10YNO-1--------2",),
    "NO2": ("10YNO-2--------T",),
    "NO3": ("10YNO-3--------J",),
    "NO4": ("10YNO-4--------9",),
    "NO5": ("10Y1001A1001A48H",),
    "SE1": ("10Y1001A1001A44P",),
    "SE2": ("10Y1001A1001A45N",),
    "SE3": ("10Y1001A1001A46L",),
    "SE4": ("10Y1001A1001A47J",),
    "FI": ("10YFI-1--------U",),
    "EE": ("10Y1001A1001A39I",),
    "LV": ("10YLV-1001A00074",),
    "LT": ("10YLT-1001A0008Q",),
    "GB": ("10YGB----------A", "UK"),
    "DE-LU": ("10Y1001A1001A82H", "GER", "DE"),
    "AT": ("10YAT-APG------L",),
    "BE": ("10YBE----------2",),
    "CH": ("10YCH-SWISSGRIDZ",),
    "ES": ("10YES-REE------0",),
    "FR": ("10YFR-RTE------C",),
    "NL": ("10YNL----------L",),
    "PL": ("10YPL-AREA-----S",),
    "PT": ("10YPT-REN------W",),
}
_AREA_NAMES = {key(spelling): name for name, others in _AREAS.items() for spelling in (name, *others)}
CURRENCY_SIGNS = {"€": "EUR", "£": "GBP"}


def with_clocks(*names: str) -> tuple[str, ...]:
    """Each header bare, and with every clock that may follow it."""
    return (*(f"{name} ({label})" for name in names for labels in _CLOCKS.values() for label in labels), *names)


def zone_of(table: Table, column: Name, stamps: Stamps) -> str:
    """The time zone that ends a header. Only stamps that state their offsets can do without."""
    header = table.header(column)
    zone = next((zone for label, zone in _ZONES.items() if key(header).endswith(label)), None)
    if zone is None and (np.isnan(stamps.offset_seconds) & ~np.isnat(stamps.wall)).any():
        raise table.refusal(
            f"nothing says which time zone {header} is in. Rename the column to {header} (UTC) or {header} (CET/CEST)."
        )
    return zone or "UTC"


def area_name(spelling: str) -> str:
    """One name for a bidding zone, whether it is written as BZN|DK2, DK2 BZN or its EIC code."""
    plain = re.sub(r"(?i)^BZN\W*|\W*BZN$", "", spelling.strip())
    return _AREA_NAMES.get(key(plain), plain.upper())


def own_area(table: Table, held: Iterable[str], settings: Settings) -> list[str]:
    """Those of a file's areas that are `market.node`. Refuses a file without it."""
    names = {spelling: area_name(spelling) for spelling in held if spelling}
    own = [spelling for spelling, name in names.items() if key(name) == key(area_name(settings.market.node))]
    if not own:
        raise table.refusal(
            f"it has no prices for {settings.market.node}. "
            f"It holds {listed(sorted(set(names.values())))}. Check market.node."
        )
    return own


def area_rows(table: Table, column: Name, settings: Settings) -> Table:
    areas = table.text(column)
    table.reject(areas == "", f"{table.header(column)} is empty")
    return table.where(areas.isin(own_area(table, areas.unique(), settings)))


def is_own_currency(table: Table, stated: pd.Series, settings: Settings) -> pd.Series:
    """Which entries state the market's currency, or none. No price is converted, so a file without it is refused."""
    own, stated = settings.market.currency.upper(), keys(stated.replace(CURRENCY_SIGNS)).str.upper()
    others = sorted(set(stated.unique()) - {own, ""})
    if others and not (stated == own).any():
        raise table.refusal(
            f"its prices are in {listed(others)}, and market.currency is {own}. Download them in {own}."
        )
    if not others and len(stated) and (stated == "").all():
        table.warn(f"The file names no currency. Its prices were taken as {own} per MWh.")
    return stated.isin([own, ""])


def auction_rows(table: Table, column: Name, settings: Settings) -> Table:
    """Some zones have two day-ahead auctions, which ENTSO-E numbers. The first is the coupled European one."""
    if not table.has(column) or not len(table):
        return table
    wanted = str(settings.ingest.auction_sequence)
    numbers = table.text(column).str.extract(r"(\d+)", expand=False).fillna("1")
    if (numbers != wanted).any():
        others = listed(sorted(set(numbers.unique()) - {wanted}))
        if not (numbers == wanted).any():
            raise table.refusal(
                f"it holds only the auction of sequence {others}, and ingest.auction_sequence is {wanted}. "
                "Sequence 1 is the coupled European auction."
            )
        table.warn(f"Sequence {wanted} was read, and not {others}. ingest.auction_sequence chooses.")
    return table.where(numbers == wanted)
