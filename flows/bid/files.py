"""The files that a plan is handed over in."""

from contextlib import suppress
from pathlib import Path

from domain.market.bids import bids_frame
from domain.plan import SCHEDULE_COLUMNS, Plan
from domain.settings import Settings
from warehouse.send.csv_out import write_csv

BIDS_FILE = "bids.csv"
SCHEDULE_FILE = "schedule.csv"


def write_bid_files(plan: Plan, settings: Settings, out: Path) -> Path:
    """Write the bids, and the schedule of a plan that has one. Returns the path of the bids."""
    write_csv(bids_frame(plan.bids, settings.market), out / BIDS_FILE)
    if plan.schedule is not None:
        write_csv(plan.schedule[list(SCHEDULE_COLUMNS)], out / SCHEDULE_FILE)
    else:
        _remove_earlier_schedule(out / SCHEDULE_FILE)
    return out / BIDS_FILE


def _remove_earlier_schedule(path: Path) -> None:
    """It would pass for the schedule of the new bids. A user's own file of that name has other columns, and stays."""
    with suppress(OSError):
        with path.open("rb") as file:
            header = file.readline().rstrip()
        if header == ",".join(SCHEDULE_COLUMNS).encode():
            path.unlink()
