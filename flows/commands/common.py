"""What the commands share: options, consoles and the project in the working folder."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

if TYPE_CHECKING:
    from domain.settings import Settings

# Messages quote users' files, so nothing in them is read as markup, and a path stays on one line.
results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
progress = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting. Repeatable.", show_default=False),
]


def day_option(flag: str, help_text: str) -> Any:
    """An option that takes a date."""
    return typer.Option(flag, parser=_day, metavar="YYYY-MM-DD", help=help_text, show_default=False)


def _day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text} is no date. Write one like 2025-03-31.") from None
    if not 1970 < day.year < 2200:
        raise typer.BadParameter(f"the year {day.year} is out of range.")
    return day


def project(overrides: Iterable[str] | None) -> tuple[Path, "Settings"]:
    """The working folder, and its settings under the `--set` overrides."""
    from domain.settings import load_settings

    folder = Path.cwd()
    return folder, load_settings(folder, overrides or ())


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        progress.print(f"Warning: {warning}", style="yellow")
