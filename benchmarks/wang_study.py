"""The study of Wang et al. 2022 on the ercot-2024 case, with generated reserve calls: its Tables 1 and 2.

python -m benchmarks.wang_study [--data FOLDER] [--days 3]
"""

import shutil
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import typer

from benchmarks.projects import build_project
from benchmarks.replay import SHARED_DATA, UNCORRECTED, Replayed, replay, show
from domain.market.clearing import imbalance_price
from domain.market.series import ACTIVATION_DOWN, ACTIVATION_UP, IMBALANCE, KW_PER_MW
from domain.settings import Settings, market_settings
from domain.timegrid import DAY, days_between

FIRST_DAY = date(2024, 10, 7)
CALL_PROBABILITY = 0.25
RATIOS = [(tenths / 10, (tenths + 2) / 10) for tenths in range(1, 8)]
CASES = {
    "1: reserve, call scenarios": [],
    "2: reserve, no call scenarios": ["capacity_ratio.call_scenarios=0"],
    "3: no reserve": ["capacity_ratio.up=0", "capacity_ratio.down=0"],
}


def settings_for(*overrides: str) -> Settings:
    return market_settings(
        "wang", [UNCORRECTED, "market.timezone=America/Chicago", "market.node=HB_HUBAVG", *overrides]
    )


def write_history(case: Path, folder: Path, seed: int) -> None:
    """The case with calls added, and without its imbalance price, so that deviations cost α = 1.5 and β = 0.5."""
    prices = pd.read_parquet(case / "prices.parquet")
    prices = prices[prices["series"] != IMBALANCE]
    edges = pd.date_range(prices["interval_start"].min(), prices["interval_end"].max(), freq="30min")
    rng = np.random.default_rng(seed)
    luck, depth = rng.random((2, len(edges) - 1))
    calls = [
        pd.DataFrame({"interval_start": edges[:-1], "interval_end": edges[1:], "series": name, "value": depth * called})
        for name, called in ((ACTIVATION_UP, luck < CALL_PROBABILITY), (ACTIVATION_DOWN, luck > 1 - CALL_PROBABILITY))
    ]
    folder.mkdir()
    pd.concat([prices, *calls]).to_parquet(folder / "prices.parquet", index=False)
    shutil.copyfile(case / "sessions.parquet", folder / "sessions.parquet")


def costs(day: Replayed) -> dict[str, float]:
    """The paper's bill, (7) and (16), and fleetbid's. In the paper a call is no deviation, and up energy is paid."""
    rows = day.settlement.intervals
    price, activated_kwh = rows["energy_price"].to_numpy(), rows["activated_kwh"].to_numpy()
    deviation_kwh = rows["metered_kwh"].to_numpy() - activated_kwh - rows["bought_kwh"].to_numpy()
    balancing = deviation_kwh @ imbalance_price(deviation_kwh, price, None)
    real_time = (balancing - np.maximum(-activated_kwh, 0) @ price) / KW_PER_MW
    totals = day.settlement.totals
    day_ahead = totals["energy_cost"] - totals["reserve_revenue"]
    return {
        "day-ahead": day_ahead,
        "real-time": real_time,
        "total": day_ahead + real_time,
        "settled": totals["total_cost"],
        "deviation kWh": totals["imbalance_kwh"],
        "delivered kWh": totals["delivered_kwh"],
        "unmet kWh": totals["unmet_kwh"],
        "CPU s": day.settle_seconds,
    }


def main(data: Path = SHARED_DATA, days: int = 3) -> None:
    last, default = FIRST_DAY + (days - 1) * DAY, settings_for()
    variants = {label: settings_for(*overrides) for label, overrides in CASES.items()}
    sweep = {}
    for up, down in RATIOS:
        settings = settings_for(f"capacity_ratio.up={up}", f"capacity_ratio.down={down}")
        label = sweep[f"{up} / {down}"] = next(iter(CASES)) if settings == default else f"{up} / {down}"
        variants[label] = settings
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_history(data / "cases" / "ercot-2024", folder / "history", default.seed)
        build_project(folder, default, FIRST_DAY, last, folder / "history")
        rows = [{"variant": day.label, **costs(day)} for day in replay(folder, variants, days_between(FIRST_DAY, last))]
    means = pd.DataFrame(rows).groupby("variant").mean()
    show("The three cases, USD per day", means.loc[list(CASES)], 1)
    show("Ratios up / down, USD per day", means.loc[list(sweep.values())].set_axis(list(sweep)), 1)


if __name__ == "__main__":
    typer.run(main)
