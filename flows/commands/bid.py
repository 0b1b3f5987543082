"""`fleetbid bid`."""

from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.commands import common
from flows.commands.common import Overrides, day_option, progress, results

if TYPE_CHECKING:
    from domain.settings import Settings
    from flows.bidding import LiveBid


def bid(
    day: Annotated[date | None, day_option("--day", "The delivery day. Default: tomorrow.")] = None,
    strategy: Annotated[str | None, typer.Option(metavar="NAME", help="Default: bid.strategy.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where bids.csv goes. Default: out/DAY.")] = None,
    overrides: Overrides = None,
) -> None:
    """Bid for a day as of its gate, store the run, and write bids.csv and its report."""
    import pandas as pd

    from flows.bidding import default_out, require_live_support, tomorrow

    folder, settings = common.project(common.with_flags(overrides, {"bid.strategy": strategy}))
    day = day or tomorrow(settings, pd.Timestamp.now("UTC"))
    require_live_support(settings, day)
    with ExitStack() as stack:
        made = bid_and_show(folder, settings, day, out or default_out(folder, day), common.enter_prefect(stack, folder))
        report_and_show(folder, settings, made)


def bid_and_show(folder: Path, settings: "Settings", day: date, out: Path, with_prefect: bool) -> "LiveBid":
    from flows.bidding import run_bid
    from flows.summaries import bid_heading, bids_table, plan_lines

    if with_prefect:
        from flows.orchestration.flows import bid_flow

        made = bid_flow(folder, settings, day, out)
    else:
        made = run_bid(folder, settings, day, out, common.show_step)
    for note in made.notes:
        progress.print(f"Note: {note}")
    results.print(bid_heading(made), style="bold")
    common.show_table(bids_table(made.plan, settings.market))
    for line in (*plan_lines(made.plan, settings.market), f"Wrote {made.file}"):
        results.print(line)
    common.warn(made.plan.warnings)
    if made.in_outbox:
        progress.print("Another program has the warehouse open. The next fleetbid command will store this run.")
    return made


def report_and_show(folder: Path, settings: "Settings", made: "LiveBid") -> None:
    from flows.bid_report import report_beside, report_path

    if warnings := report_beside(folder, settings, made):
        common.warn(warnings)
    else:
        results.print(f"Report: {report_path(made)}")
