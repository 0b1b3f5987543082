"""The study of Thrän et al. 2025 on the gb-2024 case: forecast error, reserve and cost against fleet size.

python -m benchmarks.thran_study [--data FOLDER] [--days 4] [--size 20 --size 1000]
"""

from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import numpy as np
import pandas as pd
import typer

from benchmarks.projects import build_project
from benchmarks.replay import SHARED_DATA, UNCORRECTED, Replayed, replay, show
from domain.fleet.boundaries import Boundaries, fleet_boundaries
from domain.market.series import KW_PER_MW
from domain.settings import market_settings
from domain.timegrid import DAY, Floats, days_between

FIRST_DAY = date(2024, 3, 4)
SIZES = (20, 100, 400, 1000)
AS_PUBLISHED = "smpc.check_cohorts=false"
VARIANTS = {
    "arrival": ["bid.strategy=arrival"],
    "deterministic": [AS_PUBLISHED, "smpc.deterministic=true"],
    "Ω = 0": [AS_PUBLISHED, "bid.cvar_weight=0"],
    "Ω = 0.5": [AS_PUBLISHED, "bid.cvar_weight=0.5"],
    "Ω = 1": [AS_PUBLISHED, "bid.cvar_weight=1"],
}
WITH_CHECK = {"Ω = 0.5, cohorts checked": ["bid.cvar_weight=0.5"]}


def boundary_values(boundaries: Boundaries) -> dict[str, Floats]:
    """The three quantities that the paper forecasts."""
    upper = boundaries.upper_kwh
    return {"power": boundaries.power_kw, "upper": upper[1:] - upper[0], "gap": (upper - boundaries.lower_kwh)[1:]}


def forecast_rows(size: int, day: Replayed) -> list[dict[str, object]]:
    sample, grid = day.problem.sample, day.problem.grid
    assert sample.boundaries
    expected = boundary_values(sample.boundaries.weighted(sample.probability).on(grid))
    return [
        {"size": size, "boundary": name, "actual": actual.mean(), "squared": np.mean((expected[name] - actual) ** 2)}
        for name, actual in boundary_values(fleet_boundaries(day.actuals.sessions, grid)).items()
    ]


def result_row(size: int, day: Replayed) -> dict[str, object]:
    intervals = day.settlement.intervals
    reserve_kw = (intervals["awarded_up_kw"] + intervals["awarded_down_kw"]).mean()
    return {
        "size": size,
        "variant": day.label,
        "reserve_kw": reserve_kw / size,
        "connected_kw": intervals["connected_kw"].mean() / size,
        "seconds": day.settle_seconds,
        "aggregate_total_cost": day.settlement.totals["total_cost"],  # arrival has no aggregate result
        **day.settlement.totals,
        **day.settlement.figures,
    }


def report(results: pd.DataFrame, errors: pd.DataFrame) -> None:
    mean_errors = errors.groupby(["size", "boundary"]).mean()
    show("Day-ahead NRMSE", (np.sqrt(mean_errors["squared"]) / mean_errors["actual"]).unstack(), 3)
    groups = results.groupby(["variant", "size"], sort=False)
    means, totals = groups.mean(), groups.sum()
    show("Reserve per vehicle, up plus down, kW", means["reserve_kw"].unstack(), 2)
    show("Connected power per vehicle, kW", means["connected_kw"].unstack().head(1), 2)
    for title, column in (
        ("Cost as one battery", "aggregate_total_cost"),
        ("Cost settled by vehicle", "total_cost"),
        ("Reserve revenue as one battery", "aggregate_reserve_revenue"),
        ("Penalties as one battery", "aggregate_penalty_cost"),
        ("Penalties settled by vehicle", "penalty_cost"),
    ):
        show(f"{title}, GBP per MWh", (totals[column] / totals["delivered_kwh"] * KW_PER_MW).unstack(), 1)
    show("Unmet energy, kWh", totals["unmet_kwh"].unstack(), 1)
    show("CPU seconds to settle a day: 48 solves by vehicle and 48 as one battery", means["seconds"].unstack(), 1)


def main(data: Path = SHARED_DATA, days: int = 4, size: Annotated[list[int] | None, typer.Option()] = None) -> None:
    sizes, last = size or SIZES, FIRST_DAY + (days - 1) * DAY
    results, errors = [], []
    with TemporaryDirectory() as name:
        build_project(Path(name), market_settings("thran"), FIRST_DAY, last, data / "cases" / "gb-2024")
        for count in sizes:
            chosen = VARIANTS | (WITH_CHECK if count == max(sizes) else {})
            variants = {
                label: market_settings("thran", [UNCORRECTED, f"fleet.size={count}", *sets])
                for label, sets in chosen.items()
            }
            for day in replay(Path(name), variants, days_between(FIRST_DAY, last)):
                results.append(result_row(count, day))
                errors += forecast_rows(count, day) if day.label == "arrival" else []
    report(pd.DataFrame(results), pd.DataFrame(errors))


if __name__ == "__main__":
    typer.run(main)
