"""`fleetbid dispatch`."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from domain.errors import FleetbidError
from flows.cli.commands import common
from flows.cli.commands.common import Overrides
from flows.report.terminal import progress, show_data, warn

if TYPE_CHECKING:
    import pandas as pd

MOST_KW = 100_000_000


def dispatch(
    file: Annotated[
        Path | None,
        typer.Argument(help="The connected vehicles: charger, plug_in and what else is known. Default: open sessions."),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Dispatch the interval that holds this time. Default: the next.")
    ] = None,
    strategy: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose bids were sent, if not the newest.")
    ] = None,
    activation_up: Annotated[float, typer.Option(metavar="SHARE", help="Share of the upward award called.")] = 0,
    activation_down: Annotated[float, typer.Option(metavar="SHARE", help="Share of the downward award called.")] = 0,
    activation: Annotated[
        list[str] | None,
        typer.Option(metavar="SERVICE:up=SHARE", help="One service's call, up or down, in place of those. Repeatable."),
    ] = None,
    past_kw: Annotated[
        str | None,
        typer.Option(metavar="KW,...", help="The fleet's metered power in the intervals just before, oldest first."),
    ] = None,
    form: Annotated[
        str, typer.Option("--format", metavar="NAME", help="csv, or charging profiles: ocpp1.6, ocpp2.0.1 or ocpi.")
    ] = "csv",
    overrides: Overrides = None,
) -> None:
    """Print the next interval's set point for each connected vehicle, as CSV or as a charging profile."""
    import pandas as pd

    from flows.dispatch import Calls, set_points
    from optimize.registry import strategy_named
    from warehouse.send.csv_out import csv_text
    from warehouse.send.profiles import require_protocol

    protocol = None if form == "csv" else form
    if protocol is not None:
        require_protocol(protocol)
    if not (0 <= activation_up <= 1 and 0 <= activation_down <= 1):
        raise FleetbidError("--activation-up and --activation-down are shares of the award, from 0 to 1.")
    overrides = common.with_flags(overrides, {"bid.strategy": strategy})
    folder, settings = common.project(overrides)
    named = any(override.partition("=")[0].strip() == "bid.strategy" for override in overrides)
    strategy_named(settings.bid.strategy)
    next_start = pd.Timestamp.now("UTC").ceil(f"{settings.market.dispatch_minutes}min")
    instant = _instant(at, settings.fleet_timezone) if at else next_start
    calls = Calls(activation_up, activation_down, dict(map(_own_call, activation or ())))
    made = set_points(folder, settings, instant, file, calls, _powers(past_kw), protocol, strategy_sent=named)
    amounts = made.frame.select_dtypes(float).round(4) + 0.0  # Adding zero turns -0.0 into 0.0.
    show_data(made.profiles if protocol else [csv_text(made.frame.assign(**amounts))])
    for note in made.notes:
        progress.print(f"Note: {note}")
    warn(made.warnings)


def _own_call(text: str) -> tuple[tuple[str, str], float]:
    with suppress(ValueError):
        if (parts := re.fullmatch(r"([a-z0-9-]+):(up|down)=(.+)", text.strip())) and 0 <= float(parts[3]) <= 1:
            return (parts[1], parts[2]), float(parts[3])
    raise FleetbidError("--activation takes a service, a direction and a share from 0 to 1, such as ecrs:up=0.3.")


def _powers(text: str | None) -> list[float]:
    with suppress(ValueError):
        powers = [float(part) for part in text.split(",")] if text else []
        if all(abs(kw) <= MOST_KW for kw in powers):
            return powers
    raise FleetbidError(f"--past-kw takes numbers of up to {MOST_KW:,} kW with commas between, such as 410,395.5.")


def _instant(text: str, timezone: str) -> "pd.Timestamp":
    import pandas as pd

    try:
        stated = pd.Timestamp(datetime.fromisoformat(text))
    except ValueError:
        raise FleetbidError(f"--at {text} is no time. Write one like 2025-03-31T18:00 or 2025-03-31T16:00Z.") from None
    if stated.year not in common.YEARS:
        raise FleetbidError(f"--at {text}: the year {stated.year} is out of range.")
    instant = stated if stated.tz else stated.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    if pd.isna(instant):
        raise FleetbidError(f"--at {text} is repeated or skipped by a clock change in {timezone}. Add its offset.")
    return instant.tz_convert("UTC")
