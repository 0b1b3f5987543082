"""Bids, one by one and as a table."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from domain.market.rules import MarketRules
from domain.market.series import plain
from domain.timegrid import Floats, TimeGrid

BID_COLUMNS = ("interval_start", "interval_end", "product", "volume_mw", "price", "service")


@dataclass(frozen=True)
class Bid:
    interval_start: pd.Timestamp
    interval_end: pd.Timestamp
    product: str
    """The name of its price series, which for reserve also tells the service."""
    volume_mw: float
    """Energy bought is positive and energy sold negative. Several bids for one interval add up."""
    price: float | None = None
    """None takes any price."""


def bids_frame(bids: Iterable[Bid], rules: MarketRules) -> pd.DataFrame:
    """Bids in the columns of `bids.csv`, in the order of time, product, service and price."""
    rows = [vars(bid) | {"product": plain(bid.product), "service": rules.service_of(bid.product)} for bid in bids]
    frame = pd.DataFrame(rows, columns=list(BID_COLUMNS))
    for name in ("interval_start", "interval_end"):
        frame[name] = pd.to_datetime(frame[name], utc=True).dt.as_unit("us")
    frame = frame.astype({"product": "str", "volume_mw": float, "price": float, "service": "str"})
    return frame.sort_values(["interval_start", "product", "service", "price"], na_position="first", ignore_index=True)


def bids_from_frame(frame: pd.DataFrame, rules: MarketRules) -> tuple[Bid, ...]:
    """A reserve bid that names no service is the default service's."""
    rows = frame.reindex(columns=list(BID_COLUMNS)).astype({"service": object}).fillna({"service": ""})
    return tuple(
        Bid(start, end, rules.series_of(service, product), float(volume), None if pd.isna(price) else float(price))
        for start, end, product, volume, price, service in rows.itertuples(index=False)
    )


def offered_mw(bids: Iterable[Bid], product: str, grid: TimeGrid) -> Floats:
    """The volume bid for a product in each interval, at all prices."""
    volume = np.zeros(len(grid))
    for bid in bids:
        if bid.product == product:
            volume[grid.span(bid.interval_start, bid.interval_end)] += bid.volume_mw
    return volume
