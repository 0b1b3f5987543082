"""Writing a day's bids in every chosen format, in place of whatever an earlier bid left."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pandas as pd

from domain.errors import FleetbidError
from domain.market.bids import Bid, bids_frame
from domain.market.rules import MarketRules
from domain.market.series import ENERGY
from domain.settings import Settings
from domain.timegrid import HOUR
from warehouse.send.bid_formats.offered import offered_path, read_offered, write_offered
from warehouse.send.bid_formats.order import Order, Rendered
from warehouse.send.csv_out import csv_text, write_whole

SUPPLIER_FILE = "supplier.csv"
# Names the files that fleetbid wrote, so that a user's own, such as a signed copy, is never taken for one.
LIST_FILE = ".native-files"


@dataclass(frozen=True)
class NativeFiles:
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()


def require_formats(settings: Settings, day: date) -> None:
    """Raise unless each of `bid.formats` can be written for the day."""
    settings = settings.on(day)
    faults = [
        f"The format {name} cannot be written: {reason}."
        for name in settings.bid.formats
        for reason in _module(name).unfit(settings, day)
    ]
    if faults:
        raise FleetbidError("\n".join(faults))


def write_native_files(
    folder: Path,
    settings: Settings,
    day: date,
    bids: Iterable[Bid],
    out: Path,
    now: pd.Timestamp,
    *,
    dry_run: bool = False,
) -> NativeFiles:
    """Call it for every bid, also without formats, to clear the last one's files. A dry run counts as not sent."""
    settings, record = settings.on(day), offered_path(folder, day)
    rules, bids = settings.market, [bid for bid in bids if bid.volume_mw]
    notes, offered = [], read_offered(record, settings)
    if offered is None:
        notes.append(
            f"An earlier bid for {day} had another participant, market or node, or its record is damaged. These files "
            "do not replace it, so check at the market that it no longer stands."
        )
        offered = {}
    rendered: dict[str, Rendered] = {}
    for name in settings.bid.formats:
        order = Order(settings, day, bids, offered.get(name, []), now)
        rendered[name] = _rendered(name, order)
        notes += rendered[name].notes
        if order.earlier[-1:] != [rendered[name].carried]:
            offered[name] = [*offered.get(name, []), list(rendered[name].carried)]
    notes += [
        f"An earlier bid for {day} was written as {name}, and this one is not. If that was sent, it still stands."
        for name, issues in offered.items()
        if name not in rendered and issues[-1]
    ]
    files = {name: content for each in rendered.values() for name, content in each.files.items()}
    if rendered:
        carried = {bid for each in rendered.values() for bid in each.carried}
        left = [bid for bid in bids if bid not in carried]
        notes += _left_out(left, rules)
        if energy := [bid for bid in left if bid.product == ENERGY]:
            files[SUPPLIER_FILE] = csv_text(bids_frame(energy, rules)).encode()
        if not dry_run:  # First, so that no file can be sent without a record of it.
            write_offered(record, settings, offered)
    _replace_files(out, files)
    return NativeFiles(tuple(out / name for name in files), tuple(notes))


def native_files(out: Path) -> list[Path]:
    """The files in `out` that the last bid wrote for its formats."""
    try:
        names = (out / LIST_FILE).read_text(encoding="utf-8", errors="replace").splitlines()
        return [path for path in sorted(out.iterdir()) if path.name in names]
    except OSError:
        return []


def forget_offers(folder: Path, day: date) -> None:
    """Nothing was sent for the day, so its next bid has nothing to withdraw."""
    _remove(offered_path(folder, day))


def _module(name: str) -> ModuleType:
    return import_module(f"{__package__}.{name.replace('-', '_')}")


def _rendered(name: str, order: Order) -> Rendered:
    """The same bids again give the same files, but for the time of writing."""
    rendered: Rendered = _module(name).render(order)
    if order.earlier[-1:] == [rendered.carried]:
        again = _module(name).render(replace(order, earlier=order.earlier[:-1]))
        return replace(rendered, files=again.files)
    return rendered


def _left_out(bids: Sequence[Bid], rules: MarketRules) -> Iterator[str]:
    energy = [bid for bid in bids if bid.product == ENERGY]
    for verb, sign in (("bought", 1), ("sold", -1)):
        if own := [bid for bid in energy if bid.volume_mw * sign > 0]:
            mwh = sum(abs(bid.volume_mw) * ((bid.interval_end - bid.interval_start) / HOUR) for bid in own)
            yield (
                f"{len(own)} energy bids, for up to {mwh * 1000:,.1f} kWh, are in no market's file. They stay in "
                f"bids.csv, and {SUPPLIER_FILE} lists them to be {verb} through your supplier."
            )
    if services := sorted({rules.service_of(bid.product) or "reserve" for bid in bids if bid.product != ENERGY}):
        yield f"No chosen format carries the offers of {', '.join(services)}. They are in bids.csv only."


def _replace_files(out: Path, files: Mapping[str, bytes]) -> None:
    """The old files go before the list changes, so a kill leaves none that is stale and unlisted."""
    for path in native_files(out):
        if path.name not in files:
            _remove(path)
    if files:
        write_whole("".join(f"{name}\n" for name in files), out / LIST_FILE)
    else:
        _remove(out / LIST_FILE)
    for name, content in files.items():
        write_whole(content, out / name)


def _remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise FleetbidError(f"Cannot remove {path}: {error.strerror}.") from None
