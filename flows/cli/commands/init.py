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
    from flows.cli.settings_text import starting_settings, write_settings_file

    path = Path(SETTINGS_FILE)
    if path.exists():
        raise FleetbidError(f"{path.resolve()} already exists. Edit it, or start the new project in another folder.")
    write_settings_file(path, starting_settings(market, overrides or ()))
    results.print(f"Wrote {path}. Next, load prices and sessions with `fleetbid ingest FILE...` or `fleetbid fetch`.")
