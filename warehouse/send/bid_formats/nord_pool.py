"""Nord Pool's day-ahead curve order. Every contract of the day has a curve, so a second order leaves none standing."""

import json
from collections.abc import Iterator, Sequence
from datetime import date

from domain.market.bids import Bid
from domain.market.rules import MarketRules
from domain.market.series import ENERGY
from domain.settings import Settings
from domain.timegrid import DAY
from warehouse.send.bid_formats.order import Order, Rendered, by_start, outside_the_day_of, price_or

TICK = 0.01


def unfit(settings: Settings, day: date) -> Iterator[str]:
    rules, codes = settings.market, settings.formats.nord_pool
    if reasons := list(outside_the_day_of("Europe/Oslo", rules, day)):
        yield from reasons
        return
    if not settings.participant.portfolio:
        yield "participant.portfolio is not set; it is your portfolio at Nord Pool"
    if rules.energy_price_floor is None or rules.energy_price_cap is None:
        yield "a curve runs from market.energy_price_floor to market.energy_price_cap, so set both to the auction's"
    if str(rules.energy_minutes) not in codes.auctions:
        yield f"formats.nord_pool.auctions names no auction of {rules.energy_minutes} minutes"
    count = len(rules.day_grid(day, rules.energy_minutes))
    if day in codes.contracts and not count == len(codes.contracts[day]) == len(set(codes.contracts[day])):
        yield f"formats.nord_pool.contracts must list {count} different ids for {day}"


def render(order: Order) -> Rendered:
    rules, codes, day = order.settings.market, order.settings.formats.nord_pool, order.day
    grid, auction = rules.day_grid(day, rules.energy_minutes), codes.auctions[str(rules.energy_minutes)]
    contracts = codes.contracts.get(day) or [f"{auction}-{day:%Y%m%d}-{count + 1:02}" for count in range(len(grid))]
    carried = [bid for bid in order.bids if bid.product == ENERGY]
    intervals = by_start(carried)
    body = {
        "auctionId": f"{auction}-{day - DAY:%Y%m%d}",
        "portfolio": order.settings.participant.portfolio,
        "areaCode": codes.area or rules.node,
        "curves": [
            {"contractId": contract, "curvePoints": _points(intervals.get(start, ()), rules)}
            for contract, start in zip(contracts, grid.starts, strict=True)
        ],
    }
    notes = []
    if grid.end - grid.start != DAY and day not in codes.contracts:
        notes.append(
            f"Clocks change on {day}, and nord-pool.json counts its contracts from 01 to {len(grid)}. If the auction "
            "lists other ids, give them in formats.nord_pool.contracts."
        )
    if order.earlier:
        notes.append("If an earlier nord-pool.json was sent, PATCH that order with this one. A POST would add to it.")
    return Rendered({"nord-pool.json": (json.dumps(body, indent=2) + "\n").encode()}, carried, notes)


def _points(bids: Sequence[Bid], rules: MarketRules) -> list[dict[str, float]]:
    """The net purchase from the floor to the cap. Points are joined by lines, so a step is two, a tick apart."""
    floor, cap = rules.energy_price_floor, rules.energy_price_cap
    assert floor is not None and cap is not None
    limits = [(price_or(bid, cap if bid.volume_mw > 0 else floor), bid.volume_mw) for bid in bids]
    steps = {round(price + beside, 2) for price, mw in limits for beside in (0, TICK if mw > 0 else -TICK)}
    prices = sorted({floor, cap} | {price + 0.0 for price in steps if floor < price < cap})
    volumes = [sum(mw for limit, mw in limits if (price <= limit if mw > 0 else price >= limit)) for price in prices]
    last = len(prices) - 1
    return [
        {"price": price, "volume": round(volumes[at], 1) + 0.0}
        for at, price in enumerate(prices)
        if at in (0, last) or volumes[at - 1] != volumes[at + 1]
    ]
