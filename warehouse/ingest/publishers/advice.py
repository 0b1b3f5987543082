"""What to tell a user whose file holds prices that fleetbid does not read."""

import re
from collections.abc import Iterable

from domain.settings.root import Settings
from warehouse.ingest.formats.headers import key, listed
from warehouse.ingest.formats.table import Table

_PRICE = "price|preis|prijs|prix|precio|prezzo|preco|pris|hinta|cena|tarif|^lmp|^spp"
_TAX = "vat|tax(?:es)?|moms|mva|mwst|ust|btw|tva|iva|alv"
_RETAIL = re.compile(
    rf"(?:inc|inkl|incl|including|exc|excl|exkl|ekskl|eks|ex|excluding|with|without|med|uden|mit|ohne|con|sin)(?:{_TAX})"
    rf"|(?:{_PRICE}).*(?:{_TAX}|ttc|brutto|kwh)$|(?:per|pro|pr|ct|cents?|ore|øre|pence|eur|dkk|sek|nok|gbp|usd)kwh|pkwh$"
    "|unitrate|standingcharge|arbeitspreis|grundpreis|nettarif|nettleie|elafgift|energytax|chargeowner|tariffcode"
)
# Charger exports and bills carry prices too, but beside an amount of energy or a charger.
_METERED = re.compile(
    "charger|chargepoint|chargebox|evse|connector|session|transaction|station|rfid|consum|verbr[au]+[ci]|forbru"
    r"|^(?:total|charged)?(?:energ[a-z]{0,2})?(?:delivered|charged)?k?wh$"
)
_SOURCES = {
    "USD": "the market operator's reports or gridstatus",
    "GBP": "LCCC, Nord Pool or Elexon",
    "EUR": "ENTSO-E, Nord Pool or Energinet",
}
_PLAIN = "the columns interval_start, interval_end, series and value, with prices per MWh"


def refusal_of_prices(table: Table, settings: Settings) -> str:
    """Why a table that was surely meant as prices cannot be loaded, or nothing."""
    if table.part == "Acknowledgement_MarketDocument":
        texts = [name for name in table.names if name.endswith("text")]
        said = "".join(f" It says: {table.text(name).iloc[0][:300]}" for name in texts[:1])
        return f"it is an acknowledgement, which ENTSO-E sends when it has no data.{said}"
    keys = _keys(table)
    is_tibber = all(any(name.endswith(word) for name in keys) for word in ("startsat", "tax"))
    if _any(_METERED, keys) or not (is_tibber or _any(_RETAIL, keys)):
        return ""
    sources = _SOURCES.get(settings.market.currency.upper(), "your exchange")
    return (
        "it looks like a retail tariff: prices per kWh, or with taxes and a supplier's margin. Bids are settled at "
        f"wholesale prices per MWh. Get those with `fleetbid fetch`, or load a file from {sources}. "
        f"If these are the prices that you trade at, save them with {_PLAIN}."
    )


def hint_for_prices(table: Table) -> str:
    """How to load an unknown table that names prices and no charging, or nothing."""
    keys = _keys(table)
    found = [name.strip() for name, plain in zip(table.names, keys, strict=True) if re.search(_PRICE, plain)]
    if not found or _any(_METERED, keys):
        return ""
    return f"If {listed(found)} holds market prices, save them with {_PLAIN}. docs/markets.md lists the known layouts."


def _keys(table: Table) -> list[str]:
    return [key(name[-200:]) for name in table.names]


def _any(pattern: re.Pattern[str], keys: Iterable[str]) -> bool:
    return any(map(pattern.search, keys))
