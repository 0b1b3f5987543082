"""Out-of-sample accuracy of the fleet's forecasts, and the time that forecasting takes as the fleet grows.

python -m benchmarks.forecasts FOLDER [--only accuracy|speed|command]

FOLDER holds the cases ercot-2024, gb-2024, dk2-2025 and dk2-2019, each with prices.parquet and sessions.parquet.
"""

import os
import resource
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import typer
from duckdb import DuckDBPyConnection
from threadpoolctl import threadpool_limits

from benchmarks.projects import FIRST_DAYS, build_project, case_files, case_settings
from domain.fleet.boundaries import fleet_boundaries
from domain.history import History
from domain.problem import Problem
from domain.scenarios import quantile
from domain.settings import Settings
from domain.settings.loading import market_settings
from domain.settlement import Actuals
from domain.timegrid import DAY, Floats, TimeGrid, days_between
from flows.planning.forecasting import forecast_day
from flows.planning.history import history_at_gate
from forecast.scores import score_forecasts
from warehouse.db.connection import connect
from warehouse.ingest.load import ingest
from warehouse.read.history import read_actuals

WINDOW_DAYS = 56
# The CPU time that `fleetbid forecast` may take for a day of 1,000 vehicles under `exact`.
MOST_DAY_SECONDS = 1.5


@contextmanager
def loaded(folder: Path, case: str) -> Iterator[tuple[DuckDBPyConnection, Settings]]:
    settings = market_settings(case.partition("-")[0])
    with tempfile.TemporaryDirectory() as project:
        ingest(Path(project), settings, [folder / case / "prices.parquet", folder / case / "sessions.parquet"])
        with connect(Path(project), settings) as con:
            yield con, settings


def fleet_outcomes(problem: Problem, history: History, actuals: Actuals) -> pd.DataFrame:
    """Per interval: the fleet as it came, as forecast, and as the mean of the same weekday over four weeks."""
    grid, draws = problem.grid, problem.sample.on(problem.grid)
    assert draws.boundaries is not None
    drawn, actual = draws.boundaries, fleet_boundaries(actuals.sessions, grid)
    earlier = [TimeGrid(grid.start - 7 * n * DAY, grid.end - 7 * n * DAY, grid.minutes) for n in (1, 2, 3, 4)]

    def below(values: Floats, outcome: Floats, level: float) -> np.ndarray:
        return outcome < quantile(values, draws.probability, level) - 1e-6

    columns = {
        "actual_kw": actual.power_kw,
        "forecast_kw": drawn.power_kw.mean(axis=0),
        "four_weeks_kw": np.mean([fleet_boundaries(history.sessions, week).power_kw for week in earlier], axis=0),
        "actual_kwh": np.diff(actual.upper_kwh),
        "expected_kwh": np.diff(fleet_boundaries(problem.fleet.expected(), grid).upper_kwh),
    }
    drawn_kwh, actual_kwh = (drawn.upper_kwh - drawn.lower_kwh)[:, 1:], (actual.upper_kwh - actual.lower_kwh)[1:]
    for level in (0.1, 0.01):
        columns[f"firm power below {level:.0%}"] = below(drawn.firm_power_kw, actual.firm_power_kw, level)
        columns[f"flexible energy below {level:.0%}"] = below(drawn_kwh, actual_kwh, level)
    return pd.DataFrame(columns)


def print_fleet(outcomes: pd.DataFrame) -> None:
    actual = outcomes["actual_kw"]
    for name in ("forecast_kw", "four_weeks_kw"):
        print(f"NRMSE of {name}: {np.sqrt(((outcomes[name] - actual) ** 2).mean()) / actual.mean():.3f}")
    print(f"Expected sessions' energy / actual: {outcomes['expected_kwh'].sum() / outcomes['actual_kwh'].sum():.3f}")
    print(outcomes.filter(like="below").mean().round(3).to_string())


def measure_accuracy(folder: Path, case: str) -> None:
    scores, fleet = [], []
    with loaded(folder, case) as (con, settings):
        for day in days_between(FIRST_DAYS[case], FIRST_DAYS[case] + (WINDOW_DAYS - 1) * DAY):
            history = history_at_gate(con, settings, day)
            outlook = forecast_day(settings, day, history)
            actuals = read_actuals(con, settings, outlook.problem.grid)
            scores.append(score_forecasts(outlook.forecasts, actuals, settings))
            fleet.append(fleet_outcomes(outlook.problem, history, actuals))
    table = pd.concat(scores).groupby("series", sort=False)[["mae", "last_week_mae", "crps", "coverage"]].mean()
    table["relative_mae"] = table["mae"] / table.pop("last_week_mae")
    print(f"\n{case}, {WINDOW_DAYS} days from {FIRST_DAYS[case]}\n{table.round(3).to_string()}")
    print_fleet(pd.concat(fleet))


def measure_speed(folder: Path) -> None:
    """One day's outlook for the 1,000 vehicles of a case, and for each of them 100 times."""
    day = FIRST_DAYS["dk2-2025"]
    with loaded(folder, "dk2-2025") as (con, settings):
        history = history_at_gate(con, settings, day)
    forecast_day(settings, day, history)  # the first call pays for imports
    for copies in (1, 100):
        sessions = history.sessions[np.repeat(np.arange(len(history.sessions)), copies)]
        wall, cpu = time.perf_counter(), time.process_time()
        forecast_day(settings, day, replace(history, sessions=sessions))
        peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{1000 * copies:,} vehicles, {len(sessions):,} sessions: {time.process_time() - cpu:.2f} CPU s, "
            f"{time.perf_counter() - wall:.2f} wall s, peak {peak_gb:.1f} GB",
            flush=True,
        )


def measure_command(folder: Path, case: str) -> None:
    """The CPU time of `fleetbid forecast` over the case's window, with its imports, its storing and its page."""
    first, last = FIRST_DAYS[case], FIRST_DAYS[case] + (WINDOW_DAYS - 1) * DAY
    command = [
        str(Path(sysconfig.get_path("scripts"), "fleetbid")),
        "forecast",
        "--from",
        str(first),
        "--to",
        str(last),
    ]
    for knowledge in ("exact", "learned"):
        with tempfile.TemporaryDirectory() as project:
            settings = case_settings(case, [f"fleet.knowledge={knowledge}"])
            build_project(Path(project), settings, first, last, case_files(folder, case))
            before = sum(os.times()[2:4])
            subprocess.run([*command, "--workers", "1", "--out", "out"], cwd=project, check=True, capture_output=True)
            seconds = (sum(os.times()[2:4]) - before) / WINDOW_DAYS
        print(f"{case}, {knowledge}: {seconds:.2f} CPU s a day, against a limit of {MOST_DAY_SECONDS}", flush=True)
        if knowledge == "exact" and seconds > MOST_DAY_SECONDS:
            raise SystemExit("`fleetbid forecast` is too slow.")


def main(folder: Path, only: Literal["accuracy", "speed", "command"] | None = None) -> None:
    with threadpool_limits(1):
        if only in (None, "command"):
            measure_command(folder, "ercot-2024")
        if only in (None, "speed"):
            measure_speed(folder)
        if only in (None, "accuracy"):
            for case in list(FIRST_DAYS)[:4]:
                measure_accuracy(folder, case)


if __name__ == "__main__":
    typer.run(main)
