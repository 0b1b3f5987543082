"""The everyday commands of this checkout, timed against those of any commit.

    python -m benchmarks.against_commit COMMIT CASES [--days 14] [--repeats 3] [--only ROW]...

CASES is a folder with the folders ercot-2024 and dk2-2025, each holding prices.parquet and sessions.parquet. Each
side makes its own projects with its own `init` and `ingest`, in this Python environment. Their settings
name only the market, so both sides run on the defaults, whatever `init` chooses for a new project. No day is timed
twice in a project, the sides take turns, and CPU time includes every process that a command starts.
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
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from pathlib import Path
from statistics import median
from typing import Annotated

import typer

from benchmarks.projects import FIRST_DAYS
from domain.settings import SETTINGS_FILE
from domain.timegrid import DAY

CHECKOUT = Path(__file__).resolve().parents[1]
PACKAGES = ("domain", "flows", "forecast", "optimize", "scenarios", "warehouse")
MARKETS = {"ercot-2024": "ercot", "dk2-2025": "dk2"}
LIVE_CASE = "ercot-2024"
_ADOPT_ORPHANS = 36  # Linux's PR_SET_CHILD_SUBREAPER


class Part(StrEnum):
    BACKFILL = "backfill"
    ERCOT = "backfill-ercot"
    DK2 = "backfill-dk2"
    BID = "bid"
    DRY_RUN = "dry-run"
    STATUS = "status"


BACKFILLS = {Part.ERCOT: "ercot-2024", Part.DK2: "dk2-2025"}
BIDS = {
    Part.DRY_RUN: ("`bid --dry-run`, against the commit's `bid`: wall time", ("--dry-run",)),
    Part.BID: ("`bid`: wall time", ()),
}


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

    def prepare(self, cases: Path, names: Iterable[str]) -> None:
        self.projects.mkdir()
        (self.projects / "fleetbid.py").write_text(
            "from flows.cli import main\n\nif __name__ == '__main__':\n    main()\n", encoding="utf-8"
        )
        for package in PACKAGES:
            compileall.compile_dir(self.source / package, quiet=1)  # As an installation does.
        for case in names:
            market = MARKETS[case]
            (self.projects / case).mkdir()
            self.run(case, "init", "--market", market)
            (self.projects / case / SETTINGS_FILE).write_text(f'[market]\nname = "{market}"\n', encoding="utf-8")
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


def backfill(theirs: Side, ours: Side, case: str, days: int) -> Row:
    span = ("--from", FIRST_DAYS[case], "--to", FIRST_DAYS[case] + (days - 1) * DAY)
    seconds = [side.run(case, "backfill", *span, "--strategy", "fleet").cpu_seconds for side in (theirs, ours)]
    return Row(f"{days}-day `fleet` backfill of `{case}`: CPU time", *seconds)


def bids(theirs: Side, ours: Side, days: list[date], parts: list[Part]) -> Iterator[Row]:
    """A dry run stores nothing, so the bid after it still meets a new day."""
    for side in (theirs, ours):
        side.run(LIVE_CASE, "bid", "--day", days[0] - DAY, "--strategy", "arrival")  # Prefect builds its database.
    commands = [(theirs, ()), *((ours, BIDS[part][1]) for part in parts)]
    walls = [[side.run(LIVE_CASE, "bid", "--day", day, *flag).wall_seconds for side, flag in commands] for day in days]
    old, *new = map(median, zip(*walls, strict=True))
    for part, seconds in zip(parts, new, strict=True):
        yield Row(BIDS[part][0], old, seconds)


def status(theirs: Side, ours: Side, days: list[date]) -> Row:
    walls = [[side.run(LIVE_CASE, "status", "--day", day).wall_seconds for side in (theirs, ours)] for day in days]
    return Row("`status`: wall time", *map(median, zip(*walls, strict=True)))


def rows(theirs: Side, ours: Side, parts: set[Part], days: int, repeats: int) -> Iterator[Row]:
    live_days = [FIRST_DAYS[LIVE_CASE] + (days + 1 + number) * DAY for number in range(repeats)]
    yield from (backfill(theirs, ours, case, days) for part, case in BACKFILLS.items() if part in parts)
    if asked := [part for part in BIDS if part in parts]:
        yield from bids(theirs, ours, live_days, asked)
    if Part.STATUS in parts:
        yield status(theirs, ours, live_days)


def main(
    commit: str,
    cases: Annotated[Path, typer.Argument(exists=True, file_okay=False, resolve_path=True)],
    days: Annotated[int, typer.Option(min=1, max=40, help="The length of each backfill.")] = 14,
    repeats: Annotated[int, typer.Option(min=1, max=14, help="Days of which a wall time is the median.")] = 3,
    only: Annotated[list[Part] | None, typer.Option(help="A row, or both backfills. Repeatable.")] = None,
) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_ADOPT_ORPHANS, 1, 0, 0, 0)
    parts = set(only or Part)
    if Part.BACKFILL in parts:
        parts = parts - {Part.BACKFILL} | set(BACKFILLS)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        theirs, ours = Side(unpack(commit, folder / "commit"), folder / "theirs"), Side(CHECKOUT, folder / "ours")
        for side in (theirs, ours):
            side.prepare(cases, {BACKFILLS.get(part, LIVE_CASE) for part in parts})
        print(f"| Work | {commit}, s | Checkout, s | Ratio |\n|---|---|---|---|", flush=True)
        for row in rows(theirs, ours, parts, days, repeats):
            print(f"| {row.work} | {row.theirs:.1f} | {row.ours:.1f} | {row.ours / row.theirs:.2f} |", flush=True)


if __name__ == "__main__":
    typer.run(main)
