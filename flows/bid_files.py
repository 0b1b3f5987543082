"""The files that a plan is handed over in."""

from pathlib import Path

from domain.plan import SCHEDULE_COLUMNS, Plan, bids_frame
from warehouse.csv_out import write_csv

BIDS_FILE = "bids.csv"
SCHEDULE_FILE = "schedule.csv"


def write_bid_files(plan: Plan, out: Path) -> Path:
    """Write the bids, and the schedule of a plan that has one. Returns the path of the bids."""
    write_csv(bids_frame(plan.bids), out / BIDS_FILE)
    if plan.schedule is not None:
        write_csv(plan.schedule[list(SCHEDULE_COLUMNS)], out / SCHEDULE_FILE)
    return out / BIDS_FILE
