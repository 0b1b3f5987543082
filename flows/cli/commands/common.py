"""What the commands share: options, the project in the working folder, and starting Prefect."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from domain.errors import FleetbidError
from flows.planning.days import YEARS
from flows.report.terminal import show_step, warn

if TYPE_CHECKING:
    from domain.settings import Settings
    from flows.orchestration.session import PrefectLaunch

Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting. Repeatable.", show_default=False),
]
Sweeps = Annotated[
    list[str] | None, typer.Option("--sweep", metavar="KEY=A,B,...", help="Compare values of a setting. Repeatable.")
]
WorkerCount = Annotated[int | None, typer.Option(min=1, metavar="N", help="Local processes. Default: one per core.")]


def day_option(flag: str, help_text: str) -> Any:
    """An option that takes a date."""
    return typer.Option(flag, parser=_day, metavar="YYYY-MM-DD", help=help_text, show_default=False)


def _day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text} is no date. Write one like 2025-03-31.") from None
    if day.year not in YEARS:
        raise typer.BadParameter(f"the year {day.year} is out of range.")
    return day


def project(overrides: Iterable[str] | None) -> tuple[Path, "Settings"]:
    """The working folder, and its settings under the `--set` overrides.

    Runs that an open shell kept out of the warehouse go in first, so that every command sees them.
    """
    from domain.settings import load_settings
    from warehouse.results.outbox import deliver

    folder = Path.cwd()
    settings = load_settings(folder, overrides or ())
    try:
        deliver(folder, settings)
    except (FleetbidError, OSError) as error:
        warn([f"The outbox could not be emptied. {error}"])
    return folder, settings


def with_flags(overrides: Iterable[str] | None, flags: Mapping[str, object]) -> list[str]:
    """The overrides, then the flags that are shorthand for a setting and were given."""
    return [*(overrides or ()), *(f"{key}={value}" for key, value in flags.items() if value is not None)]


def launch_prefect(folder: Path) -> "PrefectLaunch":
    from flows.orchestration.session import PrefectLaunch

    return PrefectLaunch(folder)


def enter_prefect(launch: "PrefectLaunch") -> bool:
    """Connect to Prefect. If it is not to be had, say so: the work matters more than its log."""
    from flows.orchestration.session import PrefectUnavailableError

    try:
        show_step("Start Prefect", launch.connect)
    except PrefectUnavailableError as error:
        warn([f"{error} Going on without Prefect."])
        return False
    return True


def enter_users_prefect(folder: Path, stack: ExitStack) -> bool:
    """Connect only to a server of the user's. For work that takes less time than starting our own."""
    from flows.orchestration.session import USERS_SERVER

    return bool(os.environ.get(USERS_SERVER)) and enter_prefect(stack.enter_context(launch_prefect(folder)))
