"""Replies on their way into the warehouse.

Each is written to disk as it arrives and removed once the warehouse holds it, so neither a busy warehouse nor a
killed process loses one. Its name says when it came and what was asked.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path

import pandas as pd

from domain.errors import FleetbidError
from domain.settings.root import Settings
from warehouse.db.connection import WarehouseBusyError, connect
from warehouse.fetch.feed import Days
from warehouse.ingest.load import Summary, load_reply

WAITING = Path("replies", "waiting")
REFUSED = Path("replies", "refused")
BUSY_SECONDS = 10.0

_DAY = r"\d{4}-\d\d-\d\d"
_NAME = re.compile(rf"(?P<received>\d{{8}}T\d{{6}}Z)_(?P<feed>.+)_(?P<first>{_DAY})_(?P<last>{_DAY})_\d+\.json")


def save(folder: Path, source: str, feed: str, days: Days, content: bytes, received_at: pd.Timestamp) -> Path:
    (folder / WAITING).mkdir(parents=True, exist_ok=True)
    stem = f"{received_at:%Y%m%dT%H%M%SZ}_{_slug(source, feed)}_{days.first}_{days.last}"
    page = 1
    while (path := folder / WAITING / f"{stem}_{page}.json").exists():
        page += 1
    unfinished = path.with_suffix(".part")
    unfinished.write_bytes(content)
    return unfinished.replace(path)


def waiting_replies(folder: Path) -> list[Path]:
    """The replies that the warehouse does not hold yet, oldest first."""
    return sorted(path for path in (folder / WAITING).glob("*.json") if _NAME.fullmatch(path.name))


def load_waiting(folder: Path, settings: Settings, into: Path | None = None) -> dict[Path, Summary | FleetbidError]:
    """Loads the waiting replies, and sets aside those that are refused. Raises WarehouseBusyError.

    With `into`, the folder of a copy of the warehouse, they are loaded there and keep waiting for the real one.
    """
    return dict(loading(folder, settings, into))


def loading(
    folder: Path, settings: Settings, into: Path | None = None
) -> Iterator[tuple[Path, Summary | FleetbidError]]:
    """`load_waiting`, one reply at a time."""
    paths = waiting_replies(folder)
    if paths:
        with connect(into or folder, settings, write=True, wait_seconds=BUSY_SECONDS):
            pass
    for path in paths:
        try:
            content = path.read_bytes()
        except FileNotFoundError:  # another process has just loaded it
            continue
        result: Summary | FleetbidError
        try:
            result = load_reply(into or folder, settings, path.name, content, pd.Timestamp(path.name.partition("_")[0]))
        except WarehouseBusyError:
            raise
        except Exception as error:  # whatever the cause, one reply must not block all those behind it, day after day
            cause = error if isinstance(error, FleetbidError) else f"{path.name} could not be read: {error!r}."
            result = FleetbidError(f"{cause} The reply is in {REFUSED}.")
            if into is None:
                (folder / REFUSED).mkdir(exist_ok=True)
                (folder / REFUSED / path.name).write_bytes(content)
        if into is None:
            path.unlink(missing_ok=True)
        yield path, result


def answered(files: Iterable[str], source: str, feed: str) -> Iterator[tuple[Days, pd.Timestamp]]:
    """The days that each of a feed's replies among `files` was asked for, and when it came."""
    for name in filter(None, map(_NAME.fullmatch, files)):
        if name["feed"] == _slug(source, feed):
            days = Days(date.fromisoformat(name["first"]), date.fromisoformat(name["last"]))
            yield days, pd.Timestamp(name["received"])


def _slug(source: str, feed: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", f"{source} {feed}")
