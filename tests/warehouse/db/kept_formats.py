"""Makes this format's `format_N.duckdb.gz` from generated data: `python -m tests.warehouse.db.kept_formats`.

The files stand for the warehouses that users already have. Once a format is released its file is never made again: a
changed table then needs an entry in `warehouse.db.schema.MIGRATIONS`.
"""

import contextlib
import gzip
import json
import tempfile
from datetime import date
from pathlib import Path

from domain.settings import market_settings
from flows.backfill import run_backfill
from flows.bid.bidding import run_bid
from flows.cli.generated import generated_project
from tests.warehouse.projects import PRICES, SESSIONS, Project, lines
from warehouse.db import schema
from warehouse.db.connection import WAREHOUSE_FILE
from warehouse.ingest.load import load_reply

RELEASED = (1, 2)
DAY = date(2024, 6, 20)
CORRECTED_HOUR = "2024-06-10T17:00Z,2024-06-10T18:00Z"
OVERRIDES = (
    "market.min_bid_mw=0.001",
    "market.bid_step_mw=0.001",
    "scenarios.draws=40",
    "scenarios.count=2",
    "backfill.workers=1",
)
CREDIT = {
    "id": "2",
    "credit": True,
    "credit_reference_id": "1",
    "cdr_location": {"evse_uid": "E1"},
    "start_date_time": "2024-06-10T18:00:00Z",
    "end_date_time": "2024-06-10T20:00:00Z",
    "total_energy": 5,
}


def kept(version):
    return Path(__file__).with_name(f"format_{version}.duckdb.gz")


def fill(folder):
    """Something in every table."""
    project, settings = Project(folder), market_settings("ercot", OVERRIDES)
    generated_project(folder, settings, date(2024, 6, 1), date(2024, 6, 21), vehicles=8)
    project.load(lines(PRICES, f"{CORRECTED_HOUR},energy,123.45", f"{CORRECTED_HOUR},temperature_c,31"))
    project.load(lines(SESSIONS, "OPEN,2024-06-21T18:00Z,,1", f"BAD,{CORRECTED_HOUR},-1"))
    load_reply(folder, settings, "generated credit", json.dumps([CREDIT]).encode())
    assert not run_backfill(folder, settings, DAY, DAY, ["fleet", "perfect-foresight"]).failures
    run_bid(folder, settings, date(2024, 6, 21), folder / "out")


if __name__ == "__main__":
    target = kept(schema.format_version()).resolve()
    if target.exists():
        raise SystemExit(f"{target.name} exists. Keep it as it is.")
    # Relative paths, so that the file names no folder of the machine that made it.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        fill(Path())
        target.write_bytes(gzip.compress(Path(WAREHOUSE_FILE).read_bytes(), mtime=0))
