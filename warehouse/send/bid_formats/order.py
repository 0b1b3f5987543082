"""What every format is given and returns, and the pieces that several of them write."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pandas as pd

from domain.market.bids import Bid
from domain.market.rules import MarketRules
from domain.settings import Settings
from domain.timegrid import DAY, local_instant


@dataclass(frozen=True)
class Order:
    settings: Settings
    """With the rules of the day."""
    day: date
    bids: Sequence[Bid]
    """None has a volume of zero."""
    earlier: Sequence[Sequence[Bid]]
    """What each earlier file of this format carried for the day, which may still stand at the market."""
    now: pd.Timestamp


@dataclass(frozen=True)
class Rendered:
    files: Mapping[str, bytes]
    carried: Sequence[Bid]
    notes: Sequence[str] = ()


def by_start(bids: Iterable[Bid]) -> dict[pd.Timestamp, list[Bid]]:
    """Each interval's bids, in the order of time and then of price."""
    groups = defaultdict(list)
    for bid in sorted(bids, key=lambda bid: (bid.interval_start, bid.price is not None, bid.price or 0)):
        groups[bid.interval_start].append(bid)
    return dict(groups)


def price_or(bid: Bid, limit: float | None) -> float:
    """No format has a bid at any price, so one is made at the market's limit."""
    price = limit if bid.price is None else bid.price
    assert price is not None
    return round(price, 2) + 0.0


def local_times(instants: Iterable[pd.Timestamp], rules: MarketRules) -> str:
    return ", ".join(f"{instant.tz_convert(rules.timezone):%H:%M %Z}" for instant in sorted(set(instants)))


def outside_the_day_of(zone: str, rules: MarketRules, day: date) -> Iterator[str]:
    """The reason, if the market's delivery day is not the calendar day in a format's own zone."""
    if any(rules.day_begins(each) != local_instant(each, time(0), zone) for each in (day, day + DAY)):
        yield f"its day runs from midnight in {zone}, and that of {rules.name} does not"


def element(tag: str, *content: Element | str, **attributes: str) -> Element:
    """An XML element with either text or children."""
    made = Element(tag, attributes)
    made.text = "".join(part for part in content if isinstance(part, str))
    made.extend([part for part in content if isinstance(part, Element)])
    return made


def xml_bytes(root: Element) -> bytes:
    ElementTree.indent(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode").encode() + b"\n"
