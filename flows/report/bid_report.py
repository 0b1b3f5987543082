"""The report beside a bid file."""

from pathlib import Path

from domain.settings import Settings
from flows.bid.bidding import LiveBid
from flows.planning.plans import failure_reason
from flows.report import REPORT_FILE
from warehouse.fetch.clock import Clock


def report_path(bid: LiveBid) -> Path:
    return bid.file.with_name(REPORT_FILE)


def report_beside(folder: Path, settings: Settings, bid: LiveBid, clock: Clock | None = None) -> list[str]:
    """Write the report on bids that are already written. Nothing is raised: a failure is returned as a warning."""
    try:
        # Should this fail, a page about earlier bids must not be left to vouch for these.
        report_path(bid).unlink(missing_ok=True)
        # Imported only now, so that the report's libraries can neither delay nor stop the bid.
        from flows.report.page import Selection, write_report

        write_report(folder, settings, report_path(bid), Selection(run_id=bid.run.run_id), clock)
    except Exception as error:
        return [f"The bids are written, but their report is not: {failure_reason(error)}"]
    return []
