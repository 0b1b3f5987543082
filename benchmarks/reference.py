"""Settled cost of strategies on the reference windows of the real-data cases.

python -m benchmarks.reference CASES [--case NAME]... [--strategy NAME]... [--set KEY=VALUE]... [--no-activation]

Each project is as `fleetbid init` writes it. `--set fleet.knowledge=exact` gives what perfect declarations are worth.
"""

import argparse
import tempfile
import time
from datetime import date
from pathlib import Path

import pandas as pd

from benchmarks.projects import CASES_HELP, FIRST_DAYS, build_project, case_files, case_settings
from benchmarks.replay import show
from domain.market.series import ACTIVATIONS, KW_PER_MW
from domain.settings import Settings
from domain.settings.fleet import FleetSettings
from domain.timegrid import DAY
from flows.backfill import run_backfill
from flows.planning.comparison import within_range
from warehouse.db.connection import connect, read_frame

STRATEGIES = ("arrival", "fleet", "perfect-foresight")
_CHARGER_LOSSES = """SELECT strategy, quantile_cont(loss, 0.95) AS loss FROM (
    SELECT strategy, sum(unmet_kwh) / sum(charged_kwh + unmet_kwh) AS loss FROM settled_sessions
    GROUP BY strategy, charger HAVING count(*) >= 20) GROUP BY strategy"""
_BY_SERVICE = """SELECT strategy, service, sum(awarded_mwh) AS "awarded MWh", sum(revenue) AS revenue,
    100 * sum(reserve_intervals_met) / sum(reserve_intervals) AS "held %"
    FROM service_settlements GROUP BY ALL ORDER BY ALL"""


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
            "in range %": 100 * within_range(settlements).groupby(settlements["strategy"]).mean(),
            "unmet %": 100 * sums["unmet_kwh"] / sums["delivered_kwh"],
            "bought %": 100 * sums["bought_kwh"] / metered_kwh,
            "imbalance %": 100 * sums["imbalance_kwh"] / metered_kwh,
            "short %": 100 * sums["sessions_short"] / sums["sessions"],
            "broken": sums["promises_broken"],
            "starts": sums["starts"] / sums["sessions"],
        }
    )


def charger_losses(folder: Path, settings: Settings) -> pd.Series:
    """By strategy: the percent of their energy that 19 in 20 chargers with 20 sessions or more lose at most."""
    with connect(folder, settings) as con:
        return 100 * read_frame(con, _CHARGER_LOSSES).set_index("strategy")["loss"]


def service_figures(folder: Path, settings: Settings) -> pd.DataFrame:
    with connect(folder, settings) as con:
        return read_frame(con, _BY_SERVICE).set_index(["strategy", "service"])


def without_activation(file: Path, copy: Path) -> Path:
    prices = pd.read_parquet(file)
    prices[~prices["series"].isin(ACTIVATIONS)].to_parquet(copy, index=False)
    return copy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, help=CASES_HELP)
    parser.add_argument("--case", action="append", help="a name that begins with its market's, such as dk2-mine")
    parser.add_argument("--strategy", action="append")
    parser.add_argument("--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE")
    parser.add_argument("--no-activation", action="store_true", help="leave the activation series out")
    parser.add_argument("--days", type=int, default=56)
    parser.add_argument("--from", type=date.fromisoformat, dest="first", help="the first day of a case of your own")
    parser.add_argument("--earlier", type=int, default=0, metavar="DAYS", help="begin this long before the window")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave each case's project there")
    options = parser.parse_args()
    for case in options.case or list(FIRST_DAYS)[:3]:
        settings = case_settings(case, options.overrides)
        if not (options.first or case in FIRST_DAYS):
            parser.error(f"{case} has no reference window, so it needs --from")
        first = (options.first or FIRST_DAYS[case]) - options.earlier * DAY
        last = first + (options.days - 1) * DAY
        began = time.perf_counter()
        with tempfile.TemporaryDirectory() as name:
            folder = options.keep / case if options.keep else Path(name)
            folder.mkdir(parents=True, exist_ok=True)
            prices, sessions = case_files(options.cases, case)
            services = [options.cases / case / "services.parquet"] if settings.market.services else []
            prices = without_activation(prices, folder / prices.name) if options.no_activation else prices
            build_project(folder, settings, first, last, [prices, sessions, *services])
            result = run_backfill(folder, settings, first, last, options.strategy or STRATEGIES)
            losses, by_service = charger_losses(folder, settings), service_figures(folder, settings)
        for failure in result.failures:
            print(f"{failure.day} {failure.case.label} failed: {failure.reason}")
        show(
            f"{case}, {first} to {last}, {time.perf_counter() - began:.0f} s",
            figures(result.settlements, settings.fleet).assign(**{"p95 loss %": losses}),
            2,
        )
        if settings.market.services:
            show("By service", by_service, 2)


if __name__ == "__main__":
    main()
