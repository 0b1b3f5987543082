"""The Nordic FCR auctions' allocation result, which has a time series for each bid."""

import pandas as pd

from domain.market.rules import MarketRules
from domain.settings import Settings
from domain.timegrid import DAY, local_instant
from warehouse.ingest.formats.headers import key, listed
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout
from warehouse.ingest.publishers import europe
from warehouse.ingest.publishers.entsoe_xml import END, RESOLUTION, START
from warehouse.ingest.publishers.resolution import stated_steps
from warehouse.ingest.reported.awards import award_rows, not_ours
from warehouse.ingest.reported.repeats import without_repeats
from warehouse.ingest.services import default_service, series_of

BUSINESS, DIRECTION = "TimeSeries.businessType", "TimeSeries.flowDirection.direction"
AREA = ("TimeSeries.connecting_Domain.mRID", "TimeSeries.acquiring_Domain.mRID", "document.domain.mRID")
BID = "TimeSeries.bid_Original_MarketDocument.bid_BidTimeSeries.mRID"
REASONS = ("Reason.code", "TimeSeries.Reason.code", "TimeSeries.Reason.2.code")
CREATED = "document.createdDateTime"
NOT_ACCEPTED = "B09"


def _awards(table: Table, settings: Settings) -> pd.DataFrame:
    table = _of_area(table, settings)
    if other := set(_optional(table, "TimeSeries.quantity_Measurement_Unit.name").unique()) - {"MAW", ""}:
        raise table.refusal(f"its quantities are in {listed(sorted(other))}, and not in MAW.")
    if (_optional(table, BID) != "").all():
        table = without_repeats(table, BID, BUSINESS, DIRECTION, START, "position", "quantity")
    step, position = stated_steps(table, RESOLUTION), table.numbers("position", required=True)
    start = table.instants(START, "UTC") + (position.where(position.between(1, 10_000)) - 1) * step
    is_placed = (position % 1 == 0) & (start + step <= table.instants(END, "UTC"))
    table.reject_cells(~is_placed, "position", "is not within its period")
    awarded_mw = table.numbers("quantity", required=True)
    for column in REASONS:
        awarded_mw = awarded_mw.mask(_optional(table, column) == NOT_ACCEPTED, 0.0)
    return award_rows(_products(table, settings, start), start, start + step, awarded_mw, _prices(table, settings))


def _optional(table: Table, column: str) -> pd.Series:
    return table.text(column).str.upper() if table.has(column) else pd.Series("", table.index, dtype="str")


def _of_area(table: Table, settings: Settings) -> Table:
    node, codes = settings.market.node, settings.formats.nordic_fcr
    own = {europe.area_name(each) for each in (node, codes.zones.get(node), codes.domain) if each}
    areas = table.text(AREA).map(europe.area_name)
    if not areas.isin(own).any():
        raise not_ours(table, f"its awards are in {listed(sorted(areas.unique()))}, and market.node is {node}.")
    return table.where(areas.isin(own))


def _prices(table: Table, settings: Settings) -> pd.Series | None:
    if not table.has("price.amount"):
        return None
    price, currency = table.numbers("price.amount"), settings.market.currency.upper()
    if other := set(_optional(table, "TimeSeries.currency_Unit.name").unique()) - {currency, ""}:
        table.warn(f"Its prices are in {listed(sorted(other))}, not in {currency}, so the published ones apply.")
        return None
    if table.has("bid_Price.amount") and price.dropna().eq(table.numbers("bid_Price.amount")[price.notna()]).all():
        table.warn("Every price is the bid's own, as Energinet's results have had it, so the published ones apply.")
        return None
    return price


def _products(table: Table, settings: Settings, start: pd.Series) -> pd.Series:
    """The codes tell the product. Which of its auctions it was, the bid's id tells, or else the best evidence left."""
    rules, codes = settings.market, settings.formats.nordic_fcr
    business, direction = _optional(table, BUSINESS), _optional(table, DIRECTION)
    products = pd.Series("", table.index, dtype="str")
    for plain, code in codes.business_types.items():
        own = table.where((business == code) & (direction == codes.directions.get(plain)) & start.notna())
        names = dict.fromkeys((default_service(rules), *rules.catalogue))
        services = [name for name in names if plain in rules.service(name).reserves]
        if len(own) and services:
            found = _by_bid(own, settings, services, plain, start[own.index])
            if found.isna().any():
                found = found.fillna(_by_auction(own.where(found.isna()), settings, services, start))
            products[own.index] = found.map({name: series_of(rules, name, plain) for name in services})
    table.reject(products == "", "its businessType and direction are no product's, going by formats.nordic_fcr")
    return products


def _by_bid(table: Table, settings: Settings, services: list[str], plain: str, start: pd.Series) -> pd.Series:
    sent = {
        settings.participant.bid_uuid(service, plain, begins, rank).hex: service
        for begins in start.unique()
        for service in services
        for rank in range(settings.market.service(service).max_bids)
    }
    return _optional(table, BID).map(key).map(sent).astype("str")


def _by_auction(table: Table, settings: Settings, services: list[str], start: pd.Series) -> pd.Series:
    """For bids that fleetbid did not name: by the auction's code, by what is on sale, and last by the result's time."""
    rules = settings.market
    coded = {code.upper(): name for name, code in settings.formats.nordic_fcr.auctions.items() if name in services}
    found = _optional(table, "TimeSeries.auction.mRID").map(coded).astype("str")
    choices = [name for name in services if name in rules.sold] or services
    if len(choices) == 1 or found.notna().all():
        return found.fillna(choices[0])
    table.warn(
        f"Its bids' ids do not tell {' from '.join(choices)}, so each was taken for the last auction that had closed "
        "when the document was made. formats.nordic_fcr.auctions can name the auctions' codes."
    )
    times = zip(start[table.index], table.instants(CREATED, "UTC"), strict=True)
    return found.fillna(pd.Series([_last_closed(rules, choices, *each) for each in times], table.index))


def _last_closed(rules: MarketRules, services: list[str], start: pd.Timestamp, created: pd.Timestamp) -> str:
    eve = rules.delivery_day(start) - DAY
    gates = sorted(
        (local_instant(eve, rules.service(name).gate or rules.gate, rules.timezone), name) for name in services
    )
    return ([name for gate, name in gates if gate <= created] or [gates[0][1]])[-1]


_COLUMNS = (
    "document.reserveBid_Period.timeInterval.start",
    BUSINESS,
    DIRECTION,
    START,
    RESOLUTION,
    "position",
    "quantity",
)
LAYOUTS = (Layout("Nordic FCR awards", _COLUMNS, _awards),)
