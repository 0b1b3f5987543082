"""A member's trades in Nord Pool's day-ahead auction."""

import pandas as pd

from domain.market.series import ENERGY
from domain.settings import Settings
from warehouse.ingest.formats.headers import listed
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, keys
from warehouse.ingest.publishers import europe
from warehouse.ingest.reported.awards import award_rows, not_ours
from warehouse.ingest.reported.repeats import without_repeats

SIGNS = {"buy": 1.0, "sell": -1.0}
NO_RESULT_YET = ("initialprice", "notavailable")


def _trades(table: Table, settings: Settings) -> pd.DataFrame:
    table = _with_results(_of_fleet(table, settings))
    table = without_repeats(table)
    sign = keys(table.text("side")).map(SIGNS).astype(float)
    volume = table.numbers("volume", required=True).abs()
    table.reject_cells(sign.isna() & (volume != 0), "side", "is neither Buy nor Sell")
    start, end = (table.instants(column, "UTC") for column in ("deliveryStart", "deliveryEnd"))
    return award_rows(ENERGY, start, end, sign.fillna(1) * volume, _prices(table, settings))


def _of_fleet(table: Table, settings: Settings) -> Table:
    if table.has("areaCode"):
        own = europe.area_name(settings.formats.nord_pool.area or settings.market.node)
        table = _where(table, table.text("areaCode").map(europe.area_name), own, "market.node")
    if table.has("portfolio"):
        portfolios = table.text("portfolio")
        if settings.participant.portfolio:
            table = _where(table, portfolios, settings.participant.portfolio, "participant.portfolio")
        elif portfolios.nunique() > 1:
            held = listed(sorted(portfolios.unique()))
            raise table.refusal(f"it holds the trades of {held}. Set participant.portfolio to the fleet's.")
    if table.has("auctionId"):
        table = table.where(~table.text("auctionId").str.contains(r"(?i)IDA|intraday"))
    if not len(table):
        raise not_ours(table, "its trades are those of an intraday auction.")
    return table


def _where(table: Table, held: pd.Series, own: str, setting: str) -> Table:
    if not (ours := held.str.casefold() == own.casefold()).any():
        raise not_ours(table, f"its trades are for {listed(sorted(held.unique()))}, and {setting} is {own}.")
    return table.where(ours)


def _with_results(table: Table) -> Table:
    if not table.has("status"):
        return table
    status = keys(table.text("status"))
    if status.isin(NO_RESULT_YET).any():
        raise table.refusal(
            "the auction has no result for this trade yet. Ask again later.", int(status.isin(NO_RESULT_YET).argmax())
        )
    if (status == "preliminaryresults").any():
        table.warn("The results are preliminary. Load the final ones too.")
    return table


def _prices(table: Table, settings: Settings) -> pd.Series | None:
    currency = settings.market.currency.upper()
    stated = set(table.text("currencyCode").str.upper().unique()) if table.has("currencyCode") else set()
    if other := stated - {currency, ""}:
        table.warn(f"Its prices are in {listed(sorted(other))}, not in {currency}, so the published ones apply.")
    return table.numbers("price") if table.has("price") and not other else None


LAYOUTS = (
    Layout("Nord Pool trades", (("contractId", "tradeId"), "deliveryStart", "deliveryEnd", "volume", "side"), _trades),
)
