"""Which bids the market accepts, and what it pays for them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from domain.market.bids import Bid
from domain.market.rules import MarketRules
from domain.market.series import DOWNWARD, ENERGY, KW_PER_MW, UPWARD
from domain.timegrid import Floats, TimeGrid

# Per MWh or MW per hour: a mean of equal prices can miss them in its last digits.
PRICE_TOLERANCE = 1e-9
# Without an imbalance series, a deviation costs this share of the day-ahead price's size, either way.
IMBALANCE_SPREAD_SHARE = 0.5


@dataclass(frozen=True)
class ReserveAward:
    volume_kw: Floats
    payment_per_hour: Floats
    clearing_price: Floats


@dataclass(frozen=True)
class Awards:
    """The result of the auctions, per dispatch interval of the day."""

    bought_kw: Floats
    energy_price: Floats
    reserves: Mapping[str, ReserveAward]

    @property
    def up_kw(self) -> Floats:
        return self._total_kw(UPWARD)

    @property
    def down_kw(self) -> Floats:
        return self._total_kw(DOWNWARD)

    def _total_kw(self, products: tuple[str, ...]) -> Floats:
        awarded = (award.volume_kw for product, award in self.reserves.items() if product in products)
        return sum(awarded, np.zeros(len(self.bought_kw)))


def clears(price: Any, clearing_price: Any, *, buying: bool = False) -> Any:
    """Whether a priced bid is accepted: a purchase at or above the clearing price, a sale or reserve at or below it."""
    return (price - clearing_price if buying else clearing_price - price) >= -PRICE_TOLERANCE


def clear(bids: Iterable[Bid], rules: MarketRules, grid: TimeGrid, prices: Mapping[str, Floats]) -> Awards:
    """Clear bids against prices per interval, in which NaN is a price not yet known.

    An unknown energy price is filled from its neighbours. A reserve bid whose price is unknown counts as accepted
    and unpaid: holding reserve that was not awarded costs far less than missing an award.
    """

    def known(series: str) -> Floats:
        return prices.get(series, np.full(len(grid), np.nan))[: len(grid)]

    energy_price = filled(known(ENERGY))
    bought_kw = np.zeros(len(grid))
    reserves: dict[str, ReserveAward] = {}
    for bid in bids:
        span = grid.span(bid.interval_start, bid.interval_end)
        if bid.product == ENERGY:
            if bid.price is None or clears(bid.price, energy_price[span].mean(), buying=bid.volume_mw > 0):
                bought_kw[span] += bid.volume_mw * KW_PER_MW
            continue
        if bid.product not in reserves:
            reserves[bid.product] = ReserveAward(
                np.zeros(len(grid)), np.zeros(len(grid)), np.nan_to_num(known(bid.product))
            )
        award = reserves[bid.product]
        published = ~np.isnan(known(bid.product)[span])
        clearing = award.clearing_price[span]
        if bid.price is None or not published.any() or clears(bid.price, clearing[published].mean()):
            award.volume_kw[span] += bid.volume_mw * KW_PER_MW
            paid = bid.price if rules.pay_as_bid and bid.price is not None else clearing
            award.payment_per_hour[span] += bid.volume_mw * paid * published
    return Awards(bought_kw, energy_price, reserves)


def filled(values: Floats) -> Floats:
    """Gaps interpolated between their neighbours; zeros if there is no value at all."""
    present = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), present, values[present]) if len(present) else np.zeros(len(values))


def imbalance_price(deviation: Floats, energy_price: Floats, published: Floats | None) -> Floats:
    """The price of metered less bought energy: the published one, or else the day-ahead price made worse."""
    assumed = energy_price + np.sign(deviation) * IMBALANCE_SPREAD_SHARE * np.abs(energy_price)
    return assumed if published is None else np.where(np.isnan(published), assumed, published)
