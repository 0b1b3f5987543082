"""The files that a plan is handed over in."""

from contextlib import suppress
from datetime import date
from pathlib import Path

from domain.market.bids import bids_frame
from domain.plan import SCHEDULE_COLUMNS, Plan
from domain.settings import Settings
from warehouse.send.csv_out import write_csv

BIDS_FILE = "bids.csv"
SCHEDULE_FILE = "schedule.csv"
DRY_RUN_FOLDER = "dry-run"


def default_out(folder: Path, day: date) -> Path:
    return folder / "out" / day.isoformat()


def write_bid_files(plan: Plan, settings: Settings, out: Path) -> Path:
    """Write the bids, and the schedule of a plan that has one. Returns the path of the bids."""
    write_csv(bids_frame(plan.bids, settings.market), out / BIDS_FILE)
    if plan.schedule is not None:
        write_csv(plan.schedule[list(SCHEDULE_COLUMNS)], out / SCHEDULE_FILE)
    elif is_our_schedule(out / SCHEDULE_FILE):  # It would pass for the schedule of the new bids.
        with suppress(OSError):
            (out / SCHEDULE_FILE).unlink()
    return out / BIDS_FILE


def is_our_schedule(path: Path) -> bool:
    """A user's own file of that name has other columns."""
    with suppress(OSError), path.open("rb") as file:
        return file.readline().rstrip() == ",".join(SCHEDULE_COLUMNS).encode()
    return False
