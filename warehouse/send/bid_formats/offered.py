"""What earlier files offered for a day. It is kept in the project, since a trading system may take the files away."""

import json
from datetime import date
from pathlib import Path

import pandas as pd

from domain.market.bids import Bid
from domain.market.series import PRODUCTS, plain
from domain.settings import Settings
from warehouse.send.csv_out import write_whole

OFFERED = Path(".fleetbid", "offered")
Offered = dict[str, list[list[Bid]]]
"""By format: the bids that it carried each time that they changed, oldest first."""


def offered_path(folder: Path, day: date) -> Path:
    return folder / OFFERED / f"{day}.json"


def read_offered(path: Path, settings: Settings) -> Offered | None:
    """None if the record is damaged, or is of bids that had other identifiers."""
    rules = settings.market

    def bid(start: str, end: str, product: str, service: str, volume_mw: float, price: float | None) -> Bid:
        span = (pd.Timestamp(edge).tz_convert("UTC") for edge in (start, end))
        name = rules.series_of(service, PRODUCTS[PRODUCTS.index(product)])
        return Bid(next(span), next(span), name, float(volume_mw), None if price is None else float(price))

    try:
        stored = json.loads(path.read_bytes())
        if stored["sender"] != _sender(settings):
            return None
        formats = stored["formats"]
        return {name: [[bid(*row) for row in rows] for rows in issues] for name, issues in formats.items()}
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None


def write_offered(path: Path, settings: Settings, offered: Offered) -> None:
    def row(bid: Bid) -> list[object]:
        span = bid.interval_start.isoformat(), bid.interval_end.isoformat()
        return [*span, plain(bid.product), settings.market.service_of(bid.product), bid.volume_mw, bid.price]

    formats = {name: [list(map(row, bids)) for bids in issues] for name, issues in offered.items()}
    write_whole(json.dumps({"sender": _sender(settings), "formats": formats}), path)


def _sender(settings: Settings) -> str:
    return str(settings.participant.uuid(settings.market.name, settings.market.node))
