"""Which bids the market accepts, and what it pays for them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from domain.market.bids import Bid
from domain.market.rules import MarketRules
from domain.market.series import DOWN, ENERGY, KW_PER_MW, PROCURED, UP, beside, plain, serves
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
class ReportedAward:
    """What the market said that it had accepted of one product, per dispatch interval of the day."""

    volume_kw: Floats
    """Zero where it listed nothing."""
    price: Floats
    """The mean price paid. NaN where it gave none."""


@dataclass(frozen=True)
class Awards:
    """The result of the auctions, per dispatch interval of the day."""

    bought_kw: Floats
    energy_price: Floats
    reserves: Mapping[str, ReserveAward]

    @property
    def up_kw(self) -> Floats:
        return self.total_kw(UP)

    @property
    def down_kw(self) -> Floats:
        return self.total_kw(DOWN)

    def total_kw(self, side: str) -> Floats:
        awarded = (award.volume_kw for product, award in self.reserves.items() if serves(product, side))
        return sum(awarded, np.zeros(len(self.bought_kw)))


def clears(price: Any, clearing_price: Any, *, buying: bool = False) -> Any:
    """Whether a priced bid is accepted: a purchase at or above the clearing price, a sale or reserve at or below it."""
    return (price - clearing_price if buying else clearing_price - price) >= -PRICE_TOLERANCE


def clear(
    bids: Iterable[Bid],
    rules: MarketRules,
    grid: TimeGrid,
    prices: Mapping[str, Floats],
    reported: Mapping[str, ReportedAward] | None = None,
) -> Awards:
    """Clear bids against prices per interval, in which NaN is a price not yet known.

    An unknown energy price is filled from its neighbours. A reserve bid whose price is unknown counts as accepted
    and unpaid: holding reserve that was not awarded costs far less than missing an award. A product's `reported`
    award replaces what its bids would have won, and its price the published one.
    """
    reported, by_product = reported or {}, defaultdict(list)
    for bid in bids:
        by_product[bid.product].append(bid)

    def known(series: str) -> Floats:
        return prices.get(series, np.full(len(grid), np.nan))[: len(grid)]

    energy_price, bought_kw = filled(with_reported(known(ENERGY), reported.get(ENERGY))), np.zeros(len(grid))
    for bid in by_product.pop(ENERGY, ()):
        span = grid.span(bid.interval_start, bid.interval_end)
        if bid.price is None or clears(bid.price, energy_price[span].mean(), buying=bid.volume_mw > 0):
            bought_kw[span] += bid.volume_mw * KW_PER_MW
    reserves = {}
    for product in dict.fromkeys(name for name in (*by_product, *reported) if name != ENERGY):
        pay_as_bid, price = rules.service(rules.service_of(product)).pay_as_bid, known(product)
        if told := reported.get(product):
            reserves[product] = _as_reported(told, by_product[product], grid, price, pay_as_bid)
        else:
            procured_mw = known(beside(product, PROCURED[plain(product)]))
            reserves[product] = _cleared(by_product[product], grid, price, procured_mw, pay_as_bid)
    return Awards(reported[ENERGY].volume_kw if ENERGY in reported else bought_kw, energy_price, reserves)


def with_reported(price: Floats, reported: ReportedAward | None) -> Floats:
    return price if reported is None else np.where(np.isnan(reported.price), price, reported.price)


def _cleared(bids: list[Bid], grid: TimeGrid, price: Floats, procured_mw: Floats, pay_as_bid: bool) -> ReserveAward:
    award = ReserveAward(np.zeros(len(grid)), np.zeros(len(grid)), np.nan_to_num(price))
    for bid in bids:
        span = grid.span(bid.interval_start, bid.interval_end)
        published, clearing = ~np.isnan(price[span]), award.clearing_price[span]
        if (procured_mw[span] == 0).all():
            continue
        if bid.price is None or not published.any() or clears(bid.price, clearing[published].mean()):
            award.volume_kw[span] += bid.volume_mw * KW_PER_MW
            paid = bid.price if pay_as_bid and bid.price is not None else clearing
            award.payment_per_hour[span] += bid.volume_mw * paid * published
    return award


def _as_reported(told: ReportedAward, bids: list[Bid], grid: TimeGrid, price: Floats, pay_as_bid: bool) -> ReserveAward:
    """Paid as bid and reported without a price, the award is taken to have filled the cheapest bids first."""
    volume_mw, clearing = told.volume_kw / KW_PER_MW, np.nan_to_num(with_reported(price, told))
    payment, left_mw = volume_mw * clearing, volume_mw * np.isnan(told.price)
    for bid in sorted(bids if pay_as_bid else (), key=lambda bid: bid.price or 0):
        span = grid.span(bid.interval_start, bid.interval_end)
        taken_mw = np.minimum(left_mw[span], bid.volume_mw)
        payment[span] += taken_mw * ((bid.price or 0) - clearing[span])
        left_mw[span] -= taken_mw
    return ReserveAward(told.volume_kw, payment, clearing)


def filled(values: Floats) -> Floats:
    """Gaps interpolated between their neighbours; zeros if there is no value at all."""
    present = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), present, values[present]) if len(present) else np.zeros(len(values))


def imbalance_price(deviation: Floats, energy_price: Floats, published: Floats | None) -> Floats:
    """The price of metered less bought energy: the published one, or else the day-ahead price made worse."""
    assumed = energy_price + np.sign(deviation) * IMBALANCE_SPREAD_SHARE * np.abs(energy_price)
    return assumed if published is None else np.where(np.isnan(published), assumed, published)
