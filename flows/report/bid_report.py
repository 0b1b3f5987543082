"""The report beside a bid file."""

from dataclasses import replace
from pathlib import Path

from domain.settings import Settings
from flows.bid.bidding import LiveBid
from flows.planning.plans import failure_reason
from flows.planning.stages import RunStage, Stage, directly
from flows.report import REPORT_FILE
from warehouse.fetch.clock import Clock


def report_path(bid: LiveBid) -> Path:
    return bid.file.with_name(REPORT_FILE)


def with_report(
    folder: Path, settings: Settings, bid: LiveBid, run_stage: RunStage = directly, clock: Clock | None = None
) -> LiveBid:
    """Write the report on bids that are already written. Nothing is raised: a failure goes into `report_warnings`."""
    try:
        warnings = run_stage(Stage.REPORT, lambda: _write(folder, settings, bid, clock))
    except Exception as error:  # Prefect itself can fail a task.
        warnings = [f"The report failed: {failure_reason(error)}"]
    return replace(bid, report_warnings=tuple(warnings))


def _write(folder: Path, settings: Settings, bid: LiveBid, clock: Clock | None) -> list[str]:
    try:
        # Should this fail, a page about earlier bids must not be left to vouch for these.
        report_path(bid).unlink(missing_ok=True)
        # Imported only now, so that the report's libraries can neither delay nor stop the bid.
        from flows.report.page import Selection, write_report

        write_report(folder, settings, report_path(bid), Selection(run_id=bid.run.run_id), clock)
    except Exception as error:
        return [f"The bids are written, but their report is not: {failure_reason(error)}"]
    return []
