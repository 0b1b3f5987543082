"""ERCOT's award sets. One holds a scheduling entity's awards of every kind, for all its resources and bids."""

from functools import partial

import pandas as pd

from domain.market.series import ENERGY, RESERVE_DOWN, RESERVE_UP
from domain.settings import Settings
from domain.timegrid import HOUR
from warehouse.ingest.formats.headers import key, listed
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, keys
from warehouse.ingest.publishers.ercot import ZONE
from warehouse.ingest.reported.awards import award_rows, not_ours
from warehouse.ingest.services import series_of

RESOURCE, TYPE = (("AwardedAS." + name, "document." + name) for name in ("resource", "asType"))
START, END = "awardedMW.startTime", "awardedMW.endTime"
SIGNS = {"AwardedEnergyBid": 1, "AwardedEnergyOnlyOffer": -1}
_RESPONSIVE = ("RRS", "RRSPF", "RRSFF", "RRSUF")
# By asType, the elements that may hold its price. `formats.ercot` names each service by one of them.
PRICES = {
    "Reg-Up": ("REGUP",),
    "Reg-Down": ("REGDN",),
    **dict.fromkeys(_RESPONSIVE, _RESPONSIVE),
    **dict.fromkeys(("ECRS", "ECRSS", "ECRSM", "OFFEC"), ("ECRS",)),
    **dict.fromkeys(("Non-Spin", "On-Non-Spin", "Off-Non-Spin"), ("ONNS", "OFFNS")),
}
NOT_THE_FLEETS = {
    "AwardedASOnlyOffer": "which names no resource: it is a financial position, and not the fleet's reserve",
    "AwardedEnergyOffer": "which is a generator's sale",
    "AwardedPTPObligation": "which is a hedge of congestion",
    "AwardedCRR": "which is a hedge of congestion",
}


def _energy(table: Table, settings: Settings) -> pd.DataFrame:
    """ERCOT's guide calls `spp` a placeholder, so the published price applies."""
    node, points = settings.market.node.strip().upper(), table.text("sp").str.upper()
    if not (points == node).any():
        cause = f"its {table.row_element} is at {listed(sorted(points.unique()))}, and market.node is {node}."
        raise not_ours(table, cause)
    table = table.where(points == node)
    bids, own = table.text("bidId"), settings.formats.ercot.bid_id
    if (bids == own).any():
        table = table.where(bids == own)
    else:
        table.warn(
            f"No {table.row_element} has the bidId {own} (formats.ercot.bid_id), so all at {node} were taken as the "
            f"fleet's: {listed(sorted(bids.unique()))}."
        )
    start, end = (table.instants(column, ZONE) for column in ("startTime", "endTime"))
    awarded_mw = table.numbers("awardedMWh", required=True) / ((end - start) / HOUR)
    return award_rows(ENERGY, start, end, SIGNS.get(table.row_element, 1) * awarded_mw)


def _reserve(table: Table, settings: Settings) -> pd.DataFrame:
    """A row is one step of an offer, with the MW that it was awarded and the clearing price."""
    table = _of_resource(table, settings.participant.resource)
    types = keys(table.text(TYPE))
    product, price = pd.Series("", table.index, dtype="str"), pd.Series(float("nan"), table.index)
    for kind, elements in PRICES.items():
        if (rows := types == key(kind)).any():
            product[rows] = _product(settings, elements)
            for element in filter(table.has, elements):
                price = price.fillna(table.where(rows).numbers(element))
    table.reject_cells(product == "", TYPE, "is no service that formats.ercot.up or formats.ercot.down names")
    start, end = (table.instants(column, ZONE) for column in (START, END))
    return award_rows(product, start, end, table.numbers("xvalue", required=True), price)


def _of_resource(table: Table, own: str) -> Table:
    resources = table.text(RESOURCE)
    held = listed(sorted(resources.unique()))
    if not own and resources.nunique() > 1:
        raise table.refusal(f"it holds the awards of {held}. Set participant.resource to the fleet's.")
    if own and not (resources.str.upper() == own.upper()).any():
        raise not_ours(table, f"its AwardedAS is for {held}, and participant.resource is {own}.")
    return table.where(resources.str.upper() == own.upper()) if own else table


def _product(settings: Settings, elements: tuple[str, ...]) -> str:
    """That of the service which offers in one of these elements. Of several, one that is on sale."""
    rules, codes = settings.market, settings.formats.ercot
    products = [
        series_of(rules, service, plain)
        for plain, by_service in ((RESERVE_UP, codes.up), (RESERVE_DOWN, codes.down))
        for service, element in by_service.items()
        if element in elements
    ]
    return max(products, key=lambda product: product in rules.products, default="")


def _other(table: Table, settings: Settings) -> pd.DataFrame:
    reason = NOT_THE_FLEETS.get(table.row_element, "which fleetbid does not bid")
    raise not_ours(table, f"it holds {table.row_element or 'a kind of award'}, {reason}.")


_layout = partial(Layout, market="ercot")
_AWARD = ("qse", "startTime", "endTime", "tradingDate")
LAYOUTS = (
    _layout("ERCOT energy awards", (*_AWARD, "awardedMWh", "bidId", "sp"), _energy),
    _layout("ERCOT reserve awards", (RESOURCE, TYPE, START, END, "xvalue"), _reserve),
    _layout("ERCOT awards", _AWARD, _other),
)
