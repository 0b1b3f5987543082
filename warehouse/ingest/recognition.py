"""Telling a table's layout by its headers, and saying why it has none."""

from collections.abc import Sequence
from functools import cache

from domain.errors import FleetbidError
from domain.market.rules import market_file
from domain.settings import Settings
from warehouse.ingest import publishers, reported
from warehouse.ingest.chargers import guess, layouts
from warehouse.ingest.formats.headers import absent, listed, spelled
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout
from warehouse.ingest.plain import PRICE_COLUMNS, PRICES
from warehouse.ingest.publishers.advice import hint_for_prices, refusal_of_prices
from warehouse.ingest.reported.awards import AWARDS

LAYOUTS = (PRICES, PRICE_COLUMNS, layouts.OWN_SESSIONS, *layouts.LAYOUTS, *publishers.LAYOUTS, *reported.LAYOUTS)

GUESSED = Layout("charger export", (), guess.read_guessed)

_NONE_AWARDED = "It lists no award. To record that nothing was awarded, load a plain row of 0 MW for each product."
_BIDS = "It holds bids, and not what the market awarded."
_DOCUMENTS = {
    "AwardSet": _NONE_AWARDED,
    "ReserveAllocationResult_MarketDocument": _NONE_AWARDED,
    "ReserveAllocationResultDocument": "It holds daily totals, which repeat the result for each bid. Load that one.",
    "BidSet": _BIDS,
    "ReserveBid_MarketDocument": _BIDS,
}
"""What to say of a market's XML that gives no awards, by its outermost element."""


class UnknownLayoutError(FleetbidError):
    """The file holds nothing that fleetbid knows. Among other files in a folder, it is passed over."""


def layout_for(headers: Sequence[str], settings: Settings) -> Layout | None:
    fitting = [layout for layout in LAYOUTS if layout.fits(headers)]
    best = max(fitting, key=lambda layout: len(layout.columns), default=None)
    # Two common headers, such as Date and Value, say less than an export's four.
    if (best and (len(best.columns) > 2 or best.also)) or len(headers) < 4:
        return best
    return best if guess.missing(headers, settings.ingest.columns) else GUESSED


def refuse_other_market(table: Table, layout: Layout, settings: Settings) -> None:
    market = settings.market
    if layout.market and _zone_and_currency(layout.market) != (market.timezone, market.currency.upper()):
        raise table.refusal(
            f"it holds {layout.name}, for the market {layout.market}, but this project's market is {market.name}."
        )


def refuse_near_miss(table: Table, settings: Settings) -> None:
    """A table that nearly fits a layout was meant to be loaded, so it is not passed over like a note."""
    if cause := refusal_of_prices(table, settings) or _near_miss(table, settings):
        raise table.refusal(f"{cause}\nIts columns are {listed(table.names)}.")


def unknown_layout(table: Table, settings: Settings) -> UnknownLayoutError:
    lacking = guess.missing(table.names, settings.ingest.columns) or ["plug_in", "plug_out"]
    hint = (
        _DOCUMENTS.get(table.part)
        or hint_for_prices(table)
        or f"If it holds charging sessions, {guess.how_to_map(lacking)}"
    )
    return UnknownLayoutError(f"{table.name}: its layout is unknown. Its columns are {listed(table.names)}.\n{hint}")


@cache
def _zone_and_currency(market: str) -> tuple[str, str]:
    rules = market_file(market)["market"]
    return rules["timezone"], rules["currency"]


def _near_miss(table: Table, settings: Settings) -> str:
    if table.has("scenario") and table.has("probability"):
        return "it holds scenarios, which `fleetbid solve` reads and the warehouse does not."
    if table.part in _DOCUMENTS:
        return ""
    for layout in LAYOUTS:
        lacking = absent(table.names, layout.columns)
        is_bids = layout is AWARDS and table.has("volume_mw")  # such as the project's own, in a folder
        if len(lacking) == 1 and len(layout.columns) > 3 and layout not in layouts.LAYOUTS and not is_bids:
            mapping = " If it has another name, map it under [ingest.columns]." * (layout is layouts.OWN_SESSIONS)
            return f"it looks like {layout.name}, but has no column {spelled(lacking[0])}.{mapping}"
    roles = guess.missing(table.names, settings.ingest.columns)
    is_near = len(roles) == 1 or ("charger" not in roles and len(roles) == 2)
    return f"it looks like charging sessions, but {guess.how_to_map(roles)}" if is_near else ""
