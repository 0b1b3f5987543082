"""The report beside a bid file."""

from dataclasses import replace
from pathlib import Path

from domain.errors import FleetbidError
from domain.settings import Settings
from flows.bid import REPORT_FILE
from flows.bid.bidding import LiveBid
from flows.bid.files import BIDS_FILE, SCHEDULE_FILE
from flows.planning.plans import failure_reason
from flows.planning.stages import RunStage, Stage, directly
from flows.report import DRY_RUN_MARK
from warehouse.fetch.clock import Clock


def report_path(bid: LiveBid) -> Path:
    return bid.file.with_name(REPORT_FILE)


def require_free_for_dry_run(out: Path) -> None:
    """Raise unless any bid files in `out` are a dry run's, as a report that is no older than they are shows."""
    report = out / REPORT_FILE
    found = [path for path in (out / BIDS_FILE, out / SCHEDULE_FILE, report) if path.exists()]
    if not found:
        return
    is_newest = report.is_file() and report.stat().st_mtime_ns == max(path.stat().st_mtime_ns for path in found)
    if not (is_newest and DRY_RUN_MARK.encode() in report.read_bytes()):
        raise FleetbidError(
            f"{found[0]} may belong to a stored bid, which a dry run never replaces. Choose another --out."
        )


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

        selection = Selection(run_id=bid.run.run_id, unstored=bid.unstored)
        write_report(folder, settings, report_path(bid), selection, clock)
    except Exception as error:
        return [f"The bids are written, but their report is not: {failure_reason(error)}"]
    return []
