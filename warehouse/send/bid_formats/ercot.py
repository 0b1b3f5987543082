"""ERCOT's bid sets. One holds a single type of bid, so purchases, sales and reserve offers are a file each."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from xml.etree.ElementTree import Element

import pandas as pd

from domain.market.bids import Bid
from domain.market.series import ENERGY, RESERVE_DOWN, RESERVE_UP, plain
from domain.settings import Settings
from domain.timegrid import DAY, HOUR
from warehouse.send.bid_formats.order import (
    Order,
    Rendered,
    by_start,
    element,
    local_times,
    outside_the_day_of,
    price_or,
    xml_bytes,
)

NAMESPACE = "http://www.ercot.com/schema/2007-06/nodal/ews"
ZONE = "America/Chicago"
LEAST_ENERGY_MW = 1.0
PURCHASE, SALE, UPWARD, DOWNWARD = "EnergyBid", "EnergyOnlyOffer", "REGUP-RRS-ONNS", "Reg-Down"
FILES = {"ercot-energy.xml": (PURCHASE,), "ercot-sales.xml": (SALE,), "ercot-reserve.xml": (UPWARD, DOWNWARD)}
MOST_STEPS = 5


def unfit(settings: Settings, day: date) -> Iterator[str]:
    rules = settings.market
    if reasons := list(outside_the_day_of(ZONE, rules, day)):
        yield from reasons
        return
    if rules.currency != "USD":
        yield f"its prices are in USD, not {rules.currency}"
    if {rules.energy_minutes, *(service.reserve_minutes for service in rules.products.values())} != {60}:
        yield "it trades whole hours, so market.energy_minutes and each service's reserve_minutes must be 60"
    if rules.products and not settings.participant.resource:
        yield "participant.resource is not set; it is the fleet's resource name at ERCOT"
    codes = Counter(_price_element(settings, product) for product in rules.products)
    for product in rules.products:
        service, code = rules.service_of(product), _price_element(settings, product)
        if not code:
            yield f"{plain(product)} of {service or 'the market'} has no code in formats.ercot.up or formats.ercot.down"
        elif codes[code] > 1:
            yield f"{service} shares the code {code} with another service on sale"
    if sum(plain(product) == RESERVE_UP for product in rules.products) > MOST_STEPS:
        yield f"one offer holds no more than {MOST_STEPS} upward services"


def render(order: Order) -> Rendered:
    kinds = {kind: [bid for bid in order.bids if _kind(bid) == kind] for held in FILES.values() for kind in held}
    for kind in (PURCHASE, SALE):
        hours = by_start(kinds[kind]).values()
        kinds[kind] = [bid for hour in hours if _total_mw(hour) >= LEAST_ENERGY_MW for bid in hour]
    files = {}
    for name, held in FILES.items():
        write = _reserve_offer if UPWARD in held else _energy_bid
        if bids := [write(order, kind, kinds[kind]) for kind in held if kinds[kind]]:
            files[name] = xml_bytes(element("BidSet", element("tradingDate", str(order.day)), *bids, xmlns=NAMESPACE))
    carried = [bid for bids in kinds.values() for bid in bids]
    notes = list(_to_cancel(order, carried))
    if len(carried) < len(order.bids):
        notes.append(f"ERCOT takes no energy bid under {LEAST_ENERGY_MW:g} MW.")
    return Rendered(files, carried, notes)


def _kind(bid: Bid) -> str:
    if bid.product == ENERGY:
        return PURCHASE if bid.volume_mw > 0 else SALE
    return UPWARD if plain(bid.product) == RESERVE_UP else DOWNWARD


def _total_mw(bids: Iterable[Bid]) -> float:
    return round(sum(abs(bid.volume_mw) for bid in bids), 1)


def _price_element(settings: Settings, product: str) -> str | None:
    codes, service = settings.formats.ercot, settings.market.service_of(product)
    return {RESERVE_UP: codes.up.get(service), RESERVE_DOWN: codes.down.get(service)}.get(plain(product))


def _energy_bid(order: Order, kind: str, bids: Sequence[Bid]) -> Element:
    rules, buying = order.settings.market, kind == PURCHASE
    limit = rules.energy_price_cap if buying else rules.energy_price_floor
    curves = []
    for start, hour in by_start(bids).items():
        # Points are joined by lines, so each later step begins with a point at the volume before it.
        points: list[tuple[float, float]] = []
        for price in sorted({price_or(bid, limit) for bid in hour}, reverse=buying):
            before_mw = points[-1][0] if points else 0.0
            points += [(before_mw, price)] if points else []
            points.append((before_mw + _total_mw(bid for bid in hour if price_or(bid, limit) == price), price))
        data = (
            element("CurveData", element("xvalue", f"{mw:.1f}"), element("y1value", f"{price:.2f}"))
            for mw, price in points
        )
        style = element("curveStyle", "CURVE" if len(points) > 1 else "VARIABLE")
        curves.append(
            element("PriceCurve" if buying else "EnergyOfferCurve", *_span(start, start + HOUR), style, *data)
        )
    key = element("sp", rules.node), element("bidID", order.settings.formats.ercot.bid_id)
    return element(kind, *_heading(order), *key, *curves)


def _reserve_offer(order: Order, kind: str, bids: Sequence[Bid]) -> Element:
    """Each step has one price. Several in a step would offer the same MW as alternatives."""
    settings, rules = order.settings, order.settings.market

    def step(bid: Bid) -> Element:
        price = price_or(bid, rules.products[bid.product].reserve_price_floor)
        return element(
            "OnLineReserves" if kind == UPWARD else "RegDown",
            element("xvalue", f"{bid.volume_mw:.1f}"),
            element(str(_price_element(settings, bid.product)), f"{price:.2f}"),
            element("block", settings.formats.ercot.block),
        )

    curves = (
        element("ASPriceCurve", *_span(start, start + HOUR), *map(step, hour)) for start, hour in by_start(bids).items()
    )
    key = element("resource", settings.participant.resource), element("asType", kind)
    return element("ASOffer", *_heading(order), *key, *curves)


def _heading(order: Order) -> list[Element]:
    """The whole day, whichever hours are bid. The bid expires just before it, once the auction has run."""
    start, end = (order.settings.market.day_begins(day) for day in (order.day, order.day + DAY))
    return [*_span(start, end), element("expirationTime", _central(start - pd.Timedelta(seconds=1)))]


def _span(start: pd.Timestamp, end: pd.Timestamp) -> list[Element]:
    return [element("startTime", _central(start)), element("endTime", _central(end))]


def _central(instant: pd.Timestamp) -> str:
    return str(instant.tz_convert(ZONE).isoformat())


def _to_cancel(order: Order, carried: Sequence[Bid]) -> Iterator[str]:
    """A bid set cannot withdraw anything: that takes a message of another kind."""
    standing = {(_kind(bid), bid.interval_start) for bids in order.earlier for bid in bids}
    dropped = standing - {(_kind(bid), bid.interval_start) for bid in carried}
    for kind in sorted({kind for kind, _ in dropped}):
        hours = local_times((start for each, start in dropped if each == kind), order.settings.market)
        yield (
            f"An earlier {kind} file had hours that this bid has not: {hours}. If it was sent, cancel it at ERCOT "
            "before you send these."
        )
