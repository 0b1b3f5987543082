"""Recording that a day's bids were not sent, and taking their files out of reach."""

import csv
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import chain, count
from pathlib import Path

import pandas as pd

from domain.errors import FleetbidError
from domain.settings import Settings
from flows.bid import REPORT_FILE
from flows.bid.files import BIDS_FILE, DRY_RUN_FOLDER, SCHEDULE_FILE, default_out, is_our_schedule
from warehouse.results import sent
from warehouse.results.outbox import post
from warehouse.results.rows import withdrawal_rows
from warehouse.results.temporary_copy import read_regardless
from warehouse.send.bid_formats import forget_offers, native_files

SUFFIX = ".withdrawn"


@dataclass(frozen=True)
class Withdrawal:
    runs: int
    """The bids that stood until now."""
    renamed: dict[Path, Path]
    stuck: list[str]
    """Why some files still have their names."""
    awarded: bool
    """The market has reported awards for the day."""
    in_outbox: bool


def withdraw_day(folder: Path, settings: Settings, day: date) -> Withdrawal:
    """The files go first. Running it again finishes what an interruption left."""
    with read_regardless(folder, settings) as con:
        live, run_ids = sent.read_live_day(con, settings, day), sent.standing_runs(con, day)
        ours = {(folder / file).resolve(): last for file, last in sent.last_writers(con, day).items()}
        unrecorded = sent.has_unrecorded_files(con, day)
    # A bid that was killed before its record has files too.
    for out in {default_out(folder, day), *(_folders_with_bids(folder, settings, day) if unrecorded else ())}:
        ours = {path.resolve(): True for path in _written_in(out)} | ours
    files = sorted(path for path, last in ours.items() if last and path.is_file())
    if not (run_ids or files or live.withdrawn):
        raise FleetbidError(f"There are no live bids for {day} in {settings.market.name}, so nothing is withdrawn.")
    renamed, stuck = {}, []
    for path in files:
        try:
            renamed[path] = path.rename(_free_name(path))
        except OSError as error:
            stuck.append(f"Cannot rename {path}: {error.strerror}.")
    forget_offers(folder, day)
    stored = post(folder, settings, withdrawal_rows(run_ids)) if run_ids else True
    return Withdrawal(len(run_ids), renamed, stuck, live.awarded, in_outbox=not stored)


def _written_in(out: Path) -> list[Path]:
    if not (out / BIDS_FILE).exists():
        return native_files(out)
    schedule = [out / SCHEDULE_FILE] * is_our_schedule(out / SCHEDULE_FILE)
    return [out / BIDS_FILE, out / REPORT_FILE, *schedule, *native_files(out)]


def _folders_with_bids(folder: Path, settings: Settings, day: date) -> list[Path]:
    """Where in the project `--out` may have put the day's bids."""
    found = []
    for path in folder.rglob(BIDS_FILE):
        with suppress(OSError, ValueError, TypeError, KeyError, StopIteration, csv.Error), path.open() as file:
            start = pd.Timestamp(next(csv.DictReader(file))["interval_start"])
            if settings.market.delivery_day(start) == day and path.parent.name != DRY_RUN_FOLDER:
                found.append(path.parent)
    return found


def _free_name(path: Path) -> Path:
    endings = chain([SUFFIX], (f".{number}{SUFFIX}" for number in count(2)))
    return next(name for name in (path.with_name(path.name + ending) for ending in endings) if not name.exists())
