"""How a backfill's CPU time and memory grow with its days and with the fleet, on generated history.

    python -m benchmarks.scaling [--days 3] [--vehicles 1000] [--factor 10] [--market M]

Each backfill runs in a new process on one worker, without Prefect. The time of its imports is left out, so that a
fixed cost cannot hide growth: a first day is replayed before the clock starts.
"""

import tempfile
import time
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.one_day import in_own_process, peak_gb
from benchmarks.projects import build_project
from domain.settings import Settings, market_settings
from domain.timegrid import DAY
from flows.backfill import run_backfill
from flows.cli.commands.common import Overrides

FIRST_DAY = date(2024, 10, 7)


def measure(folder: Path, settings: Settings, days: int) -> tuple[float, float]:
    """CPU seconds, and the peak memory in GB."""
    run_backfill(folder, settings, FIRST_DAY - DAY, FIRST_DAY - DAY)
    began = time.process_time()
    if failures := run_backfill(folder, settings, FIRST_DAY, FIRST_DAY + (days - 1) * DAY).failures:
        raise SystemExit(f"{failures[0].day} failed: {failures[0].reason}")
    return time.process_time() - began, peak_gb()


def main(
    days: Annotated[int, typer.Option(min=1)] = 3,
    vehicles: Annotated[int, typer.Option(min=1)] = 1000,
    factor: Annotated[int, typer.Option(min=2)] = 10,
    market: str = "ercot",
    overrides: Overrides = None,
) -> None:
    settings = market_settings(market, [*(overrides or ()), "backfill.workers=1"])
    print("| Days | Vehicles | CPU s | Times the first | Peak GB |\n|---|---|---|---|---|", flush=True)
    first_seconds = 0.0
    for length, fleet in ((days, vehicles), (factor * days, vehicles), (days, factor * vehicles)):
        with tempfile.TemporaryDirectory() as name:
            # Every fleet has the same prices, and the short backfill's days are the long one's first.
            in_own_process(build_project, Path(name), settings, FIRST_DAY - DAY, FIRST_DAY + factor * days * DAY, fleet)
            seconds, peak = in_own_process(measure, Path(name), settings, length)
        first_seconds = first_seconds or seconds
        print(f"| {length} | {fleet:,} | {seconds:.1f} | {seconds / first_seconds:.1f} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    typer.run(main)
