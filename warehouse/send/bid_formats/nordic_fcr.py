"""The Nordic reserve bid document, version 7.4. Each service is an auction, and has a document of its own."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from xml.etree.ElementTree import Element

import pandas as pd

from domain.market.bids import Bid
from domain.market.series import ENERGY, plain
from domain.settings import Settings
from domain.timegrid import DAY
from warehouse.send.bid_formats.order import Order, Rendered, by_start, element, outside_the_day_of, price_or, xml_bytes

NAMESPACE = "urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4"
EIC = "A01"
LONGEST_PARTY = 16
Places = dict[tuple[pd.Timestamp, str, int], Bid]
"""Bids by their start, product and rank in price, which together give the identifier."""


def unfit(settings: Settings, day: date) -> Iterator[str]:
    rules, sender = settings.market, settings.participant.id
    if reasons := list(outside_the_day_of("Europe/Copenhagen", rules, day)):
        yield from reasons
        return
    if not sender:
        yield "participant.id is not set; it is your EIC"
    if len(sender) > LONGEST_PARTY:
        yield f"participant.id has over {LONGEST_PARTY} characters"
    if rules.node not in settings.formats.nordic_fcr.zones:
        yield f"formats.nordic_fcr.zones has no EIC for {rules.node}; check formats.nordic_fcr.receiver too"
    if any(service.reserve_minutes != 60 for service in rules.products.values()):
        yield "it trades whole hours, so each service's reserve_minutes must be 60"


def render(order: Order) -> Rendered:
    rules = order.settings.market
    offered = _places(order.bids)
    withdrawn = {
        place: replace(bid, volume_mw=0.0)
        for bids in order.earlier
        for place, bid in _places(bids).items()
        if place not in offered
    }
    services: dict[str, list[Element]] = {}
    for (_, product, rank), bid in sorted((offered | withdrawn).items()):
        services.setdefault(rules.service_of(product), []).append(_series(order, bid, rank))
    files = {
        f"nordic-fcr{'-' * bool(service)}{service}.xml": xml_bytes(_document(order, series))
        for service, series in services.items()
    }
    note = (
        f"The nordic-fcr files withdraw {len(withdrawn)} earlier bids, by a quantity of 0. If no earlier file was "
        f"sent, run `fleetbid withdraw --day {order.day}` and bid again."
    )
    return Rendered(files, list(offered.values()), [note] * bool(withdrawn))


def _places(bids: Iterable[Bid]) -> Places:
    places: Places = {}
    for start, hour in by_start(bid for bid in bids if bid.product != ENERGY).items():
        for position, bid in enumerate(hour):
            places[start, bid.product, sum(other.product == bid.product for other in hour[:position])] = bid
    return places


def _document(order: Order, series: list[Element]) -> Element:
    rules, codes, sender = order.settings.market, order.settings.formats.nordic_fcr, order.settings.participant

    def party(role: str, name: str, scheme: str, kind: str) -> list[Element]:
        prefix = f"{role}_MarketParticipant"
        return [element(f"{prefix}.mRID", name, codingScheme=scheme), element(f"{prefix}.marketRole.type", kind)]

    # A changed bid needs a new document, even if it returns to what an earlier one held.
    content = (text for each in series for text in each.itertext())
    return element(
        "ReserveBid_MarketDocument",
        element("mRID", str(sender.uuid(len(order.earlier), codes, *content))),
        element("revisionNumber", "1"),
        element("type", codes.document_type),
        element("process.processType", codes.process_type),
        *party("sender", sender.id, codes.coding_scheme, codes.sender_role),
        *party("receiver", codes.receiver, EIC, codes.receiver_role),
        element("createdDateTime", f"{order.now.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}"),
        _interval("reserveBid_Period.timeInterval", rules.day_begins(order.day), rules.day_begins(order.day + DAY)),
        element("domain.mRID", codes.domain or codes.zones[rules.node], codingScheme=EIC),
        *party("subject", sender.id, codes.coding_scheme, codes.sender_role),
        *series,
        xmlns=NAMESPACE,
    )


def _series(order: Order, bid: Bid, rank: int) -> Element:
    rules, codes = order.settings.market, order.settings.formats.nordic_fcr
    service, product, zone = rules.service_of(bid.product), plain(bid.product), codes.zones[rules.node]
    optional = {
        "marketAgreement.type": codes.agreement_type,
        "standard_MarketProduct.marketProductType": codes.product_types[product],
    }
    point = element(
        "Point",
        element("position", "1"),
        element("quantity.quantity", f"{bid.volume_mw:.1f}"),
        element("price.amount", f"{price_or(bid, rules.service(service).reserve_price_floor):.2f}"),
    )
    hour = _interval("timeInterval", bid.interval_start, bid.interval_end)
    return element(
        "Bid_TimeSeries",
        element("mRID", str(order.settings.participant.bid_uuid(service, product, bid.interval_start, rank))),
        element("auction.mRID", codes.auctions.get(service) or codes.auction),
        element("businessType", codes.business_types[product]),
        element("acquiring_Domain.mRID", codes.acquiring_domain or zone, codingScheme=EIC),
        element("connecting_Domain.mRID", zone, codingScheme=EIC),
        element("quantity_Measurement_Unit.name", "MAW"),
        element("currency_Unit.name", rules.currency),
        element("price_Measurement_Unit.name", "MAW"),
        element("divisible", codes.divisible),
        element("flowDirection.direction", codes.directions[product]),
        *(element(tag, code) for tag, code in optional.items() if code),
        element("Period", hour, element("resolution", "PT60M"), point),
    )


def _interval(tag: str, start: pd.Timestamp, end: pd.Timestamp) -> Element:
    edges = {"start": start, "end": end}
    return element(tag, *(element(name, f"{edge.tz_convert('UTC'):%Y-%m-%dT%H:%MZ}") for name, edge in edges.items()))
