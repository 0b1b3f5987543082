"""The everyday commands of this checkout, timed against those of any commit.

    python -m benchmarks.against_commit COMMIT CASES [--days 14] [--repeats 3] [--only bid] [--only backfill]

CASES is a folder with the folders ercot-2024 and dk2-2025, each holding prices.parquet and sessions.parquet. Each
side makes its own projects with its own `init` and `ingest`, in this Python environment. No day is timed twice in a
project, the sides take turns, and CPU time includes every process that a command starts.
"""

import compileall
import ctypes
import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from pathlib import Path
from statistics import median
from typing import Annotated

import typer

from benchmarks.projects import FIRST_DAYS
from domain.timegrid import DAY

CHECKOUT = Path(__file__).resolve().parents[1]
PACKAGES = ("domain", "flows", "forecast", "optimize", "scenarios", "warehouse")
MARKETS = {"ercot-2024": "ercot", "dk2-2025": "dk2"}
LIVE_CASE = "ercot-2024"
_ADOPT_ORPHANS = 36  # Linux's PR_SET_CHILD_SUBREAPER


class Part(StrEnum):
    BACKFILL = "backfill"
    BID = "bid"
    STATUS = "status"


@dataclass(frozen=True)
class Row:
    work: str
    theirs: float
    ours: float


@dataclass(frozen=True)
class Timing:
    wall_seconds: float
    cpu_seconds: float


@dataclass(frozen=True)
class Side:
    source: Path
    projects: Path

    def run(self, case: str, *arguments: object) -> Timing:
        """One command in the case's project, without any Prefect server or setting of the user's."""
        variables = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        command = [sys.executable, "-P", str(self.projects / "fleetbid.py"), *map(str, arguments)]
        wall, cpu = time.perf_counter(), _children_cpu_seconds()
        done = subprocess.run(
            command,
            cwd=self.projects / case,
            env=variables | {"PYTHONPATH": str(self.source)},
            capture_output=True,
            text=True,
        )
        wall = time.perf_counter() - wall
        if done.returncode or "without Prefect" in done.stderr:
            raise SystemExit(f"fleetbid {' '.join(command[3:])} failed in {self.source}:\n{done.stderr}")
        with suppress(ChildProcessError):
            while True:
                os.wait()  # Processes that outlived the command count too.
        return Timing(wall, _children_cpu_seconds() - cpu)

    def prepare(self, cases: Path) -> None:
        self.projects.mkdir()
        (self.projects / "fleetbid.py").write_text(
            "from flows.cli import main\n\nif __name__ == '__main__':\n    main()\n", encoding="utf-8"
        )
        for package in PACKAGES:
            compileall.compile_dir(self.source / package, quiet=1)  # As an installation does.
        for case, market in MARKETS.items():
            (self.projects / case).mkdir()
            self.run(case, "init", "--market", market)
            self.run(case, "ingest", cases / case / "prices.parquet", cases / case / "sessions.parquet")


def _children_cpu_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def unpack(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", "--end-of-options", commit], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        raise typer.BadParameter(archive.stderr.decode().strip(), param_hint="COMMIT")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def backfills(theirs: Side, ours: Side, days: int) -> Iterator[Row]:
    for case in MARKETS:
        span = ("--from", FIRST_DAYS[case], "--to", FIRST_DAYS[case] + (days - 1) * DAY)
        seconds = [side.run(case, "backfill", *span, "--strategy", "fleet").cpu_seconds for side in (theirs, ours)]
        yield Row(f"{days}-day `fleet` backfill of `{case}`: CPU time", *seconds)


def bids(theirs: Side, ours: Side, days: list[date]) -> Iterator[Row]:
    """A dry run stores nothing, so the bid after it still meets a new day."""
    for side in (theirs, ours):
        side.run(LIVE_CASE, "bid", "--day", days[0] - DAY, "--strategy", "arrival")  # Prefect builds its database.
    commands = ((theirs, ()), (ours, ("--dry-run",)), (ours, ()))
    walls = [[side.run(LIVE_CASE, "bid", "--day", day, *flag).wall_seconds for side, flag in commands] for day in days]
    old, dry, new = map(median, zip(*walls, strict=True))
    yield Row("`bid`: wall time", old, new)
    yield Row("`bid --dry-run`, against the commit's `bid`: wall time", old, dry)


def statuses(theirs: Side, ours: Side, days: list[date]) -> Iterator[Row]:
    walls = [[side.run(LIVE_CASE, "status", "--day", day).wall_seconds for side in (theirs, ours)] for day in days]
    yield Row("`status`: wall time", *map(median, zip(*walls, strict=True)))


def main(
    commit: str,
    cases: Annotated[Path, typer.Argument(exists=True, file_okay=False, resolve_path=True)],
    days: Annotated[int, typer.Option(min=1, max=40, help="The length of each backfill.")] = 14,
    repeats: Annotated[int, typer.Option(min=1, max=14, help="Days of which a wall time is the median.")] = 3,
    only: Annotated[list[Part] | None, typer.Option(help="Repeatable. Default: all.")] = None,
) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_ADOPT_ORPHANS, 1, 0, 0, 0)
    live_days = [FIRST_DAYS[LIVE_CASE] + (days + 1 + number) * DAY for number in range(repeats)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        theirs, ours = Side(unpack(commit, folder / "commit"), folder / "theirs"), Side(CHECKOUT, folder / "ours")
        for side in (theirs, ours):
            side.prepare(cases)
        parts = {
            Part.BACKFILL: backfills(theirs, ours, days),
            Part.BID: bids(theirs, ours, live_days),
            Part.STATUS: statuses(theirs, ours, live_days),
        }
        print(f"| Work | {commit}, s | Checkout, s | Ratio |\n|---|---|---|---|", flush=True)
        for part in dict.fromkeys(only or Part):
            for row in parts[part]:
                print(f"| {row.work} | {row.theirs:.1f} | {row.ours:.1f} | {row.ours / row.theirs:.2f} |", flush=True)


if __name__ == "__main__":
    typer.run(main)
