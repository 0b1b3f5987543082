"""Where the distance from `fleet` to perfect foresight lies, and what planning for uncertainty is worth.

    python -m benchmarks.foresight_gap CASES [--case NAME]... [--variant NAME]... [--days N]

Each variant is told more than the one before it. All are dispatched and settled like `fleet`.
"""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer

from benchmarks.projects import CASES_HELP, FIRST_DAYS, build_project
from benchmarks.reference import figures
from benchmarks.replay import show
from domain.fleet.boundaries import fleet_boundaries
from domain.market.clearing import filled
from domain.market.series import PRODUCTS
from domain.problem import Problem, SessionForecast
from domain.scenarios import ScenarioSet
from domain.settings import Settings, market_settings
from domain.settlement import Actuals
from domain.timegrid import DAY, TimeGrid, days_between
from flows.planning.forecasting import forecast_day
from flows.planning.history import history_at_gate
from optimize.settlement.simulation import actuals_grid, foresight_problem, settle
from optimize.strategies import make_plan
from warehouse.db.connection import connect
from warehouse.read.history import read_actuals

FORESIGHT = "perfect-foresight"


def deterministic(problem: Problem, truth: Actuals) -> Problem:
    """The mean prices and the mean fleet, taken as certain."""
    return replace(problem, scenarios=replace(problem.scenarios.expected(), boundaries=None), draws=None)


def true_prices(problem: Problem, truth: Actuals) -> Problem:
    def told(scenarios: ScenarioSet) -> ScenarioSet:
        span = truth.grid.span(scenarios.grid.start, scenarios.grid.end)
        known = {name: filled(truth.series[name])[span] for name in PRODUCTS if name in scenarios.series}
        tiled = {name: np.tile(values, (len(scenarios), 1)) for name, values in known.items()}
        return replace(scenarios, series={**scenarios.series, **tiled})

    return replace(
        problem,
        settings=_with(problem.settings, "bid", price_step_error=0),
        scenarios=told(problem.scenarios),
        draws=told(problem.sample),
        previous=problem.previous and told(problem.previous),
    )


def true_fleet(problem: Problem, truth: Actuals) -> Problem:
    problem, sessions = true_prices(problem, truth), truth.sessions
    boundaries = fleet_boundaries(sessions, problem.horizon)[None]
    scenarios, draws = (
        replace(each, boundaries=boundaries.weighted(np.ones((len(each), 1))))
        for each in (problem.scenarios, problem.sample)
    )
    return replace(problem, fleet=SessionForecast(sessions), scenarios=scenarios, draws=draws)


def any_volume(problem: Problem, truth: Actuals) -> Problem:
    """Also free of the market's minimum and step, which foresight itself is not."""
    problem = true_fleet(problem, truth)
    return replace(problem, settings=_with(problem.settings, "market", min_bid_mw=0, bid_step_mw=0))


VARIANTS: dict[str, Callable[[Problem, Actuals], Problem]] = {
    "deterministic": deterministic,
    "fleet": lambda problem, truth: problem,
    "true-prices": true_prices,
    "true-fleet": true_fleet,
    "any-volume": any_volume,
}


def _with(settings: Settings, section: str, **values: float) -> Settings:
    return settings.model_copy(update={section: getattr(settings, section).model_copy(update=values)})


def settled_days(folder: Path, settings: Settings, days: list[date], variants: list[str]) -> pd.DataFrame:
    carry: dict[str, pd.DataFrame] = {}
    rows = []
    for day in days:
        grid = settings.market.day_grid(day)
        around = TimeGrid(
            settings.market.day_begins(day - DAY), settings.market.day_begins(day + 2 * DAY), grid.minutes
        )
        with connect(folder, settings) as con:
            history, truth = history_at_gate(con, settings, day), read_actuals(con, settings, around)
            actuals = read_actuals(con, settings, actuals_grid(FORESIGHT, settings, grid))
        forecast = forecast_day(settings, day, history).problem
        for name in variants:
            if name == FORESIGHT:
                strategy, problem = name, foresight_problem(forecast.settings, grid, actuals, carry.get(name))
            else:
                strategy, problem = "fleet", VARIANTS[name](forecast, truth)
            settlement = settle(
                strategy, problem.settings, grid, make_plan(strategy, problem), actuals, carry.get(name)
            )
            carry[name] = settlement.carry
            rows.append({"strategy": name, **settlement.totals})
    return pd.DataFrame(rows)


def main(
    cases: Annotated[Path, typer.Argument(help=CASES_HELP)],
    case: Annotated[list[str] | None, typer.Option(help="Default: the three large fleets.")] = None,
    variant: Annotated[list[str] | None, typer.Option(help=f"Of {', '.join(VARIANTS)} and {FORESIGHT}.")] = None,
    days: int = 56,
) -> None:
    for name in case or list(FIRST_DAYS)[:3]:
        settings, first = market_settings(name.partition("-")[0]), FIRST_DAYS[name]
        last = first + (days - 1) * DAY
        with tempfile.TemporaryDirectory() as folder:
            build_project(Path(folder), settings, first, last, cases / name)
            rows = settled_days(Path(folder), settings, days_between(first, last), variant or [*VARIANTS, FORESIGHT])
        show(f"{name}, {first} to {last}", figures(rows, settings.fleet), 2)


if __name__ == "__main__":
    typer.run(main)
