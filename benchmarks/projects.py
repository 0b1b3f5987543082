"""The projects that the benchmarks of a bid and a backfill run in."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from domain.settings import SETTINGS_FILE, Settings, market_settings
from domain.timegrid import DAY
from flows.cli.generated import generated_project
from flows.cli.settings_text import NEW_PROJECT, settings_file
from warehouse.ingest.load import ingest

CASES_HELP = "a folder with a folder for each case; docs/cases.md says what they hold"
# Where each real-data case's reference window of 56 days begins.
FIRST_DAYS = {
    "ercot-2024": date(2024, 10, 7),
    "gb-2024": date(2024, 3, 4),
    "dk2-2025": date(2025, 10, 6),
    "dk2-2019": date(2019, 12, 2),
    "caltech-2024": date(2024, 10, 7),
    "gb-auction-2024": date(2024, 10, 7),
}
# A case with only prices or only sessions takes the other from the case named here.
_COMPLETED_BY = {"caltech-2024": "ercot-2024", "gb-auction-2024": "gb-2024"}
_OWN_SETTINGS = {"gb-auction-2024": ("market.energy_minutes=60",)}


def case_settings(case: str, overrides: Sequence[str] = ()) -> Settings:
    """As `fleetbid init` writes them for the case's market."""
    market = ("ercot" if case == "caltech-2024" else case).partition("-")[0]
    return market_settings(market, [*NEW_PROJECT, *_OWN_SETTINGS.get(case, ()), *overrides])


def case_files(cases: Path, case: str) -> list[Path]:
    """The case's prices and sessions."""
    own = (cases / case / name for name in ("prices.parquet", "sessions.parquet"))
    return [file if file.exists() else cases / _COMPLETED_BY.get(case, case) / file.name for file in own]


def build_project(folder: Path, settings: Settings, first: date, last: date, history: Path | list[Path] | int) -> None:
    """A project for the days `first` to `last`, from files, or generated for a number of vehicles."""
    if not isinstance(history, int):
        (folder / SETTINGS_FILE).write_text(settings_file(settings), encoding="utf-8")
        ingest(folder, settings, [history] if isinstance(history, Path) else history)
    else:
        generated_project(folder, settings, first - settings.forecast.history_days * DAY, last + DAY, history)


def described(history: Path | int) -> str:
    return f"the files in {history}" if isinstance(history, Path) else f"{history:,} generated vehicles"
