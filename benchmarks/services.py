"""The CPU time of a bid with three services, beside that of a bid with one, without imports or Prefect.

python -m benchmarks.services CASES [--days N]
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.projects import CASES_HELP, FIRST_DAYS, build_project, case_files, case_settings
from benchmarks.replay import show
from domain.timegrid import DAY, days_between
from flows.bid.bidding import run_bid

CASE = "dk2-2025"
CHOICES = {"one": '["fcr-n-late"]', "three": '["fcr-n-late", "fcr-d-up-late", "fcr-d-down-late"]'}
MOST_RATIO = 2.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, help=CASES_HELP)
    parser.add_argument("--days", type=int, default=5)
    options = parser.parse_args()
    days = days_between(FIRST_DAYS[CASE] - DAY, FIRST_DAYS[CASE] + (options.days - 1) * DAY)
    files, rows = [*case_files(options.cases, CASE), options.cases / CASE / "services.parquet"], []
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        build_project(folder, case_settings(CASE), days[0], days[-1], files)
        for day in days:
            for knowledge in ("exact", "learned"):
                for label, services in CHOICES.items():
                    settings = case_settings(CASE, [f"fleet.knowledge={knowledge}", f"market.services={services}"])
                    began = time.process_time()
                    run_bid(folder, settings, day, folder / "out")
                    rows.append({"day": day, "knowledge": knowledge, label: time.process_time() - began})
    # The first day pays for the imports.
    table = pd.DataFrame(rows).query("day > @days[0]").groupby("knowledge")[list(CHOICES)].mean()
    table["ratio"] = table["three"] / table["one"]
    show(f"CPU seconds for a bid in {CASE}", table, 2)
    if table["ratio"].max() > MOST_RATIO:
        raise SystemExit(f"Three services take over {MOST_RATIO:g} times as long as one.")


if __name__ == "__main__":
    main()
