"""Settled cost of strategies on the reference windows of the real-data cases.

python -m benchmarks.reference [--case NAME]... [--strategy NAME]... [--set KEY=VALUE]... [--no-activation]
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.projects import FIRST_DAYS, build_project
from benchmarks.replay import SHARED_DATA, show
from domain.market.series import ACTIVATIONS, KW_PER_MW
from domain.settings import market_settings
from domain.settings.fleet import FleetSettings
from domain.timegrid import DAY
from flows.backfill import run_backfill

STRATEGIES = ("arrival", "fleet", "perfect-foresight")


def figures(settlements: pd.DataFrame, fleet: FleetSettings) -> pd.DataFrame:
    """A row per strategy. Costs are per MWh delivered, shares in percent."""
    sums = settlements.groupby("strategy", sort=False).sum(numeric_only=True)
    mwh = sums["delivered_kwh"] / KW_PER_MW
    repriced = sums["total_cost"] - sums["imbalance_cost"] + sums["imbalance_cost_at_day_ahead"]
    lost_kwh = sums["discharged_kwh"] * (1 / (fleet.charge_efficiency * fleet.discharge_efficiency) - 1)
    metered_kwh = sums["delivered_kwh"] + lost_kwh - sums["activated_kwh"]
    return pd.DataFrame(
        {
            "days": settlements.groupby("strategy", sort=False).size(),
            "cost": sums["total_cost"] / mwh,
            "at day-ahead": repriced / mwh,
            "reserve": sums["reserve_revenue"] / mwh,
            "penalty": sums["penalty_cost"] / mwh,
            "wear": sums["wear_cost"] / mwh,
            "held %": 100 * sums["reserve_intervals_met"] / sums["reserve_intervals"],
            "unmet %": 100 * sums["unmet_kwh"] / sums["delivered_kwh"],
            "bought %": 100 * sums["bought_kwh"] / metered_kwh,
            "imbalance %": 100 * sums["imbalance_kwh"] / metered_kwh,
        }
    )


def without_activation(case: Path, copy: Path) -> Path:
    copy.mkdir()
    prices = pd.read_parquet(case / "prices.parquet")
    prices[~prices["series"].isin(ACTIVATIONS)].to_parquet(copy / "prices.parquet", index=False)
    (copy / "sessions.parquet").write_bytes((case / "sessions.parquet").read_bytes())
    return copy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=FIRST_DAYS)
    parser.add_argument("--strategy", action="append")
    parser.add_argument("--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE")
    parser.add_argument("--no-activation", action="store_true", help="leave the activation series out")
    parser.add_argument("--days", type=int, default=56)
    options = parser.parse_args()
    for case in options.case or list(FIRST_DAYS)[:3]:
        settings = market_settings(case.partition("-")[0], options.overrides)
        first, last = FIRST_DAYS[case], FIRST_DAYS[case] + (options.days - 1) * DAY
        began = time.perf_counter()
        with tempfile.TemporaryDirectory() as name:
            folder, files = Path(name), SHARED_DATA / "cases" / case
            files = without_activation(files, folder / "files") if options.no_activation else files
            build_project(folder, settings, first, last, files)
            result = run_backfill(folder, settings, first, last, options.strategy or STRATEGIES)
        for failure in result.failures:
            print(f"{failure.day} {failure.case.label} failed: {failure.reason}")
        show(
            f"{case}, {first} to {last}, {time.perf_counter() - began:.0f} s",
            figures(result.settlements, settings.fleet),
            2,
        )


if __name__ == "__main__":
    main()
