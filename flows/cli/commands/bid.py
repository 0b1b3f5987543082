"""`fleetbid bid`."""

import json
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from domain.errors import FleetbidError, NotEnoughHistoryError
from flows.cli.commands import common
from flows.cli.commands.common import Overrides, day_option
from flows.planning.days import tomorrow
from flows.report.terminal import progress, results, show_stage, show_table, warn

if TYPE_CHECKING:
    from domain.history import History
    from domain.scenarios import GivenScenarios
    from domain.settings import Settings
    from flows.bid.bidding import LiveBid


def bid(
    day: Annotated[date | None, day_option("--day", "The delivery day. Default: tomorrow.")] = None,
    strategy: Annotated[str | None, typer.Option(metavar="NAME", help="Default: bid.strategy.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where bids.csv goes. Default: out/DAY.")] = None,
    scenarios: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own scenarios, in place of the draws of what they hold.")
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format",
            metavar="NAME",
            help="Also write ercot, nordic-fcr or nord-pool. Repeatable. Default: bid.formats.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Write the files, by default to out/DAY/dry-run, and store nothing.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Bid for a day as of its gate, store the run, and write bids.csv and its report."""
    flags = {"bid.strategy": strategy, "bid.formats": json.dumps(formats) if formats else None}
    folder, settings = common.project(common.with_flags(overrides, flags))
    day = day or tomorrow(settings, datetime.now(UTC))
    try:
        (_dry_run if dry_run else _stored_run)(folder, settings, day, out, scenarios)
    except NotEnoughHistoryError as error:
        raise FleetbidError(f"{error}\n{_history_held(folder, settings)} `--day` chooses the day.") from None


def _stored_run(folder: Path, settings: "Settings", day: date, out: Path | None, scenarios: Path | None) -> None:
    with common.launch_prefect(folder) as launch:
        from flows.bid.bidding import require_live_support, sufficient_history
        from flows.bid.files import default_out
        from warehouse.send.csv_out import require_writable

        # A mistake shows before the wait for Prefect and the solver's work.
        require_live_support(settings, day)
        out = out or default_out(folder, day)
        require_writable(out)
        given = _given(scenarios, settings, day)
        history = sufficient_history(folder, settings, day)
        show_report(bid_and_show(folder, settings, day, out, common.enter_prefect(launch), history, given))


def _dry_run(folder: Path, settings: "Settings", day: date, out: Path | None, scenarios: Path | None) -> None:
    from flows.bid.bidding import try_bid
    from flows.bid.files import DRY_RUN_FOLDER, default_out
    from flows.report.bid_report import require_free_for_dry_run, with_report
    from warehouse.send.csv_out import require_writable

    out = out or default_out(folder, day) / DRY_RUN_FOLDER
    require_writable(out)
    require_free_for_dry_run(out)
    made = try_bid(folder, settings, day, out, show_stage, given=_given(scenarios, settings, day))
    _show(made, settings)
    show_report(with_report(folder, settings, made, show_stage))


def _given(scenarios: Path | None, settings: "Settings", day: date) -> "GivenScenarios | None":
    if scenarios is None:
        return None
    from flows.bid.given import read_given

    return read_given(scenarios, settings, day)


def _history_held(folder: Path, settings: "Settings") -> str:
    from warehouse.read.status import history_held
    from warehouse.results.temporary_copy import read_regardless

    with read_regardless(folder, settings) as con:
        return history_held(con, settings.market.timezone)


def bid_and_show(
    folder: Path,
    settings: "Settings",
    day: date,
    out: Path,
    with_prefect: bool,
    history: "History | None" = None,
    given: "GivenScenarios | None" = None,
) -> "LiveBid":
    from flows.bid.bidding import run_bid
    from flows.report.bid_report import with_report

    if with_prefect:
        from flows import pipeline
        from flows.orchestration.handover import Handover, handing_over

        with handing_over(Handover(settings, out=out, history=history, given=given)):
            made = pipeline.bid(folder, day, settings.bid.strategy)
    else:
        made = run_bid(folder, settings, day, out, show_stage, history=history, given=given)
        made = with_report(folder, settings, made, show_stage)
    _show(made, settings)
    return made


def _show(made: "LiveBid", settings: "Settings") -> None:
    from flows.report.gap import Gap
    from flows.report.summaries import bid_heading, bid_lines, bids_table

    gap = Gap.of(made.plan, settings.market.currency)
    for note in (*made.notes, *(gap.warnings(settings.solver.gap) if gap.is_wide else ())):
        progress.print(f"Note: {note}")
    results.print(bid_heading(made), style="bold")
    show_table(bids_table(made.plan, settings.market))
    written = (f"Wrote {file}" for file in (made.file, *made.native_files))
    for line in (*bid_lines(made), *written):
        results.print(line)
    warn(made.plan.warnings)
    if made.in_outbox:
        progress.print("Another program has the warehouse open. The next fleetbid command will store this run.")


def show_report(made: "LiveBid") -> None:
    from flows.report.bid_report import report_path

    if made.report_warnings:
        warn(made.report_warnings)
    else:
        results.print(f"Report: {report_path(made)}")
