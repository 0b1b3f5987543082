"""`fleetbid init`."""

from pathlib import Path
from typing import Annotated

import typer

from domain.errors import FleetbidError
from flows.cli.commands.common import Overrides
from flows.report.terminal import results


def init(
    market: Annotated[str, typer.Option(metavar="NAME", help="ercot, pjm, dk2, gb, or your own rules file.")],
    overrides: Overrides = None,
) -> None:
    """Start a project in this folder by writing a commented fleetbid.toml."""
    from domain.settings import SETTINGS_FILE
    from flows.cli.settings_text import settings_file, starting_settings

    path = Path(SETTINGS_FILE)
    if path.exists():
        raise FleetbidError(f"{path.resolve()} already exists. Edit it, or start the new project in another folder.")
    path.write_text(settings_file(starting_settings(market, overrides or ())), encoding="utf-8")
    results.print(f"Wrote {path}. Next, load prices and sessions with `fleetbid ingest FILE...` or `fleetbid fetch`.")
