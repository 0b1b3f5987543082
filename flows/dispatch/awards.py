"""What live dispatch knows of the day's awards, and how to say so."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from domain.market.rules import MarketRules
from domain.market.series import ENERGY, plain
from domain.market.timetable import known_at
from domain.plan import Plan
from domain.timegrid import DAY, Floats, TimeGrid
from warehouse.read.history import read_values
from warehouse.results.sent import LiveDay

if TYPE_CHECKING:
    from warehouse.db.connection import DuckDBPyConnection

RECENT = 7 * DAY


@dataclass(frozen=True)
class KnownPrices:
    series: Mapping[str, Floats]
    """Per interval of the day, NaN where not known. Procured volumes are among them."""
    only_afterwards: frozenset[str]
    """Series whose recent values all came too late for dispatch, as an index that stands in for an auction does."""


def read_prices(con: "DuckDBPyConnection", grid: TimeGrid, at: pd.Timestamp) -> KnownPrices:
    rows = read_values(con, grid.start - RECENT, grid.end, "known_at <= $at", at=at)
    ahead = read_values(con, grid.start - RECENT, grid.end, "known_at <= least($at, interval_start)", at=at)
    series = {str(name): grid.average(own) for name, own in rows.groupby("series")}
    return KnownPrices(series, frozenset(series) - set(ahead["series"]))


def without_bids(live: LiveDay, day: date) -> str:
    cause = f"The bids for {day} were withdrawn" if live.withdrawn else f"There are no live bids for {day}"
    return f"{cause}, so every vehicle charges at once."


def basis(live: LiveDay, plan: Plan, rules: MarketRules) -> Iterator[str]:
    """Which awards were reported, and which are worked out."""
    worked_out = {bid.product for bid in plan.bids if bid.volume_mw} - live.awards.keys()
    parts = [
        f"{source} for {', '.join(_named(product, rules) for product in sorted(products))}"
        for source, products in (("as reported", live.awards), ("worked out from the bids and prices", worked_out))
        if products
    ]
    if parts:
        yield f"Awards are {', and '.join(parts)}."


def doubts(
    live: LiveDay, plan: Plan, rules: MarketRules, prices: KnownPrices, grid: TimeGrid, at: pd.Timestamp
) -> Iterator[str]:
    """A missing price matters only where a bid's acceptance turns on it, and a fetch could have brought it."""
    if live.run and live.run.late and not live.awards:
        yield "The bids were made after their gate, so the awards that dispatch follows are hypothetical."
    for product in live.unsold:
        yield (
            f"An award of {rules.service_of(product)} {plain(product)} is reported, but the day's bid did not sell "
            "that, so it is not held."
        )
    now = grid.position(at)
    start, end = pd.Series(grid.starts[[now]]), pd.Series(grid.ends[[now]])
    priced = {bid.product for bid in plan.bids if bid.price is not None and bid.interval_start <= at < bid.interval_end}
    for product in sorted(priced - live.awards.keys() - prices.only_afterwards):
        missing = product not in prices.series or np.isnan(prices.series[product][now])
        if missing and known_at(rules, product, start, end)[0] <= at:
            yield (
                f"The {_named(product, rules)} price has been published but not loaded, so the award is a guess. "
                "Run `fleetbid fetch`."
            )


def _named(product: str, rules: MarketRules) -> str:
    return product if product == ENERGY or not rules.services else f"{rules.service_of(product)} {plain(product)}"
