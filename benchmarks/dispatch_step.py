"""One live dispatch step for a large fleet, under each kind of knowledge.

python -m benchmarks.dispatch_step [--cars 100000]

The cars that are plugged in at a midnight of a generated fleet are repeated until there are that many, and the day is
planned for a fleet as much larger. None of them is full, so all need a decision. Reading the file is not counted.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.projects import build_project
from domain.fleet.plug_ins import Connected, PlugIns
from domain.problem import Problem
from domain.scenarios import ScenarioSet
from domain.settings import market_settings
from flows.cli.settings_text import NEW_PROJECT
from flows.planning.forecasting import forecast_day
from flows.planning.history import history_at_gate
from forecast.fleet.stays import fit_stays
from optimize.dispatch.live import next_set_points
from optimize.strategies import make_plan
from warehouse.db.connection import connect
from warehouse.read.history import read_actuals

DAY = date(2024, 10, 9)


def enlarged(problem: Problem, factor: float) -> Problem:
    def scaled(scenarios: ScenarioSet) -> ScenarioSet:
        assert scenarios.boundaries
        return replace(scenarios, boundaries=scenarios.boundaries.weighted(factor * np.eye(len(scenarios))))

    fleet = problem.fleet
    fleet = replace(fleet, known=fleet.known.scaled(factor), growth=tuple(factor * each for each in fleet.growth))
    return replace(problem, fleet=fleet, scenarios=scaled(problem.scenarios), draws=scaled(problem.sample))


def step_seconds(folder: Path, knowledge: str, count: int) -> tuple[float, float]:
    """CPU seconds to forecast the stays, and to find the set points."""
    settings = market_settings("ercot", [*NEW_PROJECT, f"fleet.knowledge={knowledge}"])
    grid = settings.market.day_grid(DAY)
    with connect(folder, settings) as con:
        history, actuals = history_at_gate(con, settings, DAY), read_actuals(con, settings, grid)
    there = actuals.sessions[np.asarray(actuals.sessions.plug_in < grid.start)]
    plan = make_plan("fleet", enlarged(forecast_day(settings, DAY, history).problem, count / len(there)))
    sessions = there[np.arange(count) % len(there)]
    cars, nobody = PlugIns.of(sessions), np.zeros(count, bool)
    model = fit_stays(settings, history) if settings.fleet.learned else None
    if model is None:
        cars = replace(cars, declared_hours=sessions.stay_hours, declared_kwh=sessions.need_kwh)
    began = time.process_time()
    connected = Connected(cars, sessions.need_kwh / 2, nobody, nobody, nobody, model.forecast(cars) if model else None)
    forecast = time.process_time()
    next_set_points("fleet", settings, grid, plan, actuals.series, grid.start, connected)
    return forecast - began, time.process_time() - forecast


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cars", type=int, default=100_000)
    count = parser.parse_args().cars
    with tempfile.TemporaryDirectory() as name:
        build_project(Path(name), market_settings("ercot"), DAY, DAY, 1000)
        for knowledge in ("exact", "learned"):
            stays, points = step_seconds(Path(name), knowledge, count)
            print(f"{knowledge}: {stays + points:.2f} CPU s for {count:,} cars, {stays:.2f} of them for their stays")


if __name__ == "__main__":
    main()
