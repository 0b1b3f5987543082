"""How often a live bid raises an alarm on ordinary days: each day of a case's window, bid in turn.

python -m benchmarks.alarms CASES [--case NAME]... [--days N] [--weeks-later N] [--set KEY=VALUE]...
"""

import argparse
import tempfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from benchmarks.projects import CASES_HELP, FIRST_DAYS, build_project, case_files, case_settings
from domain.timegrid import DAY, days_between
from flows.bid.bidding import run_bid
from flows.report.gap import Gap


def alarms(cases: Path, case: str, days: list[date], overrides: Sequence[str]) -> dict[date, list[str]]:
    """For each day with any: what would keep its report from saying "Ready to send", lateness aside."""
    settings, found = case_settings(case, overrides), {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        services = [cases / case / "services.parquet"] if settings.market.services else []
        build_project(folder, settings, days[0], days[-1], [*case_files(cases, case), *services])
        for day in days:
            made = run_bid(folder, settings, day, folder / "out")
            gap = Gap.of(made.plan, settings.market.currency)
            if raised := [*made.plan.warnings[made.run.late :], *gap.warnings(settings.solver.gap) * gap.is_wide]:
                found[day] = raised
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, help=CASES_HELP)
    parser.add_argument("--case", action="append", choices=FIRST_DAYS)
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--weeks-later", type=int, default=0)
    parser.add_argument("--set", action="append", default=[])
    chosen = parser.parse_args()
    for case in chosen.case or FIRST_DAYS:
        first = FIRST_DAYS[case] + 7 * chosen.weeks_later * DAY
        found = alarms(chosen.cases, case, days_between(first, first + (chosen.days - 1) * DAY), chosen.set)
        print(f"{case}: {len(found)} of {chosen.days} bids from {first} raised an alarm", flush=True)
        for day, raised in found.items():
            print(f"  {day}: {' '.join(raised)}", flush=True)


if __name__ == "__main__":
    main()
