"""Checking bids against a market's rules."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from domain.market.bids import Bid
from domain.market.rules import MarketRules
from domain.market.series import ENERGY
from domain.market.services import ReserveRules
from domain.timegrid import TimeGrid

# A watt: volumes are written with more digits than that.
TOLERANCE_MW = 1e-6


def broken_rules(bids: Iterable[Bid], rules: MarketRules, grid: TimeGrid, *, may_sell: bool = True) -> list[str]:
    """Why the market would refuse bids for the dispatch intervals `grid`. Empty if it would take them all."""
    energy = grid.at(rules.energy_minutes)
    products, traded = rules.products, {ENERGY: set(zip(energy.starts, energy.ends, strict=True))}
    for product, service in products.items():
        blocks = rules.reserve_blocks(grid, service)
        traded[product] = {(grid.edges[block.start], grid.edges[block.stop]) for block in blocks}
    groups = defaultdict(list)
    for bid in bids:
        groups[bid.product, bid.interval_start, bid.interval_end].append(bid)
    broken = []
    for (product, start, end), group in groups.items():
        if product not in traded:
            faults = ["the market has no such product"]
        elif (start, end) not in traded[product]:
            faults = [f"the interval ending {end:%H:%M} is not one that the market trades"]
        elif not all(math.isfinite(bid.volume_mw) and math.isfinite(bid.price or 0) for bid in group):
            faults = ["a volume or price is not a number"]
        elif product == ENERGY:
            faults = list(_energy_faults(group, rules, may_sell))
        else:
            faults = list(_reserve_faults(group, products[product]))
        broken += [f"{product} at {start:%Y-%m-%d %H:%M} UTC: {fault}" for fault in faults]
    return broken


def _energy_faults(bids: list[Bid], rules: MarketRules, may_sell: bool) -> Iterator[str]:
    if len(bids) > rules.energy_price_steps:
        yield f"{len(bids)} bids, where {rules.energy_price_steps} are allowed"
    for bid in bids:
        if bid.volume_mw < 0 and not may_sell:
            yield "a sale, but the fleet cannot discharge"
        if bid.volume_mw:
            yield from _volume_faults(abs(bid.volume_mw), rules.energy_min_mw, rules.energy_step_mw)
        yield from _price_faults(bid.price, rules.energy_price_floor, rules.energy_price_cap)


def _reserve_faults(bids: list[Bid], rules: ReserveRules) -> Iterator[str]:
    if len(bids) > rules.max_bids:
        yield f"{len(bids)} bids, where {rules.max_bids} are allowed"
    if rules.max_bid_mw is not None and sum(bid.volume_mw for bid in bids) > rules.max_bid_mw + TOLERANCE_MW:
        yield f"the volume is above the maximum of {rules.max_bid_mw:g} MW"
    for bid in bids:
        yield from _volume_faults(bid.volume_mw, rules.min_bid_mw, rules.bid_step_mw)
        yield from _price_faults(bid.price, rules.reserve_price_floor, rules.reserve_price_cap)
        if bid.price is None and rules.pay_as_bid:
            yield "a bid that is paid its own price has none"


def _price_faults(price: float | None, floor: float | None, cap: float | None) -> Iterator[str]:
    if price is not None and floor is not None and price < floor:
        yield f"the price {price:g} is below the floor of {floor:g}"
    if price is not None and cap is not None and price > cap:
        yield f"the price {price:g} is above the cap of {cap:g}"


def _volume_faults(volume_mw: float, minimum_mw: float, step_mw: float) -> Iterator[str]:
    if volume_mw < minimum_mw - TOLERANCE_MW:
        yield f"{volume_mw:g} MW is below the minimum of {minimum_mw:g} MW"
    elif step_mw and abs(volume_mw - round(volume_mw / step_mw) * step_mw) > TOLERANCE_MW:
        yield f"{volume_mw:g} MW is no multiple of {step_mw:g} MW"
