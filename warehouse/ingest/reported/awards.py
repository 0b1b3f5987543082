"""Rows of awards, whatever their layout, and fleetbid's own layout of them."""

import pandas as pd

from domain.errors import FleetbidError, suggestion
from domain.market.rules import MarketRules
from domain.market.series import ENERGY, PRODUCTS, plain
from domain.settings import Settings
from domain.timegrid import DAY, HOUR
from warehouse.ingest.formats.table import Table
from warehouse.ingest.layout import Layout, interval_rows, reject_bad_intervals
from warehouse.ingest.plain import read_intervals
from warehouse.ingest.reported.repeats import without_repeats
from warehouse.ingest.services import with_service

LARGEST_MW, LARGEST_PRICE = 1e5, 1e6


class NotOursError(FleetbidError):
    """A table's awards are not this project's. Beside some that are, it is passed over with a warning."""


def not_ours(table: Table, cause: str) -> NotOursError:
    return NotOursError(f"{table.name}: {cause}")


def award_rows(
    product: str | pd.Series, start: pd.Series, end: pd.Series, awarded_mw: pd.Series, price: pd.Series | None = None
) -> pd.DataFrame:
    """`product` is named as its price series is. Energy bought is positive. Rows of the same time add up."""
    rows = interval_rows(start, end, product=product, awarded_mw=awarded_mw, price=price)
    return rows.astype({"product": "str", "awarded_mw": float, "price": float})


def check_awards(table: Table, rows: pd.DataFrame, rules: MarketRules) -> None:
    """Reject the rows that no market could have awarded."""
    reject_bad_intervals(table, rows, DAY + HOUR, "a day")
    edges = rows[["interval_start", "interval_end"]]
    table.reject(
        edges.apply(lambda edge: edge != edge.dt.floor("min")).any(axis=1), "the interval is not whole minutes"
    )
    table.reject(rows["awarded_mw"].abs() > LARGEST_MW, f"the award is over {LARGEST_MW:,.0f} MW")
    table.reject(rows["price"].abs() >= LARGEST_PRICE, "the price is a million or more")
    table.reject((rows["product"] != ENERGY) & (rows["awarded_mw"] < 0), "an award of reserve cannot be negative")
    if len(table.faults()):
        table.warn("Unless a corrected row is loaded, an interval whose row was rejected may count as having no award.")
    for product in sorted(set(rows["product"].unique()) - {ENERGY, "", *rules.products}):
        table.warn(
            f"Awards of {plain(product)} in {rules.service_of(product) or 'the default service'} were stored, but "
            "the project does not sell that. Check the service, market.services and market.reserves."
        )


def _read_awards(table: Table, settings: Settings) -> pd.DataFrame:
    rules, table = settings.market, without_repeats(table, advice=" If they are awards of separate bids, add them up.")
    product = table.text("product").str.lower().str.replace(r"[\s-]+", "_", regex=True)
    for name in product[~product.isin(PRODUCTS)].unique()[:100]:
        table.reject_cells(product == name, "product", f"is unknown. {suggestion(name, PRODUCTS)}")
    table.reject(~product.isin(PRODUCTS), "the product is unknown")
    product = with_service(table, rules, product.where(product.isin(PRODUCTS), ""))
    unnamed = table.text("service") == "" if table.has("service") else pd.Series(True, table.index)
    product[unnamed] = _on_sale(table, rules, product[unnamed])
    start, end = read_intervals(table, rules.timezone, product)
    price = table.numbers("price") if table.has("price") else None
    return award_rows(product, start, end, table.numbers("awarded_mw", required=True), price)


def _on_sale(table: Table, rules: MarketRules, products: pd.Series) -> pd.Series:
    """A row that names no service is the default one's. If that is not sold, it is the only one's that could be."""
    for name in set(products.unique()) - rules.products.keys():
        sold = [each for each in rules.products if plain(each) == name]
        if len(sold) > 1:
            services = " or ".join(map(rules.service_of, sold))
            table.reject(products == name, f"the row must name its service: {services}")
        if sold:
            products = products.replace(name, sold[0])
    return products


AWARDS = Layout("awards", ("interval_start", "interval_end", "product", "awarded_mw"), _read_awards)
