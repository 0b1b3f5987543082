"""Should these bids be sent?"""

import pandas as pd

from domain.plan import SolverStatus
from flows.report.parts import Verdict
from flows.report.wording import counted, local_time, percent, short_day
from warehouse.db.result_tables import LIVE
from warehouse.results.report_reads import BidDay, Record

# A solver that ends a little above its gap has done its usual work. That is told, but is no reason to hold bids back.
TOLERATED_GAP = 0.05


def day_verdict(day: BidDay, now: pd.Timestamp) -> Verdict:
    """The run's own warnings cover stale data, a fallback, the time limit and lateness."""
    run, gap = day.run, gap_warnings(day.run["gap"], day.settings.solver.gap)
    warnings = [*run["warnings"], *_rerun_warnings(day)]
    doubtful = bool(warnings or (gap and run["gap"] > TOLERATED_GAP))
    warnings += gap
    gate = local_time(run["gate"], day.rules.timezone)
    if run["mode"] != LIVE:
        known = "what was known at the gate" if run["outlook_id"] else "the day's actuals"
        return Verdict("plain", "A replay, not for sending", f"A backfill planned this day from {known}.", warnings)
    if run["late"]:
        made = local_time(run["created_at"], day.rules.timezone)
        return Verdict("stop", "Too late to send", f"These bids were made on {made}, after the gate.", warnings)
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


def gap_warnings(gap: float | None, asked: float) -> list[str]:
    if gap is None or round(gap, 4) <= asked:
        return []
    return [
        f"The solver's gap is {percent(gap, 2)}, above its target of {percent(asked, 2)}. "
        "It is the most that better bids could gain, as a share of roughly what the energy costs in cheap hours."
    ]


def _rerun_warnings(day: BidDay) -> list[str]:
    """Where the bid file and the run that counts may not be the same."""
    rivals = [other for other in day.others if other["strategy"] == day.run["strategy"]]
    if counting := next((other for other in rivals if other["counts"]), None):
        made = local_time(counting["created_at"], day.rules.timezone)
        return [f"Dispatch and settlement follow the run of {made}, not this one."]
    if rivals and rivals[0]["created_at"] > day.run["created_at"]:
        made = local_time(rivals[0]["created_at"], day.rules.timezone)
        return [f"The day was bid again after its gate, on {made}. The bid file may hold those bids instead."]
    return []
