"""`fleetbid init`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from domain.errors import FleetbidError
from flows.cli.commands.common import Overrides
from flows.report.terminal import results


def init(
    market: Annotated[str, typer.Option(metavar="NAME", help="ercot, pjm, dk2, gb, or your own rules file.")],
    services: Annotated[
        str | None, typer.Option(metavar="A,B", help="The reserve services to sell together, such as ecrs,non-spin.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Start a project in this folder by writing a commented fleetbid.toml."""
    from domain.settings import SETTINGS_FILE
    from flows.cli.settings_text import advice_on_services, starting_settings, write_settings_file

    path = Path(SETTINGS_FILE)
    if path.exists():
        raise FleetbidError(f"{path.resolve()} already exists. Edit it, or start the new project in another folder.")
    names = [name.strip() for name in (services or "").split(",") if name.strip()]
    chosen = [f"market.services={json.dumps(names, ensure_ascii=False)}"] if names else []
    settings = starting_settings(market, [*chosen, *(overrides or ())])
    write_settings_file(path, settings)
    for line in advice_on_services(settings.market):
        results.print(line)
    results.print(f"Wrote {path}. Next, load prices and sessions with `fleetbid ingest FILE...` or `fleetbid fetch`.")
