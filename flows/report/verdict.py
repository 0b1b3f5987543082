"""Should these bids be sent?"""

import json

import pandas as pd

from domain.plan import SolverStatus
from flows.report.gap import IN_MONEY, Gap
from flows.report.parts import Verdict
from flows.report.wording import counted, local_time, short_day
from warehouse.db.result_tables import LIVE
from warehouse.results.report_reads import BidDay, Record


def day_verdict(day: BidDay, now: pd.Timestamp) -> Verdict:
    """The run's own warnings cover the data, odd volumes, a fallback, the time limit and lateness."""
    run, gap = day.run, day_gap(day).warnings(day.settings.solver.gap)
    warnings = [*run["warnings"], *_rerun_warnings(day)]
    doubtful = bool(warnings or (gap and day_gap(day).is_wide))
    warnings += gap
    gate = local_time(run["gate"], day.rules.timezone)
    if run["mode"] != LIVE:
        known = "what was known at the gate" if run["outlook_id"] else "the day's actuals"
        return Verdict("plain", "A replay, not for sending", f"A backfill planned this day from {known}.", warnings)
    if day.withdrawn:
        detail = "These bids were recorded as not sent. The day is dispatched as one without bids, and not settled."
        return Verdict("stop", "Withdrawn", detail, warnings)
    if run["late"]:
        made = local_time(run["created_at"], day.rules.timezone)
        money = "Their money is hypothetical." if day.hypothetical else "The market has awarded them all the same."
        return Verdict("stop", "Too late to send", f"These bids were made on {made}, after the gate. {money}", warnings)
    if any(other["counts"] for other in day.others):
        return Verdict("stop", "Replaced: do not send", "A later bid for the day counts instead.", warnings)
    if now > run["gate"]:
        detail = f"These bids were ready before it closed on {gate}."
        return Verdict("check" if doubtful else "plain", "The gate has closed", detail, warnings)
    closes = f"The gate closes on {gate}."
    if day.bids.empty:
        return Verdict("check", "Nothing to send", f"The plan has no bids. {closes}", warnings)
    if run["status"] == SolverStatus.FALLBACK:
        return Verdict("check", "Fallback bids: check before sending", f"They buy energy only. {closes}", warnings)
    if doubtful:
        return Verdict("check", "Check before sending", f"{counted(len(warnings), 'warning')}. {closes}", warnings)
    return Verdict("good", "Ready to send", f"On time, with no warning about the data. {closes}", warnings)


def dry_run_verdict(if_stored: Verdict) -> Verdict:
    detail = "Nothing was stored, so dispatch and settlement would not follow these bids."
    return Verdict("plain", "A dry run, not for sending", detail, if_stored.warnings)


def failure_verdict(failure: Record) -> Verdict:
    detail = f"The newest {failure['strategy']} run wrote no bids. Any bids below are from an earlier run."
    return Verdict("stop", f"The bid for {short_day(failure['day'])} failed", detail, failure["warnings"])


def day_gap(day: BidDay) -> Gap:
    run = day.run
    return Gap(run["gap"], json.loads(run["figures"]).get(IN_MONEY), run["expected_cost"], day.rules.currency)


def _rerun_warnings(day: BidDay) -> list[str]:
    """Where the bid file and the run that counts may not be the same."""
    if day.run["mode"] != LIVE or day.withdrawn:
        return []
    if counting := next((other for other in day.others if other["counts"]), None):
        made = local_time(counting["created_at"], day.rules.timezone)
        return [f"Dispatch and settlement follow the run of {made}, with {counting['strategy']}, not this one."]
    if day.others and day.others[0]["created_at"] > day.run["created_at"]:
        made = local_time(day.others[0]["created_at"], day.rules.timezone)
        return [f"The day was bid again after its gate, on {made}. The bid file may hold those bids instead."]
    return []
