"""The projects that the benchmarks of a bid and a backfill run in."""

from datetime import date
from pathlib import Path

from domain.settings import SETTINGS_FILE, Settings
from domain.timegrid import DAY
from flows.cli.generated import generated_project
from flows.cli.settings_text import settings_file
from warehouse.ingest.load import ingest

# Where each real-data case's reference window of 56 days begins.
FIRST_DAYS = {
    "ercot-2024": date(2024, 10, 7),
    "gb-2024": date(2024, 3, 4),
    "dk2-2025": date(2025, 10, 6),
    "dk2-2019": date(2019, 12, 2),
}


def build_project(folder: Path, settings: Settings, first: date, last: date, history: Path | int) -> None:
    """A project for the days `first` to `last`, from a folder of files or generated for a number of vehicles."""
    if isinstance(history, Path):
        (folder / SETTINGS_FILE).write_text(settings_file(settings), encoding="utf-8")
        ingest(folder, settings, [history])
    else:
        generated_project(folder, settings, first - settings.forecast.history_days * DAY, last + DAY, history)


def described(history: Path | int) -> str:
    return f"the files in {history}" if isinstance(history, Path) else f"{history:,} generated vehicles"
