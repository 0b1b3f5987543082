"""A backfill on one worker and on two, without Prefect. The workers' start is counted.

python -m benchmarks.backfill [--days 56] [--vehicles 1000 | --data FOLDER] [--market M] [--from D]
"""

import os
import shutil
import tempfile
import time
from datetime import date
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from benchmarks.projects import build_project, described
from domain.settings import market_settings
from domain.timegrid import DAY
from flows.backfill import run_backfill
from flows.cli.commands.common import Overrides, day_option


def cpu_seconds() -> float:
    """Of this process and of its children that have ended."""
    return sum(os.times()[:4])


def main(
    days: int = 56,
    vehicles: int = 1000,
    data: Annotated[Path | None, typer.Option(help="A folder of price and session files.")] = None,
    market: str = "ercot",
    first: Annotated[date | None, day_option("--from", "Default: 2024-10-07.")] = None,
    overrides: Overrides = None,
) -> None:
    first = first or date(2024, 10, 7)
    last, history = first + (days - 1) * DAY, data or vehicles
    settings = market_settings(market, overrides or ())
    print(f"{settings.bid.strategy} in {market} from {first} to {last}, on {described(history)}", flush=True)
    walls, results = [], []
    with tempfile.TemporaryDirectory() as loaded:
        build_project(Path(loaded), settings, first, last, history)
        for workers in (1, 2):
            with tempfile.TemporaryDirectory() as folder:
                shutil.copytree(loaded, folder, dirs_exist_ok=True)
                settings = market_settings(market, [*(overrides or ()), f"backfill.workers={workers}"])
                wall, cpu = time.perf_counter(), cpu_seconds()
                results.append(run_backfill(Path(folder), settings, first, last))
                walls.append(time.perf_counter() - wall)
                print(f"workers={workers}: {walls[-1]:.0f} s, {cpu_seconds() - cpu:.0f} CPU s", flush=True)
    print(f"Two workers are {walls[0] / walls[1]:.2f} times as fast. {len(results[0].failures)} days failed.")
    print(results[0].comparison.drop(columns="variant").to_string(index=False, float_format="{:.3f}".format))
    pd.testing.assert_frame_equal(results[0].settlements, results[1].settlements, check_exact=True)
    print("Their settlements are identical.")


if __name__ == "__main__":
    typer.run(main)
