"""`fleetbid demo`."""

from contextlib import suppress
from datetime import date
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from domain.errors import FleetbidError
from flows.cli.commands import common
from flows.cli.commands.backfill import backfill_and_show
from flows.cli.commands.bid import bid_and_show, show_report
from flows.cli.commands.common import Overrides
from flows.report.terminal import results, show_step

if TYPE_CHECKING:
    from domain.settings import Settings

HISTORY_DAYS = 63  # nine weeks: ample for every forecast, also on the first day replayed
BACKFILL_DAYS = 3  # the fewest that show a trend in the report
STRATEGIES = ("arrival", "energy-only", "fleet", "perfect-foresight")
LEAST_VEHICLES = 1000  # a smaller fleet's forecast errors would swamp the strategies' differences
VEHICLES_PER_MW = 4000  # enough to offer the market's smallest reserve bid through the night
_SENDER = ("participant.id=DEMO", "participant.resource=DEMO_FLEET", "participant.portfolio=DEMO")
# What each market's demo sells, and the formats that it writes.
SHOWN = {
    "ercot": ('market.services=["ecrs", "non-spin"]', 'bid.formats=["ercot"]', *_SENDER),
    "dk2": (
        'market.services=["fcr-n-late", "fcr-d-up-late", "fcr-d-down-late"]',
        'bid.formats=["nord-pool", "nordic-fcr"]',
        *_SENDER,
    ),
    "gb": ('market.services=["dynamic-containment", "dynamic-moderation", "dynamic-regulation"]',),
    "pjm": ('market.services=["regulation", "synchronized-day-ahead"]',),
}


def demo(
    market: Annotated[str, typer.Option(metavar="NAME", help="ercot, pjm, dk2 or gb.")] = "ercot",
    overrides: Overrides = None,
) -> None:
    """Run the whole pipeline offline on generated data, in a new folder under fleetbid-demo."""
    import pandas as pd

    from domain.timegrid import DAY, HOUR
    from flows.bid.bidding import default_out, require_live_support
    from flows.cli.generated import generated_project
    from flows.planning.days import tomorrow
    from flows.report.bid_report import with_report

    now = pd.Timestamp.now("UTC")
    settings = _settings(market, overrides or [], now.date())
    day = tomorrow(settings, now)
    if settings.market.gate_of(day) < now + HOUR:
        day += DAY
    require_live_support(settings, day)
    vehicles = max(LEAST_VEHICLES, round(VEHICLES_PER_MW * settings.market.min_bid_mw))
    folder = _new_folder(Path(market).stem)
    results.print(f"Demo on generated data: made-up {market} prices, and {vehicles:,} made-up vehicles.", style="bold")
    with common.launch_prefect(folder) as launch:
        launch.proceed()
        show_step(
            f"Generate and load {HISTORY_DAYS} days of history",
            lambda: generated_project(folder, settings, day - HISTORY_DAYS * DAY, day - DAY, vehicles),
        )
        with_prefect = common.enter_prefect(launch)
        made = bid_and_show(folder, settings, day, default_out(folder, day), with_prefect)
        last = day - 2 * DAY
        first = last - (BACKFILL_DAYS - 1) * DAY
        results.print(f"\nBackfill of {first} to {last}, on the same generated data", style="bold")
        backfill_and_show(folder, settings, first, last, STRATEGIES, {}, lambda replay: with_prefect)
    results.print(f'\nThe project is in {folder}. There, try: fleetbid sql "FROM settlements"')
    show_report(with_report(folder, settings, made))  # Again, now with the backfill in it.


def _settings(market: str, overrides: list[str], day: date) -> "Settings":
    """With all that `SHOWN` adds, unless the user's own settings rule that out."""
    from flows.bid.bidding import require_live_support
    from flows.cli.settings_text import starting_settings

    # Real prices must never be fetched into generated history.
    overrides = ["fetch.sources=[]", *overrides]
    with suppress(FleetbidError):
        settings = starting_settings(market, [*SHOWN.get(market, ()), *overrides])
        require_live_support(settings, day)
        return settings
    return starting_settings(market, overrides)


def _new_folder(market: str) -> Path:
    """A folder that did not exist, since a user may have put work of their own into an earlier demo."""
    parent = Path.cwd() / "fleetbid-demo"
    parent.mkdir(exist_ok=True)
    for number in count(1):
        folder = parent / (market if number == 1 else f"{market}-{number}")
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder
