"""How a backfill's CPU time and memory grow with its days, its fleet and `learned`, on generated history.

    python -m benchmarks.scaling [--days 3] [--vehicles 1000] [--factor 10] [--market M]

Backfills run on one worker, without Prefect, and each size in a new process. The time of imports is left out, so that a
fixed cost cannot hide growth: another day is replayed before the clock starts. Some days take twice as long as
others, so the long backfill is compared with the mean of short ones that cover the same days, each in a new project.
"""

import shutil
import tempfile
import time
from datetime import date
from pathlib import Path
from statistics import mean
from typing import Annotated

import typer

from benchmarks.one_day import in_own_process, peak_gb
from benchmarks.projects import build_project
from domain.settings import Settings, market_settings
from domain.timegrid import DAY
from flows.backfill import run_backfill
from flows.cli.commands.common import Overrides
from flows.cli.settings_text import NEW_PROJECT

FIRST_DAY = date(2024, 10, 7)


def replay(loaded: Path, settings: Settings, first: date, days: int) -> tuple[float, float]:
    """In a copy of the project: the CPU seconds, and this process's peak memory so far in GB."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(loaded, folder, dirs_exist_ok=True)
        began = time.process_time()
        if failures := run_backfill(Path(folder), settings, first, first + (days - 1) * DAY).failures:
            raise SystemExit(f"{failures[0].day} failed: {failures[0].reason}")
        return time.process_time() - began, peak_gb()


def measure(loaded: Path, settings: Settings, days: int, count: int) -> list[tuple[float, float]]:
    """`count` backfills of consecutive ranges."""
    replay(loaded, settings, FIRST_DAY - DAY, 1)
    return [replay(loaded, settings, FIRST_DAY + number * days * DAY, days) for number in range(count)]


def main(
    days: Annotated[int, typer.Option(min=1)] = 3,
    vehicles: Annotated[int, typer.Option(min=1)] = 1000,
    factor: Annotated[int, typer.Option(min=2)] = 10,
    market: str = "ercot",
    overrides: Overrides = None,
) -> None:
    settings = market_settings(market, [*(overrides or ()), "backfill.workers=1"])
    learning = market_settings(market, [*(overrides or ()), "backfill.workers=1", *NEW_PROJECT])
    span = FIRST_DAY - DAY, FIRST_DAY + factor * days * DAY  # Both fleets get the same prices.
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        for folder, fleet in ((small, vehicles), (large, factor * vehicles)):
            in_own_process(build_project, Path(folder), settings, *span, fleet)
        short = in_own_process(measure, Path(small), settings, days, factor)
        [long] = in_own_process(measure, Path(small), settings, factor * days, 1)
        [larger] = in_own_process(measure, Path(large), settings, days, 1)
        [learned] = in_own_process(measure, Path(small), learning, days, 1)
    usual = mean(seconds for seconds, _ in short), short[0][1]
    print("| Growth | CPU s | Ratio | Peak GB |\n|---|---|---|---|")
    for growth, (seconds, peak), (more_seconds, higher_peak) in (
        (f"{days} to {factor * days} days", usual, long),
        (f"{vehicles:,} to {factor * vehicles:,} vehicles", short[0], larger),
        ("`exact` to `learned`", short[0], learned),
    ):
        times = f"{seconds:.1f} to {more_seconds:.1f} | {more_seconds / seconds:.1f}"
        print(f"| {growth} | {times} | {peak:.2f} to {higher_peak:.2f} |")


if __name__ == "__main__":
    typer.run(main)
