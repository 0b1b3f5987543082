"""What each reduction, and each number of scenarios, is worth to `fleet`.

python -m benchmarks.reductions CASES [--case NAME] [--days N] [--set KEY=VALUE]...

The days are those just before the case's reference window. Each is bid with two seeds, and settled with the first.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.projects import CASES_HELP, FIRST_DAYS, build_project, case_files, case_settings
from benchmarks.reference import figures
from benchmarks.replay import UNCORRECTED, show
from domain.market.bids import offered_mw
from domain.market.series import RESERVES
from domain.plan import Plan
from domain.timegrid import DAY, Floats, TimeGrid, days_between
from flows.planning.forecasting import draw_day, fit_forecasts
from flows.planning.history import history_at_gate
from optimize.settlement.simulation import settle
from optimize.strategies import make_plan
from warehouse.db.connection import connect
from warehouse.read.history import read_actuals

MOMENTS = "scenarios.reduction=moments"
VARIANTS = {
    "1, the mean": ["scenarios.count=1"],
    "12, k-means": [],
    "40, k-means": ["scenarios.count=40"],
    "12, k-means as published": [UNCORRECTED],
    "12, moments": [MOMENTS],
    "12, moments as published": [MOMENTS, UNCORRECTED],
    "12, k-means, cvar_weight=1": ["bid.cvar_weight=1"],
}
SEEDS = (0, 1)


def volumes(plan: Plan, grid: TimeGrid) -> dict[str, Floats]:
    """The power that the bids expect to buy, and the reserve that they offer."""
    reserve = np.concatenate([offered_mw(plan.bids, product, grid) for product in RESERVES])
    return {"energy": plan.power_kw[: len(grid)], "reserve": reserve}


def replayed(folder: Path, case: str, overrides: Sequence[str], days: Sequence[date]) -> Iterator[dict[str, object]]:
    """A row for each day and variant."""
    base, carry = case_settings(case, overrides), dict[str, pd.DataFrame]()
    for day in days:
        grid = base.market.day_grid(day)
        with connect(folder, base) as con:
            history, actuals = history_at_gate(con, base, day), read_actuals(con, base, grid)
        fitted = fit_forecasts(base, day, history)
        for label, own in VARIANTS.items():
            seeded = [case_settings(case, [*overrides, *own, f"seed={seed}"]) for seed in SEEDS]
            outlooks = [draw_day(settings, day, history, fitted) for settings in seeded]
            began = time.process_time()
            plan, other = (make_plan("fleet", outlook.problem) for outlook in outlooks)
            row = {"strategy": label, "plan s": (time.process_time() - began) / len(SEEDS), **outlooks[0].reduction}
            row["risk"] = (plan.cvar or 0) - plan.expected_cost
            for (name, first), second in zip(volumes(plan, grid).items(), volumes(other, grid).values(), strict=True):
                row |= {name: np.abs(first).sum() + np.abs(second).sum(), f"{name} moved": np.abs(first - second).sum()}
            settlement = settle("fleet", outlooks[0].problem.settings, grid, plan, actuals, carry.get(label))
            carry[label] = settlement.carry
            yield row | settlement.intervals.sum(numeric_only=True).to_dict()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, help=CASES_HELP)
    parser.add_argument("--case", default="ercot-2024", choices=FIRST_DAYS)
    parser.add_argument("--days", type=int, default=10)
    parser.add_argument("--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE")
    options = parser.parse_args()
    case, settings = options.case, case_settings(options.case, options.overrides)
    days = days_between(FIRST_DAYS[case] - options.days * DAY, FIRST_DAYS[case] - DAY)
    with tempfile.TemporaryDirectory() as name:
        build_project(Path(name), settings, days[0], days[-1], case_files(options.cases, case))
        rows = pd.DataFrame(replayed(Path(name), case, options.overrides, days))
    means = rows.groupby("strategy", sort=False).mean()
    table = figures(rows, settings.fleet)[["cost", "at day-ahead", "held %"]]
    table["CVaR above mean"] = means["risk"]
    for name in ("energy", "reserve"):
        table[f"{name} moved %"] = 100 * means[f"{name} moved"] / means[name]
    table = table.join(means[["plan s", "mean_error", "spread_kept", "low_tail_error", "high_tail_error"]])
    show(f"{case}, {days[0]} to {days[-1]}", table.rename_axis("scenarios"), 3)


if __name__ == "__main__":
    main()
